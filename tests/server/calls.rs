//! "Why do my calls fail?"

use crate::cli::try_run;
use crate::cluster::{cluster, nodes};
use crate::portal::Browser;
use crate::support::*;

const ONE_CALL: &str = r#"<rate-limit calls="1" renewal-period="300" />"#;

/// It is read once it has counted this many failures.
fn calls_after(client: &Client, failures: u64) -> Value {
    let mut calls = Value::Null;
    eventually("the failures are counted", || {
        calls = client.read("/subscriptions/s/calls");
        let counts = calls["refusals"].as_array().unwrap().iter();
        counts
            .map(|refusal| refusal["count"].as_u64().unwrap())
            .sum::<u64>()
            == failures
    });
    calls
}

#[test]
fn each_failure_is_counted_under_its_true_reason() {
    let server = Server::seeded();
    server.add_api("b");
    let failing_after = |path: &str, change: Value| {
        server.change(path, change);
        server.call(KEY);
    };

    server.caller(KEY).get("/b/x");
    server.caller(KEY).with("X-Status", "401").get("/a/x");
    failing_after("/apis/a", json!({"serviceUrl": "http://127.0.0.1:1"}));
    failing_after(
        "/subscriptions/s",
        json!({"allowedAddresses": ["203.0.113.1"]}),
    );
    failing_after("/users/u", json!({"state": "blocked"}));
    failing_after("/subscriptions/s", json!({"state": "suspended"}));
    failing_after("/subscriptions/s", json!({"state": "expired"}));

    let calls = calls_after(&server, 7);
    let reasons: Vec<&Value> = calls["recent"]
        .as_array()
        .unwrap()
        .iter()
        .map(|call| &call["reason"])
        .collect();
    assert_eq!(
        reasons,
        [
            "expired",
            "suspended",
            "owner_blocked",
            "address_not_allowed",
            "backend_unreachable",
            "backend_status",
            "out_of_scope"
        ]
    );
}

#[test]
fn a_refusal_by_a_limit_says_which() {
    let server = Server::seeded().under(&inbound(ONE_CALL));
    server.statuses(KEY, 2);

    let refusal = &calls_after(&server, 1)["refusals"][0];

    assert_eq!(refusal["reason"], "rate_limited");
    assert_eq!(
        refusal["detail"],
        "rate-limit in /apis/a: calls=1 renewal-period=300"
    );
}

#[test]
fn the_sample_keeps_the_latest_failures_within_its_bound() {
    let server = Server::seeded().under(&inbound(ONE_CALL));
    server.statuses(KEY, 30);
    calls_after(&server, 29);

    server.statuses(KEY, 30);
    let last = server.call(KEY);

    let calls = calls_after(&server, 60);
    assert_eq!(calls["recent"][0]["requestId"], last.header("x-request-id"));
    assert_eq!(calls["recent"][10]["status"], 200);
    assert_eq!(server.builder.count_rows("recent_calls"), 11);
}

#[test]
fn the_counts_stay_the_same_when_they_are_merged() {
    let server = Server::seeded().under(&inbound(ONE_CALL));
    server.call(KEY);

    for round in 1..=2 {
        server.call(KEY);
        calls_after(&server, round);

        server.advance(125);
        eventually("they are merged", || {
            server
                .builder
                .count_rows("journal WHERE kind LIKE 'failures%'")
                == 0
        });
        calls_after(&server, round);
    }
}

#[test]
fn nothing_is_kept_for_more_than_a_day() {
    let server = Server::seeded().under(&inbound(ONE_CALL));
    server.statuses(KEY, 2);
    calls_after(&server, 1);

    server.advance(2 * DAY);

    assert_eq!(calls_after(&server, 0)["recent"], json!([]));
    eventually("they are pruned", || {
        ["recent_calls", "failure_counts", "journal"]
            .iter()
            .all(|table| server.builder.count_rows(table) == 0)
    });
}

#[test]
fn a_developer_sees_only_their_own() {
    let server = Server::seeded().under(&inbound(ONE_CALL));
    server.subscribe("other", "/products/p");
    let developer = server.issue_token("d", json!({"role": "developer", "userId": "u"}));
    server.statuses(KEY, 2);

    calls_after(&developer, 1);

    developer.get("/subscriptions/other/calls").expect(404);
    Browser::by_link(&server)
        .get("/portal/subscriptions/s")
        .refused(200, "rate limited");
    assert!(
        try_run(&server, "subscription calls s")
            .unwrap()
            .contains("rate_limited")
    );
}

#[test]
fn a_reply_that_breaks_off_is_the_backends_fault() {
    let backend = Backend::scripted(|mut wire| {
        wire.head();
        wire.send("HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\npart");
        std::thread::sleep(std::time::Duration::from_millis(200));
    });
    let server = Server::start().seed(&backend.url);

    drop(server.caller(KEY).try_send("GET", "/a/x", ""));

    assert_eq!(
        calls_after(&server, 1)["refusals"][0]["reason"],
        "backend_invalid_reply"
    );
}

#[test]
fn the_access_log_has_the_true_reason() {
    let server = Builder::new()
        .args("--access-log -")
        .start()
        .seed(&Backend::echo().url);
    server.change("/subscriptions/s", json!({"state": "suspended"}));

    server.call(KEY).expect(401);

    eventually("it is logged", || {
        server
            .stdout()
            .contains(r#""outcome":"invalid_key","reason":"suspended""#)
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn one_node_tells_of_the_calls_to_all() {
    let nodes: [Server; 2] = nodes(&cluster(), ONE_CALL);

    for node in &nodes {
        node.statuses(KEY, 4);
    }

    assert_eq!(
        calls_after(&nodes[0], 6)["recent"]
            .as_array()
            .unwrap()
            .len(),
        8
    );
}
