//! Who sees a product and its reference, what the document says, and the console's way to the gateway.

use crate::portal::Browser;
use crate::support::*;

const DOCUMENT: &str = "/portal/reference/a/openapi.json";

fn with_public_api() -> Server {
    let server = Server::seeded();
    let body = json!({"content": {"application/json": {"schema": {"$ref": "#/components/schemas/Order"}}}});
    let document = json!({
    "openapi": "3.0.0",
    "info": {"title": "Orders", "description": "long ".repeat(500)},
    "servers": [{"url": "http://user:hunter2@backend.internal"}],
    "paths": {"/orders": {
    "get": {"operationId": "list", "x-backend": "backend.internal"},
    "post": {"operationId": "add", "requestBody": body},
            },
            "/shared": {"$ref": "#/components/pathItems/shared"}},
    "components": {
            "schemas": {"Order": {"type": "object"}},
            "pathItems": {"shared": {"servers": [{"url": "http://backend.internal"}], "get": {}}},
            "x-integrations": {"uri": "backend.internal"},
        },
    });

    server
        .with("If-Match", "*")
        .put("/apis/a?import=true", document)
        .expect(204);
    server.change(
        "/products/p",
        json!({"state": "published", "groupIds": ["guests"]}),
    );
    server
}

#[test]
fn the_document_keeps_what_was_imported() {
    let document = with_public_api().anonymous.read(DOCUMENT);

    assert!(document["paths"]["/orders"]["post"]["requestBody"].is_object());
    assert_eq!(document["components"]["schemas"]["Order"]["type"], "object");
    assert_eq!(document["info"]["description"], "long ".repeat(500));
}

#[test]
fn the_document_names_the_gateway_in_place_of_the_backend() {
    let server = with_public_api();

    let document = server.anonymous.read(DOCUMENT);

    assert_eq!(
        document["servers"],
        json!([{"url": format!("{}/a", server.gateway.url)}])
    );
    assert_eq!(
        document["paths"]["/orders"]["get"]["security"],
        json!([{"subscriptionKey": []}])
    );
    assert!(!document.to_string().contains("backend.internal"));
}

#[test]
fn the_document_follows_later_changes_to_the_operations() {
    let server = with_public_api();
    server.delete("/apis/a/operations/add").expect(204);
    server.create(
        "/apis/a/operations/one",
        json!({"name": "One", "method": "GET", "urlTemplate": "/orders/{id}"}),
    );

    let paths = &server.anonymous.read(DOCUMENT)["paths"];

    assert!(paths["/orders"]["post"].is_null());
    assert_eq!(paths["/orders/{id}"]["get"]["parameters"][0]["name"], "id");
}

#[test]
fn the_document_survives_an_export() {
    let server = with_public_api();
    let other = Server::start();

    other
        .send("POST", "/import", server.get("/export").text)
        .expect(200);

    assert_eq!(
        other.anonymous.read(DOCUMENT)["paths"],
        server.anonymous.read(DOCUMENT)["paths"]
    );
}

#[test]
fn a_guest_sees_only_what_is_public() {
    let server = with_public_api();
    server
        .anonymous
        .get("/portal/catalog")
        .refused(200, "/catalog/p");

    server.change("/products/p", json!({"groupIds": ["developers"]}));

    assert!(
        !server
            .anonymous
            .get("/portal/catalog")
            .text
            .contains("/catalog/p")
    );
    for page in ["/portal/catalog/p", "/portal/reference/a", DOCUMENT] {
        server.anonymous.get(page).expect(303);
    }
}

#[test]
fn a_hidden_apis_reference_is_for_those_with_a_key() {
    let server = with_public_api();
    server.change("/products/p", json!({"groupIds": []}));
    let mut developer = Browser::by_link(&server);
    developer.get("/portal/reference/a").refused(200, KEY);

    server.change("/subscriptions/s", json!({"state": "cancelled"}));

    developer.get("/portal/reference/a").expect(404);
}

fn console(server: &Server, origin: &str) -> Client {
    server
        .gateway
        .with("Origin", origin)
        .with("Keygate-Console", "1")
}

#[test]
fn the_console_is_judged_like_any_caller() {
    let server = Server::seeded();

    let refused = console(&server, &server.url).get("/a/x").expect(401);

    assert_eq!(refused.header("access-control-allow-origin"), server.url);
    assert_eq!(refused.header("access-control-allow-credentials"), "");
}

#[test]
fn no_other_page_gets_the_consoles_leave() {
    let server = Server::seeded();
    let unmarked = server.gateway.with("Origin", &server.url);

    for page in [console(&server, "https://elsewhere.example"), unmarked] {
        assert_eq!(page.get("/a/x").header("access-control-allow-origin"), "");
    }
}

#[test]
fn the_search_finds_people_by_name_or_address() {
    let server = Server::seeded();
    server.change(
        "/users/u",
        json!({"firstName": "Grace", "lastName": "Hopper", "email": "grace@example.com"}),
    );
    let mut admin = Browser::by_token(&server, &server.token);

    for text in ["grace%40example.com", "Hopper", "Grace+Hopper"] {
        for list in ["users", "subscriptions"] {
            admin
                .get(&format!("/portal/{list}?q={text}"))
                .refused(200, ">Grace Hopper</a>");
        }
    }
    admin
        .get("/portal/subscriptions?q=Grace+Kelly")
        .refused(200, "Nothing matches");
}
