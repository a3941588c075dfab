//! Signing up, invitations, resets and mail, with the demo's page as the inbox.
//! `tests/clients/test_mail.py` has a real SMTP server.

use crate::portal::Browser;
use crate::support::*;

fn start(flags: &str) -> Server {
    Builder::new().args(&format!("--demo {flags}")).start()
}

fn inbox(server: &Server) -> String {
    Browser::by_token(server, &server.token)
        .get("/portal/mail")
        .text
}

/// The query of the newest mail's link to this page.
fn mailed_link(server: &Server, page: &str) -> String {
    let start = format!("/portal/{page}?");
    eventually("the mail has come", || inbox(server).contains(&start));

    let inbox = inbox(server);
    let (_, rest) = inbox.split_once(&start).unwrap();
    rest[.."token=".len() + 64].to_owned()
}

fn finish(browser: &mut Browser, link: &str) -> Reply {
    let (_, secret) = link.split_once("token=").unwrap();
    browser.post(
        "/portal/sign-up/finish",
        &format!("_link={secret}&firstName=Ada&lastName=L&password=long+enough"),
    )
}

fn invite(server: &Server, body: Value) -> Reply {
    server.send("POST", "/invitations", body.to_string())
}

#[test]
fn nobody_signs_up_by_default() {
    let server = start("");

    Browser::new(&server)
        .post("/portal/sign-up", "email=ada%40example.com")
        .expect(404);
    invite(&server, json!({"email": "ada@example.com"})).refused(409, "--sign-up");
}

#[test]
fn a_user_exists_only_once_the_address_is_confirmed() {
    let server = start("--sign-up open");
    let mut browser = Browser::new(&server);

    browser
        .post(
            "/portal/sign-up",
            "email=ada%40example.com&next=/catalog/demo",
        )
        .expect(200);
    let link = mailed_link(&server, "sign-up/finish");
    assert!(
        server
            .filtered("/users", "email eq 'ada@example.com'")
            .is_empty()
    );

    assert_eq!(
        finish(&mut browser, &link).header("location"),
        "/portal/catalog/demo"
    );
    assert!(browser.is_signed_in());
    finish(&mut Browser::new(&server), &link).refused(400, "has been used");
}

#[test]
#[cfg(debug_assertions)]
fn a_confirmation_ends_after_an_hour() {
    let server = start("--sign-up open");
    Browser::new(&server)
        .post("/portal/sign-up", "email=ada%40example.com")
        .expect(200);
    let link = mailed_link(&server, "sign-up/finish");

    server.advance(HOUR + 1);

    finish(&mut Browser::new(&server), &link).refused(400, "has expired");
}

#[test]
fn no_form_tells_a_known_address_from_another() {
    for page in ["/portal/sign-up", "/portal/reset"] {
        let server = start("--sign-up open");
        let mut browser = Browser::new(&server);

        for status in [200, 200, 200, 429] {
            let [known, unknown] = ["demo", "nobody"].map(|name| {
                let reply = browser.post(page, &format!("email={name}%40example.com"));
                reply
                    .expect(status)
                    .text
                    .replace(&format!("{name}@example.com"), "")
            });
            assert_eq!(known, unknown);
        }
    }
}

#[test]
fn only_the_allowed_domains_sign_up() {
    let server = start("--sign-up open --sign-up-domain example.org");
    let mut browser = Browser::new(&server);

    for email in [
        "a@example.com",
        "a@notexample.org",
        "a@example.com@example.org",
        "a%example.com@example.org",
        "\u{212a}@example.org",
    ] {
        browser
            .post("/portal/sign-up", &format!("email={}", escape(email)))
            .expect(400);
    }
    browser
        .post("/portal/sign-up", "email=a%40EXAMPLE.org")
        .expect(200);
}

#[test]
fn an_invitation_puts_its_user_into_groups() {
    let server = start("--sign-up invite");
    server.create("/groups/partners", json!({"name": "Partners"}));

    let link = invite(
        &server,
        json!({"email": "ada@example.com", "groupIds": ["partners"]}),
    )
    .json();
    finish(&mut Browser::new(&server), link["value"].as_str().unwrap()).expect(303);

    assert_eq!(
        server.get("/groups/partners/users").items()[0]["email"],
        "ada@example.com"
    );
}

#[test]
fn a_reset_lets_its_user_choose_a_password() {
    let server = start("");
    let mut browser = Browser::new(&server);

    browser
        .post("/portal/reset", "email=DEMO%40example.com")
        .expect(200);
    browser
        .post(
            "/portal/sign-in/link",
            &mailed_link(&server, "sign-in/link"),
        )
        .expect(303);
    browser.get("/portal/account");
    browser
        .post("/portal/account", "password=long+enough")
        .expect(303);

    Browser::new(&server)
        .post(
            "/portal/sign-in",
            "email=demo%40example.com&password=long+enough",
        )
        .expect(303);
}

#[test]
fn a_reset_that_went_to_a_former_address_is_void() {
    let server = start("");
    let mut browser = Browser::new(&server);
    browser
        .post("/portal/reset", "email=demo%40example.com")
        .expect(200);
    let link = mailed_link(&server, "sign-in/link");

    server.change("/users/demo", json!({"email": "new@example.com"}));

    browser.post("/portal/sign-in/link", &link).expect(401);
}

#[test]
fn a_link_in_a_mail_ignores_the_requests_host() {
    let server = start("");
    let forged = server.anonymous.with("Host", "elsewhere.example");

    Browser::through(&forged)
        .post("/portal/reset", "email=demo%40example.com")
        .expect(200);
    mailed_link(&server, "sign-in/link");

    assert!(!inbox(&server).contains("elsewhere.example"));
}

#[test]
fn only_admins_read_the_demos_mail() {
    let server = start("");
    let reader = server.create("/tokens/r", json!({"role": "reader"}));

    Browser::by_token(&server, reader["token"].as_str().unwrap())
        .get("/portal/mail")
        .expect(403);
}

#[test]
#[cfg(debug_assertions)]
fn an_owner_hears_of_an_expiry_ahead() {
    let server = start("");
    server.change(
        "/subscriptions/demo",
        json!({"expirationDate": server.time_in(13 * DAY as i64)}),
    );

    server.advance(DAY + HOUR);

    eventually("the mail has come", || {
        inbox(&server).contains("expires soon")
    });
}

#[test]
fn a_password_is_no_way_round_the_identity_provider() {
    let server = start("");
    server.change(
        "/users/demo",
        json!({"password": "long enough", "externalId": "issuer subject"}),
    );

    Browser::new(&server)
        .post(
            "/portal/sign-in",
            "email=demo%40example.com&password=long+enough",
        )
        .expect(401);
}

#[test]
fn a_mail_servers_password_is_never_sent_in_the_clear() {
    let refusal = Builder::new()
        .args("--smtp-url smtp://u:hunter2@127.0.0.1:9 --mail-from a@example.com")
        .refusal();

    assert!(refusal.contains("tls=required"));
    assert!(!refusal.contains("hunter2"));
}
