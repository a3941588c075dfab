//! Metadata on subscriptions and users.

use crate::cli::run;
use crate::support::*;

fn tagged() -> Server {
    let server = Server::seeded();
    server.change(
        "/subscriptions/s",
        json!({"metadata": {"crm": "c_1", "cost.centre": "O'Ryan"}}),
    );
    server.change("/users/u", json!({"metadata": {"tier": "gold"}}));
    server
}

#[test]
fn an_entry_is_filtered_like_any_text() {
    let server = tagged();
    server.subscribe("plain", "/products/p");

    for (filter, ids) in [
        ("metadata/crm eq 'c_1'", "s"),
        ("Metadata/CRM in ('C_1', 'x')", "s"),
        ("startswith(metadata/cost.centre, 'o''r')", "s"),
        ("metadata/crm eq null", "plain"),
        ("metadata/crm ne 'c_1'", "plain"),
        ("not contains(metadata/other, 'c')", "plain s"),
    ] {
        let list = server.get(&format!("/subscriptions?$filter={}", escape(filter)));

        assert_eq!(list.expect(200).ids(), ids, "{filter}");
    }
    assert_eq!(
        server.filtered("/users", "metadata/tier eq 'gold'").len(),
        1
    );
}

#[test]
fn a_policy_reads_a_change_at_once() {
    let code = r#"@(context.Subscription.Metadata["CRM"] + " " + context.User.Metadata.GetValueOrDefault("tier", "none"))"#;
    let server = tagged().under(&inbound(&answer(code)));
    assert_eq!(server.call(KEY).text, "c_1 gold");

    server.change("/users/u", json!({"metadata": null}));

    assert_eq!(server.call(KEY).text, "c_1 none");
}

#[test]
fn the_command_line_keeps_the_entries_that_it_does_not_name() {
    let server = tagged();

    let changed = run(
        &server,
        "subscription update s --metadata seats=5 --metadata cost.centre=",
    );

    assert_eq!(changed["metadata"], json!({"crm": "c_1", "seats": "5"}));
}

#[test]
fn an_export_carries_it() {
    let target = Server::start();

    target
        .send("POST", "/import", tagged().get("/export").text)
        .expect(200);

    assert_eq!(target.read("/subscriptions/s")["metadata"]["crm"], "c_1");
    assert_eq!(target.read("/users/u")["metadata"]["tier"], "gold");
}

#[test]
fn an_event_carries_it() {
    let server = tagged();
    let listener = json!({"name": "all", "subjectType": "SUBSCRIPTION_LIFECYCLE", "active": true, "specifications": []});
    server.send("POST", "/events/subscriptions", listener.to_string());

    server.change("/subscriptions/s", json!({"state": "suspended"}));

    let range = format!(
        "start={}&end={}",
        server.time_in(-3600),
        server.time_in(3600)
    );
    eventually("the event is there", || {
        server
            .get(&format!("/events/notifications?{range}"))
            .text
            .contains("c_1")
    });
}

#[test]
fn a_developer_cannot_change_it() {
    let server = tagged();
    let developer = server.issue_token("d", json!({"role": "developer", "userId": "u"}));

    developer
        .patch("/subscriptions/s", json!({"metadata": {"crm": "c_2"}}))
        .expect(403);
    developer
        .put(
            "/subscriptions/new",
            json!({"productId": "p", "metadata": {"crm": "c_2"}}),
        )
        .expect(403);
}

#[test]
fn what_is_not_a_small_map_of_text_is_refused() {
    let server = Server::seeded();
    let many: Value = (0..21).map(|number| (format!("n{number}"), "")).collect();

    for metadata in [
        json!({"a": 1}),
        json!({"a b": ""}),
        json!({"a": "", "A": ""}),
        json!({"a": "x".repeat(501)}),
        json!(["a"]),
        many,
    ] {
        server
            .patch("/users/u", json!({"metadata": metadata}))
            .refused(400, "metadata");
    }
}
