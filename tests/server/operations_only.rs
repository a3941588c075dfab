//! `operationsOnly`: whether calls that match no operation pass.

use crate::support::*;

fn add_operation(server: &Server, id: &str) {
    server.create(
        &format!("/apis/a/operations/{id}"),
        json!({"name": id, "method": "GET", "urlTemplate": format!("/{id}")}),
    );
}

#[test]
fn deleting_the_last_operation_leaves_the_backend_closed() {
    let server = Server::seeded();
    add_operation(&server, "one");

    server.delete("/apis/a/operations/one").expect(204);

    assert_eq!(server.read("/apis/a")["operationsOnly"], true);
    server.call(KEY).expect(404);
}

#[test]
fn clearing_it_opens_the_backend() {
    let server = Server::seeded();
    add_operation(&server, "one");

    server.change("/apis/a", json!({"operationsOnly": false}));
    add_operation(&server, "two");

    server.call(KEY).expect(200);
}

#[test]
fn with_it_cleared_no_spelling_slips_past_an_operations_policy() {
    let server = Server::seeded();
    add_operation(&server, "admin");
    server.set_policy(
        "/apis/a/operations/admin",
        &inbound(r#"<ip-filter action="allow"><address>10.0.0.1</address></ip-filter>"#),
    );
    server.change("/apis/a", json!({"operationsOnly": false}));

    server.caller(KEY).get("/a/admin").expect(403);
    server.caller(KEY).get("/a/admin;x").expect(400);
}

#[test]
fn the_setting_has_new_apis_start_closed() {
    let server = Builder::new()
        .args("--operations-only")
        .start()
        .seed(&Backend::echo().url);
    server.call(KEY).expect(404);

    add_operation(&server, "x");
    server.call(KEY).expect(200);
}

#[test]
fn an_export_carries_it_either_way() {
    let source = Server::seeded();
    source.add_api("closed");
    source.change("/apis/closed", json!({"operationsOnly": true}));
    add_operation(&source, "one");
    source.change("/apis/a", json!({"operationsOnly": false}));

    let target = Server::start();
    target
        .send("POST", "/import", source.get("/export").text)
        .expect(200);

    assert_eq!(
        target.get("/apis?$filter=operationsOnly eq true").ids(),
        "closed"
    );
}

#[test]
fn the_command_line_sets_it() {
    let server = Server::seeded();

    output_of(
        server
            .builder
            .command()
            .args(["api", "update", "a", "--operations-only"]),
    );

    server.call(KEY).expect(404);
}
