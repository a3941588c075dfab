//! APIs from OpenAPI documents.

use crate::support::*;

const LIBRARY: &str = "\
openapi: 3.1.0
info: {title: Library, description: Books}
servers: [{url: 'http://127.0.0.1:1/{base}', variables: {base: {default: v1}}}]
paths:
  /books:
    get:
      operationId: List_Books!
      parameters: [{$ref: '#/components/parameters/shelf'}]
      responses: {200: {description: yes}}
  /books/{id}:
    parameters: [{name: id, in: path, required: true}]
    get: {summary: One book}
    delete: {operationId: list-books}
components:
  parameters:
    shelf: {name: shelf, in: query, required: true}
";

fn operations(server: &Server, api: &str) -> Vec<String> {
    let items = server.get(&format!("/apis/{api}/operations")).items();
    items
        .iter()
        .map(|it| {
            ["id", "method", "urlTemplate"]
                .map(|field| {
                    it[field]
                        .as_str()
                        .unwrap()
                        .replace(&format!("/apis/{api}/operations/"), "")
                })
                .join(" ")
        })
        .collect()
}

#[test]
fn a_document_gives_operations_that_the_gateway_matches() {
    let server = Server::seeded();
    let created = server
        .send(
            "PUT",
            "/apis/lib?import=true&path=lib",
            utf16(&LIBRARY.replace('\n', "\r\n")),
        )
        .expect(201)
        .json();
    assert_eq!(
        [&created["name"], &created["serviceUrl"]],
        ["Library", "http://127.0.0.1:1/v1"]
    );
    assert_eq!(
        operations(&server, "lib"),
        [
            "get-books-id GET /books/{id}",
            "list-books GET /books?shelf={shelf}",
            "list-books-1 DELETE /books/{id}"
        ]
    );

    server.change(
        "/apis/lib",
        json!({"serviceUrl": server.read("/apis/a")["serviceUrl"]}),
    );
    server.set_policy(
        "/apis/lib/operations/get-books-id",
        &inbound(r#"<rewrite-uri template="/v2/{id}" />"#),
    );
    let caller = server.caller(&server.subscribe("reader", "/apis/lib"));
    assert_eq!(
        ["/lib/books?shelf=1", "/lib/books", "/lib/other"].map(|path| caller.get(path).status),
        [200, 404, 404]
    );

    let swagger = json!({"swagger": "2.0", "info": {"title": "Library"}, "host": "127.0.0.1:1", "paths": {"/books/{id}": {"get": {}}}});
    server
        .put("/apis/lib?import=true&path=lib", swagger.clone())
        .expect(409);
    server
        .with("If-Match", "*")
        .put("/apis/lib?import=true", swagger)
        .expect(204);
    assert_eq!(operations(&server, "lib"), ["get-books-id GET /books/{id}"]);
    assert_eq!(
        caller.read("/lib/books/7")["line"],
        "GET /v2/7",
        "the backend and the policy stay"
    );
}

#[test]
fn a_broken_document_is_refused_with_its_line_and_changes_nothing() {
    let server = Server::seeded();
    let changes = server.read("/audit")["count"].clone();
    let bomb: String = (1..30)
        .map(|n| format!("a{n}: &a{n} [*a{0}, *a{0}, *a{0}]\n", n - 1))
        .collect();
    for (document, status, cause) in [
        (
            LIBRARY.replace("{summary: One book}", "[unclosed"),
            400,
            "YAML is broken",
        ),
        (
            "{\n\"openapi\": \"3.0.0\",\n\"paths\": }".into(),
            400,
            "line 3",
        ),
        (LIBRARY.replace("/books/{id}", "/books/{id"), 400, "line 10"),
        (
            LIBRARY.replace("'#/components", "'other.yaml#/components"),
            400,
            "line 8",
        ),
        (LIBRARY.replace("delete:", "remove:"), 400, "line 13"),
        (
            LIBRARY.replace("3.1.0", "1.2"),
            400,
            "only OpenAPI 2.0, 3.0 and 3.1",
        ),
        ("openapi: 3.0.0\npaths: {}".into(), 400, "no operations"),
        (format!("a0: &a0 x\n{bomb}"), 400, "YAML"),
        (format!("{LIBRARY}#{}", " ".repeat(4 << 20)), 413, "4 MiB"),
    ] {
        server
            .with("If-Match", "*")
            .send("PUT", "/apis/a?import=true", document)
            .refused(status, cause);
    }
    assert_eq!(server.read("/audit")["count"], changes);
}

#[test]
fn an_operation_keeps_its_id_and_policy_when_a_namesake_joins() {
    let server = Server::start();
    let import = |paths: Value| {
        let document = json!({"openapi": "3.0.0", "info": {"title": "T"}, "servers": [{"url": "http://127.0.0.1:1"}], "paths": paths});
        assert!(
            server
                .with("If-Match", "*")
                .send("PUT", "/apis/t?import=true&path=t", document.to_string())
                .status
                < 300
        );
    };
    import(json!({"/users/{id}": {"get": {}}}));
    server.set_policy("/apis/t/operations/get-users-id", &inbound(""));
    let never_sent_by_name =
        json!({"name": "page", "in": "query", "required": true, "schema": {"type": "object"}});
    let not_in_the_path = json!({"name": "x", "in": "path"});
    import(
        json!({"/users/id": {"get": {"parameters": [never_sent_by_name, not_in_the_path]}}, "/users/{id}": {"get": {}}}),
    );
    assert_eq!(
        operations(&server, "t"),
        [
            "get-users-id GET /users/{id}",
            "get-users-id-1 GET /users/id"
        ]
    );
    assert_eq!(
        server.read("/apis/t/operations/get-users-id-1")["templateParameters"],
        json!([])
    );
    server
        .get("/apis/t/operations/get-users-id/policy")
        .expect(200);
}
