//! Trailers from and to an HTTP/1.1 caller.

use crate::support::*;

const CHUNKED: &str = "Transfer-Encoding: chunked\r\n";
const WITH_TRAILER: &str =
    "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\nTotal: 2\r\n\r\n";

/// The lines that follow the last chunk of a body that holds `hi`.
fn trailers_after_hi(wire: &mut Wire) -> Vec<String> {
    assert_eq!(wire.head().unwrap().header("transfer-encoding"), "chunked");
    assert_eq!(wire.chunk().unwrap(), "hi");
    assert_eq!(wire.line().unwrap(), "0");

    std::iter::from_fn(|| wire.line().filter(|line| !line.is_empty())).collect()
}

fn trailers_at_backend(policy: &str, sent: &str) -> Vec<String> {
    let (backend, accept) = Backend::manual();
    let server = Server::start().seed(&backend.url);
    server.set_policy("/apis/a", &inbound(policy));

    let mut caller = server.wire();
    caller
        .request("POST /a/x", CHUNKED)
        .send(&format!("2\r\nhi\r\n0\r\n{sent}\r\n"));
    trailers_after_hi(&mut accept())
}

#[test]
fn a_requests_trailers_reach_the_backend() {
    assert_eq!(trailers_at_backend("", "Checksum: 1\r\n"), ["checksum: 1"]);
}

#[test]
fn a_trailer_cannot_claim_an_identity() {
    let trailers = trailers_at_backend("", "X_User_Id: forged\r\nChecksum: 1\r\n");

    assert_eq!(trailers, ["checksum: 1"]);
}

#[test]
fn a_trailer_cannot_stand_in_for_a_header_that_a_policy_decides() {
    let policy = r#"<set-header name="X-Role" exists-action="delete" />"#;

    let trailers = trailers_at_backend(policy, "X-Role: admin\r\nChecksum: 1\r\n");

    assert_eq!(trailers, ["checksum: 1"]);
}

#[test]
fn a_caller_that_asks_gets_trailers_on_a_connection_that_stays_open() {
    let (backend, accept) = Backend::manual();
    let server = Server::start().seed(&backend.url);
    let mut caller = server.wire();
    let mut origin = None;

    for _ in 0..2 {
        caller.request("GET /a/x", "TE: gzip, Trailers\r\n");
        let origin = origin.get_or_insert_with(&accept);
        origin.head();
        origin.send(WITH_TRAILER);

        assert_eq!(trailers_after_hi(&mut caller), ["total: 2"]);
    }
}

#[test]
fn a_response_that_is_cut_short_gets_no_last_chunk() {
    let (backend, accept) = Backend::manual();
    let server = Server::start().seed(&backend.url);
    let mut caller = server.wire();

    caller.request("GET /a/x", "TE: trailers\r\n");
    let mut origin = accept();
    origin.head();
    origin.send("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n");
    drop(origin);

    let head = caller.head().unwrap();
    assert_eq!(caller.body(&head), None);
}
