//! A subscription's own limits, prepaid calls, real months, and changes of plan.

use chrono::{DateTime, Datelike, Months, Utc};

use crate::cli::run;
use crate::cluster::{cluster, nodes, redis_url};
use crate::portal::Browser;
use crate::support::*;

const TWO_A_MONTH: &str = r#"<quota calls="2" renewal-period="P1M" />"#;

fn under_product_policy(statements: &str) -> Server {
    let server = Server::seeded();
    server.set_policy("/products/p", &inbound(statements));
    server
}

fn set_limits(client: &Client, limits: Value) {
    client.change("/subscriptions/s", json!({"limits": limits}));
}

fn prepay(client: &Client, calls: u64) {
    set_limits(client, json!({"quota": {"calls": calls, "period": null}}));
}

fn top_up(client: &Client, calls: i64) -> Reply {
    client.send(
        "POST",
        "/subscriptions/s/topUp",
        json!({"calls": calls}).to_string(),
    )
}

fn first_limit(client: &Client) -> Value {
    client.get("/subscriptions/s/usage").items().remove(0)
}

fn date(value: &Value) -> DateTime<Utc> {
    value.as_str().unwrap().parse().unwrap()
}

#[test]
fn own_figures_replace_the_products_against_what_was_used() {
    let server = under_product_policy(TWO_A_MONTH);
    assert_eq!(server.statuses(KEY, 3), [200, 200, 403]);

    set_limits(&server, json!({"quota": {"calls": 3, "period": "P1M"}}));

    assert_eq!(server.statuses(KEY, 2), [200, 403]);
    assert_eq!(server.read("/subscriptions/s/usage")["count"], 1);
}

#[test]
fn an_own_quota_leaves_the_products_rate_limit() {
    let server = under_product_policy(r#"<rate-limit calls="1" renewal-period="300" />"#);

    set_limits(&server, json!({"quota": {"calls": 9, "period": "P1M"}}));

    assert_eq!(server.statuses(KEY, 2), [200, 429]);
}

#[test]
fn own_limits_need_no_policy_to_reach_them() {
    for policy in [
        None,
        Some("<policies><inbound /></policies>"),
        Some(&inbound(&answer("hello"))),
    ] {
        let server = Server::seeded();
        if let Some(policy) = policy {
            server.set_policy("/apis/a", policy);
        }

        set_limits(
            &server,
            json!({"rateLimit": {"calls": 1, "period": "PT5M"}}),
        );

        assert_eq!(server.statuses(KEY, 2), [200, 429]);
    }
}

#[test]
fn own_limits_hold_under_forward_authentication() {
    let server = Server::seeded();
    prepay(&server, 1);
    let proxy = server
        .anonymous
        .with(KEY_HEADER, KEY)
        .with("X-Original-URI", "/a/x");

    proxy.get("/verify").expect(200);
    proxy.get("/verify").expect(403);
}

#[test]
fn an_own_limit_sets_the_header_that_the_product_names() {
    let server = under_product_policy(
        r#"<rate-limit calls="1" renewal-period="60" remaining-calls-header-name="Left" />"#,
    );

    set_limits(
        &server,
        json!({"rateLimit": {"calls": 50, "period": "PT1M"}}),
    );

    assert_eq!(server.call(KEY).header("left"), "49");
}

#[test]
fn changing_one_own_limit_keeps_the_other() {
    let server = Server::seeded();
    prepay(&server, 1);

    run(&server, "subscription update s --rate-limit 10/1s,100/1d");

    let limits = server.read("/subscriptions/s")["limits"].take();
    assert_eq!(limits["quota"], json!({"calls": 1, "period": null}));
    assert_eq!(
        limits["rateLimit"][1],
        json!({"calls": 100, "period": "P1D"})
    );
}

#[test]
fn limits_that_cannot_be_enforced_are_refused() {
    let server = Server::seeded();

    for (limits, cause) in [
        (json!({"quota": {"calls": 5}}), "period"),
        (json!({"quota": {"calls": 0, "period": "P1M"}}), "calls"),
        (
            json!({"quota": {"calls": 5, "period": "P1M1D"}}),
            "whole months",
        ),
        (json!({"rateLimit": {"calls": 5, "period": "P2D"}}), "P1D"),
        (json!({"rateLimit": {"calls": 5, "period": null}}), "P1D"),
        (
            json!({"rateLimit": {"call": 5, "period": "PT1S"}}),
            "not a known field",
        ),
    ] {
        server
            .patch("/subscriptions/s", json!({"limits": limits}))
            .refused(400, cause);
    }
}

#[test]
fn a_developer_cannot_touch_limits() {
    let server = Server::seeded();
    prepay(&server, 1);
    let developer = server.issue_token("d", json!({"role": "developer", "userId": "u"}));
    let generous = json!({"quota": {"calls": 99, "period": null}});

    developer
        .patch("/subscriptions/s", json!({"limits": null}))
        .expect(403);
    developer
        .put(
            "/subscriptions/new",
            json!({"productId": "p", "limits": generous}),
        )
        .expect(403);
    developer.post("/subscriptions/s/resetQuota").expect(403);
    top_up(&developer, 5).expect(403);
}

#[test]
fn a_developer_cannot_escape_own_limits_by_subscribing_again() {
    let server = Server::seeded();
    prepay(&server, 1);
    let developer = server.issue_token("d", json!({"role": "developer", "userId": "u"}));

    let second = developer.create("/subscriptions/new", json!({"productId": "p"}));

    assert_eq!(second["state"], "submitted");
}

#[test]
fn a_reset_gives_the_periods_calls_back() {
    let server = under_product_policy(TWO_A_MONTH);
    assert_eq!(server.statuses(KEY, 3), [200, 200, 403]);

    assert_eq!(run(&server, "subscription reset-quota s")[0]["used"], 0);

    assert_eq!(server.statuses(KEY, 3), [200, 200, 403]);
}

#[test]
fn prepaid_calls_cannot_be_reset() {
    let server = Server::seeded();
    prepay(&server, 1);

    server
        .post("/subscriptions/s/resetQuota")
        .refused(409, "Top it up");
}

#[test]
fn a_top_up_counts_once_for_its_idempotency_key() {
    let server = Server::seeded();
    prepay(&server, 0);
    server.call(KEY).expect(403);
    let invoice = server.with("Idempotency-Key", "invoice-1");

    let balances = in_parallel(4, |_| top_up(&invoice, 2).expect(200).json());

    assert!(balances.iter().all(|balance| balance["remaining"] == 2));
    assert_eq!(server.statuses(KEY, 3), [200, 200, 403]);
    top_up(&invoice, 3).expect(409);
}

#[test]
fn a_top_up_that_fails_leaves_its_idempotency_key_unused() {
    let server = Server::seeded();
    let invoice = server.with("Idempotency-Key", "invoice-1");
    top_up(&invoice, 2).expect(409);

    prepay(&server, 0);

    assert_eq!(top_up(&invoice, 2).json()["limit"], 2);
}

#[test]
fn prepaid_calls_stay_spent_through_a_change_of_plan() {
    let server = Server::seeded();
    run(&server, "product create gold --api a --quota 100/month");
    prepay(&server, 2);
    server.call(KEY).expect(200);

    run(&server, "subscription update s --product gold");
    server.advance(400 * DAY);

    assert_eq!(server.statuses(KEY, 2), [200, 403]);
}

#[test]
fn prepaid_calls_stay_spent_through_an_export() {
    let source = Server::seeded();
    prepay(&source, 3);
    assert_eq!(source.statuses(KEY, 2), [200, 200]);
    let target = Server::start();

    target
        .send("POST", "/import", source.get("/export").text)
        .expect(200);

    assert_eq!(target.statuses(KEY, 2), [200, 403]);
}

#[test]
fn a_crash_forfeits_a_share_of_only_the_prepaid_calls_that_are_left() {
    let server = Server::seeded();
    let nearly_spent = json!({"id": "old", "productId": "p", "state": "active", "primaryKey": "old",
        "limits": {"quota": {"calls": 1_000_000, "period": null}}, "prepaidCallsUsed": 999_998});
    server
        .send(
            "POST",
            "/import",
            json!({"subscriptions": [nearly_spent]}).to_string(),
        )
        .expect(200);
    server.call("old").expect(200);

    let server = server.crash().start();

    assert_eq!(server.statuses("old", 2), [200, 403]);
}

#[test]
fn a_month_runs_from_the_subscriptions_own_day() {
    let server = Server::seeded();
    run(&server, "product update p --quota 1/month");
    let start = date(&server.read("/subscriptions/s")["startDate"]);
    assert_eq!(server.statuses(KEY, 2), [200, 403]);

    assert_eq!(
        date(&first_limit(&server)["renewalDate"]),
        start + Months::new(1)
    );

    server.advance(31 * DAY);
    assert_eq!(server.statuses(KEY, 2), [200, 403]);
}

#[test]
fn a_calendar_month_ends_on_the_first() {
    let server = Server::seeded();

    run(&server, "product update p --quota 1/calendar-month");

    let renewal = date(&first_limit(&server)["renewalDate"]);
    assert_eq!(renewal.day(), 1);
    assert_eq!(renewal.time(), chrono::NaiveTime::MIN);
}

#[test]
fn several_rate_limits_each_keep_their_own_window() {
    let server = Server::seeded();
    run(&server, "product update p --rate-limit 2/5m,3/1d");
    assert_eq!(server.statuses(KEY, 3), [200, 200, 429]);

    server.advance(HOUR);
    assert_eq!(server.statuses(KEY, 2), [200, 429]);

    server.advance(DAY);
    server.call(KEY).expect(200);
}

#[test]
fn the_portal_tops_up_once_for_each_form() {
    let server = Server::seeded();
    let mut admin = Browser::by_token(&server, &server.token);
    let version = server
        .get("/subscriptions/s")
        .header("etag")
        .replace('"', "");
    admin
        .post(
            "/portal/subscriptions/s/limits",
            &format!("_version={version}&limits.quota=1/prepaid"),
        )
        .expect(303);

    for _ in 0..2 {
        admin
            .post("/portal/subscriptions/s/top-up", "calls=5&once=form-1")
            .expect(303);
    }

    admin
        .get("/portal/subscriptions/s")
        .refused(200, "6/prepaid");
}

#[test]
#[ignore = "needs PostgreSQL and Redis"]
fn a_cluster_admits_exactly_the_calls_that_were_bought() {
    let nodes: [Server; 2] = nodes(&cluster().env("KEYGATE_REDIS_URL", &redis_url()), "");
    set_limits(
        &nodes[0],
        json!({"rateLimit": {"calls": 1000, "period": "P1D"}, "quota": {"calls": 0, "period": null}}),
    );

    // Each node has the top-up once it has answered for it.
    for node in &nodes {
        top_up(&node.with("Idempotency-Key", "invoice-1"), 30).expect(200);
    }

    let statuses = in_parallel(8, |number| nodes[number % 2].statuses(KEY, 10)).concat();
    assert_eq!(count(&statuses, 200), 30);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_reset_reaches_every_node() {
    let [first, second] = nodes(&cluster(), TWO_A_MONTH);
    assert_eq!(second.statuses(KEY, 3), [200, 200, 403]);

    first.post("/subscriptions/s/resetQuota").expect(204);

    eventually("the peer admits it", || second.call(KEY).status == 200);
    assert_eq!(first.statuses(KEY, 2), [200, 403]);
}

#[test]
fn a_refused_call_spends_no_prepaid_one() {
    let checks = r#"<cache-lookup-value key="k" variable-name="v" />
        <check-header name="Pin" failed-check-httpcode="401" failed-check-error-message="No." />"#;

    for statements in [checks.to_owned(), format!("{checks}{TWO_A_MONTH}")] {
        let server = under_product_policy(&statements);
        prepay(&server, 1);
        assert_eq!(server.statuses(KEY, 2), [401, 401]);

        server.caller(KEY).with("Pin", "1").get("/a/x").expect(200);
    }
}

#[test]
fn an_own_limit_sets_the_variables_of_every_statement_that_it_replaces() {
    let first = r#"<rate-limit calls="1" renewal-period="1" />"#;
    let second =
        r#"<rate-limit calls="1" renewal-period="9" remaining-calls-variable-name="left" />"#;
    let show = answer(r#"@(context.Variables["left"].ToString())"#);

    for between in ["", r#"<cache-lookup-value key="k" variable-name="v" />"#] {
        let server = under_product_policy(&format!("{first}{between}{second}{show}"));
        set_limits(
            &server,
            json!({"rateLimit": {"calls": 2, "period": "PT5M"}}),
        );

        assert_eq!(server.call(KEY).text, "1");
        assert_eq!(server.call(KEY).text, "0");
        server.call(KEY).expect(429);
    }
}

#[test]
fn a_time_of_prepaid_calls_leaves_the_products_count_as_it_was() {
    let server = under_product_policy(r#"<quota calls="1" renewal-period="0" />"#);
    server.call(KEY).expect(200);
    prepay(&server, 1);
    server.call(KEY).expect(200);

    set_limits(&server, Value::Null);

    server.call(KEY).expect(403);
}

#[test]
fn an_import_that_undoes_a_top_up_says_so() {
    let server = Server::seeded();
    prepay(&server, 2);
    let export = server.get("/export").text;
    top_up(&server, 500).expect(200);

    server
        .send("POST", "/import?overwrite=true", export)
        .refused(200, "lost prepaid calls");
}

#[test]
fn an_import_that_makes_a_quota_prepaid_brings_its_use() {
    let source = Server::seeded();
    prepay(&source, 1);
    source.call(KEY).expect(200);
    let target = Server::seeded();

    target
        .send("POST", "/import?overwrite=true", source.get("/export").text)
        .expect(200);

    target.call(KEY).expect(403);
}

#[test]
fn a_long_window_keeps_its_count_wherever_it_stands() {
    let server = Server::seeded();
    run(&server, "product update p --rate-limit 100/1s,2/1d");
    assert_eq!(server.statuses(KEY, 3), [200, 200, 429]);

    run(&server, "subscription update s --rate-limit 3/1d");

    assert_eq!(server.statuses(KEY, 2), [200, 429]);
}

#[test]
fn a_second_import_brings_the_prepaid_calls_used_since_the_first() {
    let source = Server::seeded();
    let target = Server::start();
    prepay(&source, 2);

    for _ in 0..2 {
        source.call(KEY).expect(200);
        target
            .send("POST", "/import?overwrite=true", source.get("/export").text)
            .expect(200);
    }

    target.call(KEY).expect(403);
}
