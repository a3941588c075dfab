//! The backend's own addresses in `Location`.

use crate::support::*;

/// The backend, under `/v1?code=secret`, redirects to the same address with a slash after the path.
fn redirecting() -> Server {
    let backend = Backend::scripted(|mut wire| {
        while let Some(head) = wire.head() {
            let target = head.line.split(' ').nth(1).unwrap().replace('?', "/?");
            wire.send(&format!(
                "HTTP/1.1 307 \r\nLocation: http://{}{target}\r\nContent-Length: 0\r\n\r\n",
                head.header("host")
            ));
        }
    });
    Server::start().seed(&format!("{}/v1?code=secret", backend.url))
}

#[test]
fn a_redirect_to_the_backend_becomes_public() {
    let server = redirecting();

    let reply = server.caller(KEY).get("/a/docs?page=2");

    assert_eq!(
        reply.header("location"),
        format!("{}/a/docs/?page=2", server.gateway.url)
    );
}

#[test]
fn an_api_can_keep_its_backends_redirects() {
    let server = redirecting();

    server.change("/apis/a", json!({"rewriteRedirects": false}));

    assert!(
        server
            .caller(KEY)
            .get("/a/docs")
            .header("location")
            .ends_with("/v1/docs/")
    );
}

#[test]
fn the_backend_is_told_the_prefix_whatever_the_caller_says() {
    let server = Server::seeded();

    let echo = server
        .caller(KEY)
        .with("X-Forwarded-Prefix", "/other")
        .read("/a/x");

    assert_eq!(echo["headers"]["x-forwarded-prefix"], "/a");
}
