//! The client's address from a layer-4 balancer.

use crate::support::*;

const VERSION_1: &[u8] = b"PROXY TCP4 192.0.2.7 192.0.2.1 4000 80\r\n";
const VERSION_2: &[u8] =
    b"\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x0c\xc0\0\x02\x07\xc0\0\x02\x01\x0f\xa0\0\x50";

fn trusting(range: &str) -> Server {
    Builder::new()
        .args(&format!("--proxy-protocol --trusted-proxy {range}"))
        .start()
        .seed(&Backend::echo().url)
}

#[test]
fn either_version_names_the_client() {
    let server = trusting("127.0.0.1");

    for header in [VERSION_1, VERSION_2] {
        let mut wire = server.wire();
        wire.send_bytes(header);
        let (_, body) = wire
            .request("GET /a", "X-Forwarded-For: 198.51.100.1\r\n")
            .message();

        assert_eq!(
            serde_json::from_str::<Value>(&body).unwrap()["headers"]["x-forwarded-for"],
            "192.0.2.7"
        );
    }
}

#[test]
fn a_balancer_must_send_the_header() {
    let server = trusting("127.0.0.1");

    assert!(server.wire().request("GET /a", "").head().is_none());
}

#[test]
fn nobody_else_may_send_the_header() {
    let server = trusting("192.0.2.0/24");
    let mut wire = server.wire();

    wire.send_bytes(VERSION_1);

    assert_eq!(wire.request("GET /a", "").head().unwrap().status(), 400);
}
