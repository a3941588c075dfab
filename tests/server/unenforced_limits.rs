//! A policy without `<base />` leaves out the limits of the wider scopes.

use crate::portal::Browser;
use crate::support::*;

const WITHOUT_BASE: &str = "<policies><inbound /></policies>";
const QUOTA: &str = r#"<quota calls="2" renewal-period="0" />"#;
const WARNING: &str = "The policy of /apis/a has no <base />";

fn with_quota() -> Server {
    let server = Server::seeded();
    server.set_policy("/products/p", &inbound(QUOTA));
    server
}

#[test]
fn saving_such_a_policy_warns_in_both_dialects() {
    let server = with_quota();

    let classic = server.put_policy("/apis/a", WITHOUT_BASE);
    let arm = server.put(
        &crate::arm::arm("/apis/a/policies/policy"),
        json!({"properties": {"value": WITHOUT_BASE}}),
    );

    assert!(classic.header("warning").contains(WARNING), "{classic:?}");
    assert!(arm.header("warning").contains(WARNING), "{arm:?}");
}

#[test]
fn a_policy_with_base_gets_no_warning() {
    assert_eq!(
        with_quota()
            .put_policy("/apis/a", &inbound(""))
            .header("warning"),
        ""
    );
}

#[test]
fn setting_a_quota_over_such_a_policy_warns_on_the_command_line() {
    let server = Server::seeded();
    server.set_policy("/apis/a", WITHOUT_BASE);

    let output = server
        .builder
        .command()
        .args(["product", "update", "p", "--quota", "2/30d"])
        .output()
        .unwrap();

    assert!(String::from_utf8_lossy(&output.stderr).contains(WARNING));
}

#[test]
fn importing_such_a_policy_warns() {
    let import = json!({"apis": [{"id": "a", "policy": WITHOUT_BASE}]}).to_string();

    with_quota()
        .send("POST", "/import?overwrite=true", import)
        .refused(200, WARNING);
}

#[test]
fn the_portal_shows_the_warning() {
    let server = with_quota();
    server.set_policy("/apis/a", WITHOUT_BASE);
    let mut admin = Browser::by_token(&server, &server.token);

    for page in [
        "/portal/apis/a/policy",
        "/portal/apis/a",
        "/portal/products/p",
    ] {
        admin.get(page).refused(200, "The policy of /apis/a has no");
    }
}

#[test]
fn usage_leaves_out_a_limit_that_counts_no_call() {
    let server = with_quota();

    server.set_policy("/apis/a", WITHOUT_BASE);

    assert_eq!(server.statuses(KEY, 3), [200; 3]);
    assert_eq!(server.read("/subscriptions/s/usage")["count"], 0);
}

#[test]
fn usage_names_what_a_limit_does_not_apply_to() {
    let server = with_quota();
    for id in ["free", "paid"] {
        server.create(
            &format!("/apis/a/operations/{id}"),
            json!({"name": id, "method": "GET", "urlTemplate": format!("/{id}")}),
        );
    }

    server.set_policy("/apis/a/operations/free", WITHOUT_BASE);

    assert_eq!(
        server.get("/subscriptions/s/usage").items()[0]["notAppliedTo"],
        json!(["/apis/a/operations/free"])
    );
}

#[test]
fn importing_an_export_without_secrets_warns_that_the_limits_are_gone() {
    let export = Server::seeded().get("/export?secrets=false").text;

    let summary = Server::start().send("POST", "/import", export).expect(200);

    assert!(summary.text.contains("no rate limits, quotas or filters"));
}
