//! Limits whose figures or counts come from code.

use crate::cluster::{cluster, nodes, redis_url};
use crate::support::*;

const KINDS: [&str; 2] = ["rate-limit-by-key", "quota-by-key"];

fn limit(kind: &str, attributes: &str) -> String {
    format!(r#"<{kind} counter-key="k" renewal-period="300" {attributes} />"#)
}

fn only_successes(kind: &str) -> String {
    limit(
        kind,
        r#"calls="2" increment-condition="@(context.Response.StatusCode == 200)""#,
    )
}

fn statuses_when_backend_gives<const N: usize>(nodes: &[Server], given: [&str; N]) -> Vec<u16> {
    let calls = given.iter().zip(nodes.iter().cycle());
    calls
        .map(|(status, node)| node.caller(KEY).with("X-Status", status).get("/a/x").status)
        .collect()
}

#[test]
fn only_the_requests_that_meet_the_condition_count() {
    for (kind, refusal) in KINDS.into_iter().zip([429, 403]) {
        let server = Server::seeded().under(&inbound(&only_successes(kind)));

        let statuses = statuses_when_backend_gives(&[server], ["404", "200", "404", "200", "404"]);

        assert_eq!(statuses, [404, 200, 404, 200, refusal]);
    }
}

#[test]
fn what_a_later_check_refuses_can_be_counted() {
    let failures = limit(
        KINDS[0],
        r#"calls="2" increment-condition="@(context.Response.StatusCode == 401)""#,
    );
    let check = r#"<check-header name="Pin" failed-check-httpcode="401" failed-check-error-message="No." />"#;
    let server = Server::seeded().under(&inbound(&format!("{failures}{check}")));

    assert_eq!(server.statuses(KEY, 3), [401, 401, 429]);
}

#[test]
fn limits_on_one_counter_count_a_response_once() {
    let server = Server::seeded().under(&inbound(&only_successes(KINDS[0]).repeat(2)));

    assert_eq!(server.statuses(KEY, 3), [200, 200, 429]);
}

#[test]
fn a_huge_count_spends_the_limit() {
    let huge = limit(KINDS[0], r#"calls="9" increment-count="@(int.MaxValue)""#);
    let server = Server::seeded().under(&inbound(&huge));

    assert_eq!(server.statuses(KEY, 2), [200, 429]);
}

#[test]
fn a_request_needs_room_for_its_whole_count() {
    for kind in KINDS {
        let server =
            Server::seeded().under(&inbound(&limit(kind, r#"calls="10" increment-count="3""#)));

        assert_eq!(
            count(&in_parallel(8, |_| server.call(KEY).status), 200),
            3,
            "{kind}"
        );
    }
}

#[test]
fn code_may_give_each_caller_its_own_figure() {
    let by_plan = r#"<rate-limit-by-key counter-key="@(context.Subscription.Id)" renewal-period="@(60 * 5)" calls="@(context.Subscription.Id == "s" ? 3 : 1)" />"#;
    let server = Server::seeded().under(&inbound(by_plan));
    let other = server.subscribe("other", "/apis");

    assert_eq!(count(&server.statuses(KEY, 5), 200), 3);
    assert_eq!(count(&server.statuses(&other, 5), 200), 1);
}

#[test]
fn a_limits_variables_are_set_before_code_reads_them() {
    let header = |name| {
        format!(
            r#"<set-header name="X-Seen"><value>@(context.Variables["{name}"])</value></set-header>"#
        )
    };
    let limit = r#"<rate-limit calls="2" renewal-period="60" remaining-calls-variable-name="left" retry-after-variable-name="wait" />"#;
    let server = Server::seeded().under(&sections(&[
        ("inbound", &format!("{limit}{}", header("left"))),
        ("on-error", &header("wait")),
    ]));

    assert_eq!(server.call(KEY).json()["headers"]["x-seen"], "1");
    server.call(KEY).expect(200);
    let refused = server.call(KEY).expect(429);

    assert_eq!(refused.header("x-seen"), refused.header("retry-after"));
}

#[test]
#[ignore = "needs PostgreSQL and Redis"]
fn a_late_count_reaches_the_other_nodes() {
    let nodes: [Server; 2] = nodes(
        &cluster().env("KEYGATE_REDIS_URL", &redis_url()),
        &only_successes(KINDS[0]),
    );

    assert_eq!(
        statuses_when_backend_gives(&nodes, ["404", "200", "200", "200"]),
        [404, 200, 200, 429]
    );
}

#[test]
#[ignore = "needs PostgreSQL and Redis"]
fn a_count_of_several_is_exact_across_nodes() {
    let statement = limit(KINDS[0], r#"calls="10" increment-count="3""#);
    let nodes: [Server; 2] = nodes(
        &cluster().env("KEYGATE_REDIS_URL", &redis_url()),
        &statement,
    );

    assert_eq!(
        count(&in_parallel(8, |n| nodes[n % 2].call(KEY).status), 200),
        3
    );
}
