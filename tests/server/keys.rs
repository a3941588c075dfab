//! Finding and revoking a key, and what limits where it works.

use std::io::Write;
use std::process::Stdio;

use crate::cli::{run, try_run};
use crate::cluster::{cluster, nodes};
use crate::portal::Browser;
use crate::support::*;

fn ask(client: &Client, action: &str, key: &str) -> Reply {
    client.send(
        "POST",
        &format!("/keys/{action}"),
        json!({"key": key}).to_string(),
    )
}

/// Puts `KEY` in grace, and returns the key that has replaced it.
fn replace_with_grace(server: &Server) -> String {
    server
        .post("/subscriptions/s/regeneratePrimaryKey?gracePeriod=PT1H")
        .expect(204);
    primary_key(server, "s")
}

fn primary_key(server: &Server, id: &str) -> String {
    server.read(&format!("/subscriptions/{id}"))["primaryKey"]
        .as_str()
        .unwrap()
        .into()
}

fn developer(server: &Server, user: &str) -> Client {
    server.issue_token(user, json!({"role": "developer", "userId": user}))
}

#[test]
fn a_lookup_names_the_holder() {
    let holder = ask(&Server::seeded(), "lookup", KEY_2).expect(200).json();

    assert_eq!(holder["subscriptionId"], "/subscriptions/s");
    assert_eq!(holder["slot"], "secondary");
    assert_eq!(holder["state"], "active");
    assert_eq!(holder["userId"], "/users/u");
}

#[test]
fn a_key_in_grace_is_found_until_its_grace_ends() {
    let server = Server::seeded();
    replace_with_grace(&server);

    assert_eq!(ask(&server, "lookup", KEY).json()["inGrace"], true);

    server.advance(2 * HOUR);
    ask(&server, "lookup", KEY).expect(404);
}

#[test]
fn revoking_ends_exactly_that_key() {
    for leaked in 0..3 {
        let server = Server::seeded();
        let keys = [replace_with_grace(&server), KEY.into(), KEY_2.into()];

        ask(&server, "revoke", &keys[leaked]).expect(200);

        for (position, key) in keys.iter().enumerate() {
            assert_eq!(
                server.call(key).status,
                if position == leaked { 401 } else { 200 }
            );
        }
        ask(&server, "revoke", &keys[leaked]).expect(404);
    }
}

#[test]
fn a_hashed_keys_replacement_is_shown_once() {
    let server = Builder::new()
        .args("--key-storage hashed")
        .start()
        .seed(&Backend::echo().url);

    let holder = ask(&server, "revoke", KEY).expect(200).json();

    server.call(KEY).expect(401);
    server.call(holder["newKey"].as_str().unwrap()).expect(200);
}

#[test]
fn a_key_revoked_while_expired_does_not_come_back() {
    let server = Server::seeded();
    server.change("/subscriptions/s", json!({"state": "expired"}));

    ask(&server, "revoke", KEY).expect(200);
    server.change("/subscriptions/s", json!({"state": "active"}));

    server.call(KEY).expect(401);
}

#[test]
fn a_developer_reaches_only_their_own_keys() {
    let server = Server::seeded();
    let others = server.subscribe("other", "/products/p");
    let developer = developer(&server, "u");

    for action in ["lookup", "revoke"] {
        ask(&developer, action, &others).expect(404);
        ask(&developer, action, KEY).expect(200);
    }
}

#[test]
fn a_reader_cannot_test_keys() {
    let server = Server::seeded();
    let reader = server.issue_token("reader", json!({"role": "reader"}));

    for action in ["lookup", "revoke", "check"] {
        ask(&reader, action, KEY).expect(403);
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_revoked_key_stops_on_every_node() {
    let [first, second] = nodes(&cluster(), "");

    ask(&first, "revoke", KEY).expect(200);

    eventually("the peer refuses it", || second.call(KEY).status == 401);
}

#[test]
fn the_command_line_reads_a_key_from_standard_input() {
    let server = Server::seeded();
    let mut command = server.builder.command();
    command
        .args(["key", "revoke"])
        .stdin(Stdio::piped())
        .stdout(Stdio::null());

    let mut child = command.spawn().unwrap();
    write!(child.stdin.take().unwrap(), "{KEY_2}\r\n").unwrap();

    assert!(child.wait().unwrap().success());
    server.call(KEY_2).expect(401);
}

#[test]
fn a_check_fails_for_a_key_that_would_be_refused() {
    let server = Server::seeded();
    server.add_api("b");

    assert_eq!(
        run(&server, &format!("key check {KEY}"))["subscription"],
        "s"
    );
    let refusal = try_run(&server, &format!("key check {KEY} --path /b/x")).unwrap_err();
    assert!(refusal.contains("401"), "{refusal}");
}

#[test]
fn the_command_line_creates_a_subscription_with_a_given_key() {
    let server = Server::seeded();

    run(&server, "subscription create old --product p --key 00123");

    server.call("00123").expect(200);
}

#[test]
fn the_portal_revokes_a_key_that_is_posted_to_its_search() {
    let server = Server::seeded();
    let mut admin = Browser::by_token(&server, &server.token);
    admin
        .get("/portal/subscriptions")
        .refused(200, r#"role="search" method="post""#);

    admin
        .post("/portal/subscriptions", &format!("q={KEY_2}"))
        .refused(200, "secondary");
    admin
        .post("/portal/keys/revoke", &format!("key={KEY_2}"))
        .expect(303);

    server.call(KEY_2).expect(401);
}

#[test]
fn every_generated_key_of_a_product_has_its_prefix() {
    let server = Server::seeded();
    server.change("/products/p", json!({"keyPrefix": "acme_live_"}));
    server.create(
        "/subscriptions/new",
        json!({"productId": "p", "state": "active"}),
    );

    let created = primary_key(&server, "new");
    ask(&server, "revoke", &created).expect(200);

    for key in [
        created,
        primary_key(&server, "new"),
        replace_with_grace(&server),
    ] {
        let (body, checksum) = key.split_at("acme_live_".len() + 32);
        let mut expected = flate2::Crc::new();
        expected.update(body.as_bytes());

        assert!(body.starts_with("acme_live_"));
        assert_eq!(checksum, format!("{:08x}", expected.sum()));
    }
}

#[test]
fn a_prefix_that_a_url_would_change_is_refused() {
    Server::seeded()
        .patch("/products/p", json!({"keyPrefix": "a&b"}))
        .refused(400, "keyPrefix");
}

#[test]
fn a_key_works_only_from_the_addresses_that_its_developer_allows() {
    let server = Server::seeded();
    let developer = developer(&server, "u");

    developer.change(
        "/subscriptions/s",
        json!({"allowedAddresses": ["203.0.113.0/24"]}),
    );
    server
        .caller(KEY)
        .with("X-Forwarded-For", "203.0.113.9")
        .get("/a/x")
        .expect(403);

    developer.change(
        "/subscriptions/s",
        json!({"allowedAddresses": ["203.0.113.0/24", "127.0.0.1"]}),
    );
    server.call(KEY).expect(200);
}

#[test]
fn forward_authentication_judges_the_address_that_a_trusted_proxy_gives() {
    let server = Builder::new()
        .args("--trusted-proxy 127.0.0.1/32")
        .start()
        .seed(&Backend::echo().url);
    server.change(
        "/subscriptions/s",
        json!({"allowedAddresses": ["203.0.113.0/24"]}),
    );
    let proxy = server
        .anonymous
        .with(KEY_HEADER, KEY)
        .with("X-Original-URI", "/a/x");

    proxy
        .with("X-Forwarded-For", "203.0.113.9")
        .get("/verify")
        .expect(200);
    proxy
        .with("X-Forwarded-For", "198.51.100.9")
        .get("/verify")
        .expect(403);
}

#[test]
fn a_bearer_key_is_taken_only_where_the_api_says_so() {
    let server = Server::seeded();
    server.gateway.bearing(KEY).get("/a/x").expect(401);

    server.change("/apis/a", json!({"acceptBearerKey": true}));

    let echo = server.gateway.bearing(KEY).read("/a/x");
    assert_eq!(echo["headers"]["authorization"], Value::Null);
}

#[test]
fn a_token_that_is_no_key_goes_to_the_backend() {
    let server = Server::seeded();
    server.change("/apis/a", json!({"acceptBearerKey": true}));

    let echo = server.caller(KEY).bearing("backends-own").read("/a/x");

    assert_eq!(echo["headers"]["authorization"], "Bearer backends-own");
}

#[test]
fn authorization_as_the_key_header_takes_every_form() {
    let server = Server::seeded();
    server.change(
        "/apis/a",
        json!({"subscriptionKeyParameterNames": {"header": "Authorization"}}),
    );
    server.change(
        "/subscriptions/s",
        json!({"secondaryKey": "Bearer in-the-key"}),
    );

    for value in [KEY, &format!("bearer {KEY}"), "Bearer in-the-key"] {
        server
            .gateway
            .with("Authorization", value)
            .get("/a/x")
            .expect(200);
    }
}

fn with_open_operation() -> Server {
    let server = Server::seeded();
    let operation =
        |method, template| json!({"name": template, "method": method, "urlTemplate": template});
    server.create("/apis/a/operations/rest", operation("GET", "/*"));
    server.create("/apis/a/operations/item", operation("GET", "/items/{id}"));

    run(
        &server,
        "api update-operation a item --subscription-required false",
    );
    server
}

#[test]
fn an_open_operation_opens_no_other() {
    let server = with_open_operation();

    server.gateway.get("/a/items/1").expect(200);
    server.gateway.get("/a/items/1/secret").expect(401);
}

#[test]
fn an_open_operation_is_no_way_into_a_closed_one() {
    let server = with_open_operation();

    server.gateway.get("/a/items/1%2Fsecret").expect(400);
    server.gateway.get("/a/items/1?_method=DELETE").expect(401);
    server
        .gateway
        .with("X-HTTP-Method-Override", "DELETE")
        .get("/a/items/1")
        .expect(401);
}

#[test]
fn an_operation_of_an_open_api_can_need_a_key() {
    let server = with_open_operation();
    server.change(
        "/apis/a",
        json!({"subscriptionRequired": false, "operationsOnly": false}),
    );
    server.change(
        "/apis/a/operations/item",
        json!({"subscriptionRequired": true}),
    );

    server.gateway.get("/a/other").expect(200);
    server.gateway.get("/a/items/1").expect(401);
    server.gateway.send("get", "/a/items/1", "").expect(400);
}
