//! Policy fragments.

use crate::portal::Browser;
use crate::support::*;

const ARM: &str = "/subscriptions/0/resourceGroups/g/providers/Microsoft.ApiManagement/service/s";
const INCLUDE: &str = r#"<include-fragment fragment-id="F" />"#;

fn fragment(statements: &str) -> Value {
    json!({"value": format!("<fragment>{statements}</fragment>")})
}

fn including(statements: &str) -> Server {
    let server = Server::seeded();
    server.create("/policyFragments/f", fragment(statements));
    server.under(&inbound(INCLUDE))
}

#[test]
fn an_edit_reaches_every_policy_that_includes_it() {
    let server = including(&answer("before"));
    assert_eq!(server.call(KEY).text, "before");

    server.change("/policyFragments/f", fragment(&answer("after")));

    assert_eq!(server.call(KEY).text, "after");
}

#[test]
fn one_in_use_cannot_be_deleted() {
    including("")
        .delete("/policyFragments/f")
        .refused(400, "would break /apis/a/policy");
}

#[test]
fn an_edit_must_fit_every_section_that_includes_it() {
    let edit = fragment(r#"<cache-store duration="1" />"#);

    including("")
        .patch("/policyFragments/f", edit)
        .refused(400, "not allowed in the inbound section");
}

#[test]
fn it_holds_neither_base_nor_another_fragment() {
    let server = including("");

    server
        .put("/policyFragments/g", fragment("<base />"))
        .refused(400, "<base>");
    server
        .put("/policyFragments/g", fragment(INCLUDE))
        .refused(400, "cannot stand in a fragment");
}

#[test]
fn what_it_names_cannot_be_deleted() {
    let server = Server::seeded();
    server.create("/properties/n", json!({"value": "1"}));
    server.create("/policyFragments/f", fragment(&answer("{{n}}")));

    server
        .delete("/properties/n")
        .refused(400, "would break /policyFragments/f");
}

#[test]
fn a_changed_named_value_reaches_it() {
    let server = Server::seeded();
    server.create("/properties/n", json!({"value": "1"}));
    server.create("/policyFragments/f", fragment(&answer("{{n}}")));
    let server = server.under(&inbound(INCLUDE));

    server.change("/properties/n", json!({"value": "2"}));

    assert_eq!(server.call(KEY).text, "2");
}

#[test]
fn arm_lists_its_references() {
    let reply = including("").post(&format!(
        "{ARM}/policyFragments/f/listReferences?api-version=2024-05-01"
    ));

    assert_eq!(
        reply.json()["value"][0]["id"],
        format!("{ARM}/apis/a/policies/policy")
    );
}

#[test]
fn arm_gives_it_in_the_format_that_is_asked_for() {
    let server = Server::seeded();
    let path = format!("{ARM}/policyFragments/f?api-version=2024-05-01");
    let mut properties = fragment(&answer("@(1 < 2)"));
    properties["format"] = json!("rawxml");
    server
        .put(&path, json!({"properties": properties}))
        .expect(201);

    assert_eq!(
        server.read(&format!("{path}&format=rawxml"))["properties"]["value"],
        properties["value"]
    );
    assert_eq!(
        server.read(&path)["properties"]["value"],
        fragment(&answer("@(1 &lt; 2)"))["value"]
    );
}

#[test]
fn it_travels_in_an_export() {
    let export = including(&answer("carried")).get("/export").text;
    let other = Server::start();

    other.send("POST", "/import", export).expect(200);

    assert_eq!(other.call(KEY).text, "carried");
}

#[test]
fn a_reader_cannot_see_it() {
    let server = including(&answer("pasted secret"));
    let reader = server.issue_token("r", json!({"role": "reader"}));

    reader.get("/policyFragments/f").expect(403);
    reader.get("/policyFragments").expect(403);
    assert!(
        !server
            .get("/audit")
            .expect(200)
            .text
            .contains("pasted secret")
    );
}

#[test]
fn the_portal_shows_where_it_is_included() {
    let server = including("");
    let token = server.create("/tokens/t", json!({"role": "admin"}));

    let page = Browser::by_token(&server, token["token"].as_str().unwrap())
        .get("/portal/policyFragments/f");

    assert!(page.expect(200).text.contains("/portal/apis/a/policy"));
}
