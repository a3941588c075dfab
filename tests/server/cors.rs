//! Requests from browsers on other origins.

use crate::support::*;

fn cors(attributes: &str, origin: &str, more: &str) -> String {
    inbound(&format!(
        "<cors {attributes}><allowed-origins><origin>{origin}</origin></allowed-origins>{more}</cors>"
    ))
}

fn preflight(server: &Server, origin: &str) -> Client {
    server
        .gateway
        .with("Origin", origin)
        .with("Access-Control-Request-Method", "GET")
}

fn add_operation(server: &Server, method: &str) {
    let operation = json!({"name": method, "method": method, "urlTemplate": "/x"});
    server.create(&format!("/apis/a/operations/{method}"), operation);
}

/// The API's backend allows every origin, and its policy only one.
fn behind_a_permissive_backend() -> Server {
    let backend = Backend::scripted(|mut wire| {
        while wire.head().is_some() {
            wire.send("HTTP/1.1 204 \r\nAccess-Control-Allow-Origin: *\r\nX-Total: 1\r\n\r\n");
        }
    });

    let server = Server::start().seed(&backend.url);
    server.set_policy("/apis/a", &cors("", "https://app.test", ""));
    server
}

#[test]
fn a_preflight_is_answered_beside_an_options_operation() {
    let server = Server::seeded();
    add_operation(&server, "GET");
    add_operation(&server, "OPTIONS");
    server.set_policy("/apis/a", &cors("", "https://*.app.test", ""));

    let reply = preflight(&server, "https://eu.app.test")
        .send("OPTIONS", "/a/x", "")
        .expect(200);

    assert_eq!(
        reply.header("access-control-allow-origin"),
        "https://eu.app.test"
    );
}

#[test]
fn the_backend_cannot_allow_an_origin_that_the_policy_does_not() {
    let server = behind_a_permissive_backend();

    let reply = server
        .caller(KEY)
        .with("Origin", "https://other.test")
        .get("/a");

    assert_eq!(reply.expect(204).header("access-control-allow-origin"), "");
}

#[test]
fn a_response_varies_by_origin_even_for_a_request_without_one() {
    let server = behind_a_permissive_backend();

    assert_eq!(server.call(KEY).header("vary"), "Origin");
}

#[test]
fn with_credentials_a_star_exposes_each_header_by_name() {
    let server = behind_a_permissive_backend();
    let exposed = "<expose-headers><header>*</header></expose-headers>";
    server.set_policy(
        "/apis/a",
        &cors(r#"allow-credentials="true""#, "https://app.test", exposed),
    );

    let reply = server
        .caller(KEY)
        .with("Origin", "https://app.test")
        .get("/a");

    assert!(
        reply
            .header("access-control-expose-headers")
            .contains("x-total")
    );
}

#[test]
fn saving_cors_on_a_product_gives_a_warning() {
    let server = Server::seeded();

    let reply = server.put_policy("/products/p", &cors("", "https://app.test", ""));

    assert!(reply.header("warning").contains("preflight"), "{reply:?}");
}

/// The API leaves CORS to its backend, and has only a GET operation.
fn forwarding_preflights() -> Server {
    let server = Server::seeded();
    add_operation(&server, "GET");
    server.change("/apis/a", json!({"forwardPreflight": true}));
    server
}

#[test]
fn a_preflight_can_go_to_the_backend_without_a_key() {
    let server = forwarding_preflights();

    let reply = preflight(&server, "https://app.test")
        .send("OPTIONS", "/a/x", "")
        .expect(200);

    assert_eq!(reply.json()["line"], "OPTIONS /x");
}

#[test]
fn nothing_but_a_true_preflight_goes_without_a_key() {
    let server = forwarding_preflights();
    let asking = preflight(&server, "https://app.test");

    for reply in [
        asking.get("/a/x"),
        asking.send("OPTIONS", "/a/x", "a body"),
        asking.send("OPTIONS", "/a/x?_method=GET", ""),
        asking.send("OPTIONS", "/a/no-operation", ""),
        asking
            .with("X-HTTP-Method-Override", "GET")
            .send("OPTIONS", "/a/x", ""),
        server.gateway.send("OPTIONS", "/a/x", ""),
    ] {
        assert!([401, 404].contains(&reply.status), "{reply:?}");
    }
}

#[test]
fn code_chooses_the_origin_of_each_request() {
    let own_domains = r#"@{ var origin = context.Request.Headers.GetValueOrDefault("Origin", ""); return origin.EndsWith(".app.test") ? origin : ""; }"#;
    let server = Server::seeded().under(&cors(r#"allow-credentials="@(1 < 2)""#, own_domains, ""));

    let allowed = preflight(&server, "https://eu.app.test").send("OPTIONS", "/a/x", "");
    let other = server
        .caller(KEY)
        .with("Origin", "https://other.test")
        .get("/a/x");

    assert_eq!(
        allowed.header("access-control-allow-origin"),
        "https://eu.app.test"
    );
    assert_eq!(allowed.header("access-control-allow-credentials"), "true");
    assert_eq!(other.expect(200).header("access-control-allow-origin"), "");
}

#[test]
fn code_that_would_need_an_earlier_statement_is_refused() {
    let policy = cors("", r#"@((string)context.Variables["origin"])"#, "");

    Server::seeded()
        .put_policy("/apis/a", &policy)
        .refused(400, "cannot read variables");
}
