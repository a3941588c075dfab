//! Requests and responses that people really send, and that other gateways have mishandled.

use crate::support::*;

const STATUS_PATH: &str = "/status-0123456789abcdef";

#[test]
fn an_unescaped_query_is_passed_on_escaped() {
    let server = Server::seeded();
    let mut wire = server.wire();

    for (sent, received) in [
        ("GET /a/x?city=Zürich", "GET /x?city=Z%C3%BCrich"),
        (r#"GET /a/x?ids=["a"]"#, "GET /x?ids=[%22a%22]"),
        ("GET /a/ü<1>", "GET /%C3%BC%3C1%3E"),
    ] {
        wire.send_bytes(Wire::keyed_head(sent, "").as_bytes());
        let (_, body) = wire.message();

        assert_eq!(
            serde_json::from_str::<Value>(&body).unwrap()["line"],
            received
        );
    }
}

#[test]
fn a_head_request_comes_under_the_get_operation() {
    let server = Server::seeded();
    server.create(
        "/apis/a/operations/o",
        json!({"name": "O", "method": "GET", "urlTemplate": "/x"}),
    );
    let policy = r#"<policies><outbound><set-header name="X-Operation"><value>o</value></set-header></outbound></policies>"#;
    server.set_policy("/apis/a/operations/o", policy);

    let reply = server.caller(KEY).send("HEAD", "/a/x", "").expect(200);

    assert_eq!(reply.header("x-operation"), "o");
}

#[test]
fn the_status_path_answers_as_readyz_does() {
    let server = Builder::new().args("--shutdown-delay 20s").start();
    assert_eq!(server.gateway.read(STATUS_PATH)["status"], "ready");

    server.signal("TERM");

    eventually("the probe fails", || {
        server.gateway.get(STATUS_PATH).status == 503
    });
}

#[test]
fn an_empty_variable_is_not_set() {
    let builder = Builder::new()
        .env("KEYGATE_REDIS_URL", "")
        .env("KEYGATE_WORKERS", " ")
        .env("KEYGATE_CONFIG", "");

    builder.start().get("/users").expect(200);
}

#[test]
fn an_empty_database_url_stops_the_start() {
    let refusal = Builder::on(None).env("KEYGATE_DATABASE_URL", "").refusal();

    assert!(refusal.contains("database URL"), "{refusal}");
}

#[test]
fn connect_is_not_forwarded() {
    let backend = Backend::echo();
    let server = Server::start().seed(&backend.url);
    server.change("/apis/a", json!({"path": ""}));

    for request in ["CONNECT example.test:443", "CONNECT /x"] {
        let (head, _) = server.wire().request(request, "").message();
        assert_eq!(head.status(), 501);
    }
    assert_eq!(backend.connections(), 0);
}

#[test]
fn a_426_keeps_its_upgrade_header() {
    let backend = Backend::scripted(|mut wire| {
        wire.head();
        wire.send("HTTP/1.1 426 \r\nUpgrade: websocket\r\nConnection: Upgrade\r\nContent-Length: 2\r\n\r\nno");
    });
    let server = Server::start().seed(&backend.url);

    let (head, body) = server.wire().request("GET /a", "").message();

    assert_eq!(head.header("upgrade"), "websocket");
    assert_eq!(head.header("connection"), "upgrade");
    assert_eq!(body, "no");
}

#[test]
fn an_open_websocket_does_not_hold_up_a_stop() {
    let (backend, accept) = Backend::manual();
    let mut server = Builder::new()
        .args("--shutdown-timeout 60s")
        .start()
        .seed(&backend.url);
    server.set_policy(
        "/products/p",
        &inbound(r#"<quota calls="100000" renewal-period="0" />"#),
    );
    let mut socket = Wire::socket(&server.gateway.url);
    let mut client = Wire::over(socket.try_clone().unwrap());
    client.request("GET /a", "Connection: Upgrade\r\nUpgrade: websocket\r\n");
    let mut tunnel = accept();
    tunnel.head();
    tunnel.send("HTTP/1.1 101 \r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n");
    assert_eq!(client.head().unwrap().status(), 101);

    server.signal("TERM");

    let mut last_frame = Vec::new();
    std::io::Read::read_to_end(&mut socket, &mut last_frame).unwrap();
    assert_eq!(last_frame, [0x88, 2, 0x03, 0xe9]);
    drop((socket, client));
    assert!(server.wait().success());
    let restarted = server.crash().start();
    assert_eq!(
        restarted.get("/subscriptions/s/usage").items()[0]["used"],
        1
    );
}
