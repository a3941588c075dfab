//! Pools, circuit breakers and health checks.

use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering};

use crate::support::*;

/// Nothing listens here.
const DEAD: &str = "http://127.0.0.1:1";

/// A backend that answers every request with its name, under a status that the test may change.
fn add_member(server: &Server, name: &'static str, mut fields: Value) -> Arc<AtomicU16> {
    let status = Arc::new(AtomicU16::new(200));
    let current = status.clone();
    let backend = Backend::scripted(move |mut wire| {
        while wire.head().is_some() {
            let status = current.load(Ordering::Relaxed);
            wire.send(&format!(
                "HTTP/1.1 {status} \r\nRetry-After: 900\r\nContent-Length: {}\r\n\r\n{name}",
                name.len()
            ));
        }
    });

    fields["url"] = json!(backend.url);
    server.create(&format!("/backends/{name}"), fields);
    status
}

fn use_pool(server: &Server, services: Value) {
    server.create("/backends/pool", json!({"pool": {"services": services}}));
    server.route_to("pool");
}

fn breaker(trip_duration: &str, accepts_retry_after: bool) -> Value {
    let condition =
        json!({"count": 2, "interval": "PT1H", "statusCodeRanges": [{"min": 500, "max": 599}]});
    json!({"circuitBreaker": {"rules": [{"tripDuration": trip_duration, "acceptRetryAfter": accepts_retry_after, "failureCondition": condition}]}})
}

fn answers(server: &Server, calls: usize) -> String {
    (0..calls).map(|_| server.call(KEY).text).collect()
}

fn state_of(server: &Server, backend: &str) -> Value {
    server.get(&format!("/backends/{backend}/health")).items()[0]["state"].clone()
}

#[test]
fn the_first_priority_shares_the_requests_by_weight() {
    let server = Server::seeded();
    for name in ["x", "y", "z"] {
        add_member(&server, name, json!({}));
    }
    use_pool(
        &server,
        json!([{"id": "x", "priority": 1, "weight": 3}, {"id": "y", "priority": 1, "weight": 1}, {"id": "z", "priority": 2}]),
    );

    let answers = answers(&server, 8);

    assert_eq!(answers.matches('x').count(), 6);
    assert_eq!(answers.matches('y').count(), 2);
}

#[test]
fn a_failed_connect_moves_a_post_on_with_its_body() {
    let server = Server::seeded();
    server.create("/backends/dead", json!({"url": DEAD}));
    server.create("/backends/live", json!({"url": Backend::echo().url}));
    use_pool(
        &server,
        json!([{"id": "dead", "priority": 1}, {"id": "live", "priority": 2}]),
    );
    let body = "x".repeat(300_000);

    let reply = server
        .caller(KEY)
        .send("POST", "/a", body.clone())
        .expect(200);

    assert!(reply.json()["body"] == body);
    assert_eq!(state_of(&server, "dead"), "unreachable");
}

#[test]
fn a_post_that_has_reached_a_member_is_not_sent_to_another() {
    let server = Server::seeded();
    let second = Backend::echo();
    server.create(
        "/backends/first",
        json!({"url": Backend::scripted(|mut wire| drop(wire.head())).url}),
    );
    server.create("/backends/second", json!({"url": second.url}));
    use_pool(
        &server,
        json!([{"id": "first", "priority": 1}, {"id": "second", "priority": 2}]),
    );

    server.caller(KEY).post("/a").expect(502);

    assert_eq!(second.connections(), 0);
}

#[test]
fn a_tripped_breaker_answers_503_for_its_duration() {
    let server = Server::seeded();
    let status = add_member(&server, "x", breaker("PT3S", false));
    server.route_to("x");

    status.store(500, Ordering::Relaxed);
    assert_eq!(server.statuses(KEY, 3), [500, 500, 503]);

    status.store(200, Ordering::Relaxed);
    eventually("the breaker closes", || server.call(KEY).status == 200);
}

#[test]
fn a_breaker_can_take_the_backends_retry_after() {
    let server = Server::seeded();
    add_member(&server, "x", breaker("PT1S", true)).store(503, Ordering::Relaxed);
    server.route_to("x");
    server.statuses(KEY, 2);

    let wait: u64 = server
        .call(KEY)
        .refused(503, "unavailable")
        .header("retry-after")
        .parse()
        .unwrap();

    assert!((800..=900).contains(&wait), "{wait}");
}

#[test]
fn the_next_priority_takes_over_from_a_tripped_one() {
    let server = Server::seeded();
    add_member(&server, "x", breaker("PT1H", false)).store(500, Ordering::Relaxed);
    add_member(&server, "y", json!({}));
    use_pool(
        &server,
        json!([{"id": "x", "priority": 1}, {"id": "y", "priority": 2}]),
    );

    assert_eq!(answers(&server, 4), "xxyy");
}

#[test]
fn an_edit_does_not_close_a_tripped_breaker() {
    let server = Server::seeded();
    add_member(&server, "x", breaker("PT1H", false)).store(500, Ordering::Relaxed);
    server.route_to("x");
    server.statuses(KEY, 2);

    server.change("/backends/x", json!({"title": "X"}));

    assert_eq!(state_of(&server, "x"), "tripped");
}

#[test]
fn a_member_is_left_out_while_it_fails_its_health_check() {
    let server = Server::seeded();
    let status = add_member(
        &server,
        "x",
        json!({"healthCheck": {"path": "/health", "interval": "PT1S"}}),
    );
    add_member(&server, "y", json!({}));
    use_pool(&server, json!([{"id": "x"}, {"id": "y"}]));

    status.store(503, Ordering::Relaxed);
    eventually("it is down", || state_of(&server, "x") == "down");
    assert_eq!(answers(&server, 4), "yyyy");
    assert_eq!(server.metric(r#"keygate_backend_up{backend="x"}"#), 0.0);

    status.store(200, Ordering::Relaxed);
    eventually("it is back", || server.call(KEY).text == "x");
}

#[test]
fn a_failing_backend_is_logged_once_with_its_cause() {
    let server = Server::start().seed(DEAD);

    server.statuses(KEY, 5);

    let log = server.log();
    assert_eq!(log.matches("a backend is failing").count(), 1);
    assert!(log.contains("Connection refused"), "{log}");
}

#[test]
fn a_member_that_fails_gets_no_more_than_its_share() {
    let server = Server::seeded();
    server.create(
        "/backends/x",
        json!({"url": Backend::scripted(|mut wire| drop(wire.head())).url}),
    );
    add_member(&server, "y", json!({}));
    use_pool(&server, json!([{"id": "x"}, {"id": "y"}]));

    let statuses: Vec<u16> = (0..8)
        .map(|_| server.caller(KEY).post("/a").status)
        .collect();

    assert_eq!(count(&statuses, 200), 4);
}
