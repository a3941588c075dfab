//! The listener for developers, and links behind a proxy.

use crate::portal::Browser;
use crate::support::*;

/// A seeded server, and a client of its listener for developers.
fn start(flags: &str) -> (Server, Client) {
    let address = std::net::TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap();
    let server = Builder::new()
        .args(&format!("--portal-addr {address} {flags}"))
        .start();

    (
        server.seed("http://127.0.0.1:9"),
        Client::new(&format!("http://{address}")),
    )
}

fn developers_token(server: &Server) -> String {
    let token = server.create("/tokens/own", json!({"role": "developer", "userId": "u"}));
    token["token"].as_str().unwrap().to_owned()
}

#[test]
fn an_admins_token_is_like_a_wrong_one() {
    let (server, portal) = start("");

    let admins = portal
        .bearing(&server.token)
        .get("/subscriptions")
        .expect(401);

    assert_eq!(
        admins.text,
        portal.bearing("wrong").get("/subscriptions").text
    );
}

#[test]
fn an_admins_sign_in_does_not_count() {
    let (server, portal) = start("");
    let mut browser = Browser::new(&server);
    let signed_in = browser.post("/portal/sign-in/token", &format!("token={}", server.token));
    let cookie = signed_in
        .header("set-cookie")
        .replace("keygate_portal", "keygate_developer");

    portal
        .with("Cookie", &cookie)
        .get("/portal/subscriptions")
        .expect(303);
}

#[test]
fn it_has_no_page_for_staff() {
    let (server, portal) = start("");

    for page in [
        "users",
        "tokens",
        "audit",
        "new/subscriptions",
        "tenant/policy",
        "mail",
        "requests",
    ] {
        portal.get(&format!("/portal/{page}")).expect(404);
    }
    Browser::through(&portal)
        .post("/portal/sign-in/token", &format!("token={}", server.token))
        .expect(401);
}

#[test]
fn a_developers_token_reaches_its_routes_alone() {
    let (server, portal) = start("");
    let developer = portal.bearing(&developers_token(&server));

    assert_eq!(developer.get("/subscriptions").ids(), "s");
    developer
        .post("/subscriptions/s/regeneratePrimaryKey")
        .expect(204);
    for path in ["/verify", "/metrics", "/export", "/openapi.json", "/users"] {
        developer.get(path).expect(404);
    }
}

#[test]
fn links_have_the_portal_urls_path() {
    let (server, portal) = start("--portal-url https://example.com/dev/");
    server.create("/subscriptions/t", json!({"userId": "u", "productId": "p"}));

    let page = portal
        .get("/portal/sign-in")
        .refused(200, r#"action="/dev/portal/sign-in""#);
    assert!(!page.text.contains(r#"="/portal"#));
    assert!(page.header("set-cookie").contains("Path=/dev/portal"));
    assert!(page.header("set-cookie").ends_with("Secure"));

    let list = portal
        .bearing(&developers_token(&server))
        .read("/subscriptions?$top=1");
    assert!(
        list["nextLink"]
            .as_str()
            .unwrap()
            .starts_with("https://example.com/dev/subscriptions?")
    );
    server
        .post("/users/u/generateSsoUrl")
        .refused(200, "https://example.com/dev/portal/sign-in/link");
}

#[test]
fn only_a_trusted_proxys_prefix_counts() {
    for (flags, location) in [
        ("--trusted-proxy 127.0.0.1", "/keys/portal/sign-in"),
        ("", "/portal/sign-in"),
    ] {
        let server = Builder::new().args(flags).start();

        let reply = server
            .anonymous
            .with("X-Forwarded-Prefix", "/keys")
            .get("/portal/");

        assert_eq!(reply.header("location"), location);
    }
}

#[test]
fn a_deep_link_survives_signing_in() {
    let server = Server::seeded();
    let mut browser = Browser::new(&server);

    let sent_to = browser.get("/portal/subscriptions/s?range=week");
    let (_, next) = sent_to.header("location").split_once('?').unwrap();
    let signed_in = browser.post(
        "/portal/sign-in/token",
        &format!("token={}&{next}", server.token),
    );

    assert_eq!(
        signed_in.header("location"),
        "/portal/subscriptions/s?range=week"
    );
}

#[test]
fn a_browser_at_the_root_is_sent_to_the_portal() {
    let server = Server::start();

    assert_eq!(
        server
            .anonymous
            .with("Accept", "text/html")
            .get("/")
            .header("location"),
        "/portal/"
    );
    server.anonymous.get("/").expect(401);
}
