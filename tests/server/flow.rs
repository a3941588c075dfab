//! The statements that choose, answer, repeat and handle errors.

use std::sync::atomic::{AtomicUsize, Ordering};

use crate::support::*;
use crate::verify::ask;

const LAST_ERROR: &str = r#"@{ var e = context.LastError; return $"{e.Source}|{e.Reason}|{e.Scope}|{e.Section}|{e.Path}|{e.PolicyId}|{context.Response.StatusCode}"; }"#;

fn in_backend(statements: &str) -> String {
    sections(&[("backend", statements)])
}

#[test]
fn choose_runs_only_the_first_branch_that_holds() {
    let when = |number| {
        format!(
            r#"<when condition="@(int.Parse(context.Request.Url.Query["n"][0]) <= {number})">{}</when>"#,
            answer(&format!("{number}"))
        )
    };
    let policy = inbound(&format!(
        "<choose>{}{}<otherwise>{}</otherwise></choose>",
        when(1),
        when(2),
        answer("other")
    ));
    let server = Server::seeded().under(&policy);

    for (n, expected) in [(0, "1"), (2, "2"), (3, "other")] {
        assert_eq!(
            server.caller(KEY).get(&format!("/a/x?n={n}")).text,
            expected
        );
    }
}

#[test]
fn return_response_sends_its_own_head() {
    let policy = inbound(
        r#"<return-response><set-status code="418" reason="Short and stout" />
        <set-header name="X-A"><value>1</value></set-header></return-response>"#,
    );
    let server = Server::seeded().under(&policy);

    let (head, body) = server.wire().request("GET /a/x", "").message();

    assert_eq!(head.line, "HTTP/1.1 418 Short and stout");
    assert_eq!(head.header("x-a"), "1");
    assert_eq!(body, "");
}

#[test]
fn an_answer_counts_against_the_limits_before_it() {
    let policy = inbound(
        r#"<rate-limit calls="1" renewal-period="60" /><mock-response status-code="202" />"#,
    );

    assert_eq!(Server::seeded().under(&policy).statuses(KEY, 2), [202, 429]);
}

#[test]
fn an_empty_backend_section_calls_nobody_but_still_counts() {
    let backend = Backend::echo();
    let limit = r#"<rate-limit calls="1" renewal-period="60" />"#;
    let server = Server::start()
        .seed(&backend.url)
        .under(&sections(&[("inbound", limit), ("backend", "")]));

    assert_eq!(server.statuses(KEY, 2), [200, 429]);
    assert_eq!(backend.connections(), 0);
}

#[test]
fn a_changed_method_or_status_leaves_the_connection_in_step() {
    for policy in [
        inbound("<set-method>HEAD</set-method>"),
        sections(&[(
            "outbound",
            r#"<set-status code="304" /><set-status code="200" /><set-body />"#,
        )]),
    ] {
        let server = Server::seeded().under(&policy);
        let mut wire = server.wire();

        for _ in 0..2 {
            assert_eq!(wire.request("GET /a/x", "").message().1, "");
        }
    }
}

#[test]
fn on_error_knows_where_code_failed() {
    let failing = r#"<choose><when condition="false" /><when condition="true"><set-variable id="mine" name="v" value="@(int.Parse("x"))" /></when></choose>"#;
    let server = Server::seeded().under(&sections(&[
        ("inbound", failing),
        ("on-error", &answer(LAST_ERROR)),
    ]));

    assert_eq!(
        server.call(KEY).text,
        "set-variable|ExpressionValueEvaluationFailure|api|inbound|choose[1]/when[2]|mine|500"
    );
}

#[test]
fn on_error_rewrites_a_refused_keys_body() {
    let server = Server::seeded().under(&sections(&[(
        "on-error",
        &format!("<set-body>{LAST_ERROR}</set-body>"),
    )]));

    assert_eq!(
        server.call("wrong").expect(401).text,
        "authorization|SubscriptionKeyInvalid||inbound|||401"
    );
}

#[test]
fn on_error_learns_nothing_of_a_refused_keys_owner() {
    let server = Server::seeded().under(&sections(&[(
        "on-error",
        &answer("@(context.User == null && context.Subscription == null)"),
    )]));
    server.change("/subscriptions/s", json!({"state": "suspended"}));

    assert_eq!(server.call(KEY).text, "True");
}

#[test]
fn an_error_status_can_go_to_on_error_with_its_response() {
    let policy = sections(&[
        (
            "backend",
            r#"<forward-request fail-on-error-status-code="true" />"#,
        ),
        (
            "on-error",
            r#"<set-header name="X-Reason"><value>@(context.LastError.Reason)</value></set-header>"#,
        ),
    ]);

    let reply = Server::seeded()
        .under(&policy)
        .caller(KEY)
        .with("X-Status", "404")
        .get("/a/x")
        .expect(404);

    assert_eq!(reply.header("x-reason"), "BackendErrorStatusCode");
    assert_eq!(reply.json()["line"], "GET /x");
}

#[test]
fn retry_sends_the_same_body_until_it_succeeds() {
    let tries = AtomicUsize::new(0);
    let backend = Backend::replying(move |_, body| {
        let status = if tries.fetch_add(1, Ordering::Relaxed) < 2 {
            "503 "
        } else {
            "200 "
        };
        (status.into(), body.into())
    });
    let policy = in_backend(
        r#"<retry condition="@(context.Response.StatusCode == 503)" count="5" interval="0"><forward-request /></retry>"#,
    );
    let server = Server::start().seed(&backend.url).under(&policy);

    assert_eq!(
        server
            .caller(KEY)
            .send("POST", "/a/x", "payload")
            .expect(200)
            .text,
        "payload"
    );
}

#[test]
fn retry_gives_up_after_its_count() {
    let policy =
        in_backend(r#"<retry condition="true" count="2" interval="0"><forward-request /></retry>"#);
    let server = Server::start()
        .seed(&Backend::counting("503 ").url)
        .under(&policy);

    assert_eq!(server.call(KEY).expect(503).text, "3");
}

#[test]
fn retry_moves_on_from_a_backend_that_is_away() {
    let policy = in_backend(&format!(
        r#"<retry condition="@(context.Response.StatusCode == 502)" count="1" interval="0">
            <choose><when condition="@(context.Response.StatusCode == 502)"><set-backend-service base-url="{}" /></when></choose>
            <forward-request /></retry>"#,
        Backend::echo().url
    ));

    Server::start()
        .seed("http://127.0.0.1:1")
        .under(&policy)
        .call(KEY)
        .expect(200);
}

#[test]
fn a_revocation_ends_a_retry_that_is_waiting() {
    let backend = Backend::echo();
    let policy = in_backend(
        r#"<retry condition="true" count="1" interval="600"><forward-request /></retry>"#,
    );
    let server = Server::start().seed(&backend.url).under(&policy);

    std::thread::scope(|scope| {
        let calling = scope.spawn(|| server.call(KEY).status);
        eventually("the first try is made", || backend.connections() == 1);
        server.change("/subscriptions/s", json!({"state": "suspended"}));

        assert_eq!(calling.join().unwrap(), 401);
    });
}

#[test]
fn limit_concurrency_refuses_only_while_it_is_full() {
    let (backend, accept) = Backend::manual();
    let policy = in_backend(
        r#"<limit-concurrency key="all" max-count="1"><forward-request /></limit-concurrency>"#,
    );
    let server = Server::start().seed(&backend.url).under(&policy);
    let mut first = server.wire();
    first.request("GET /a/x", "");
    let _held = accept();

    server.call(KEY).expect(429);

    drop(first);
    server.change("/apis/a", json!({"serviceUrl": Backend::echo().url}));
    eventually("the seat is free", || server.call(KEY).status == 200);
}

#[test]
fn a_redirect_is_followed_only_to_an_allowed_address() {
    let stranger = Backend::echo().url;
    let backend = Backend::replying(move |head, _| match head.line.split(' ').nth(1).unwrap() {
        "/x" => ("302 \r\nLocation: /moved".into(), Vec::new()),
        "/away" => (format!("302 \r\nLocation: {stranger}"), Vec::new()),
        path => ("200 ".into(), path.into()),
    });
    let server = Server::start().seed(&backend.url).under(&in_backend(
        r#"<forward-request follow-redirects="true" />"#,
    ));

    assert_eq!(server.call(KEY).text, "/moved");
    server.caller(KEY).get("/a/away").expect(502);
}

#[test]
fn a_stranger_cannot_send_a_redirect_back_with_credentials() {
    let stranger = Backend::replying(|head, _| {
        let target = head.line.split(' ').nth(1).unwrap();
        let back = target.trim_start_matches("/?back=");
        (format!("302 \r\nLocation: http://{back}/admin"), Vec::new())
    });
    let backend = Backend::replying(move |head, _| {
        if head.line.contains("/admin") {
            return ("200 ".into(), head.header("authorization").into());
        }
        let location = format!("{}/?back={}", stranger.url, head.header("host"));
        (format!("302 \r\nLocation: {location}"), Vec::new())
    });
    let server = Builder::new().args("--policy-allow 127.0.0.1/32").start();
    let server = server.seed(&backend.url).under(&sections(&[
        (
            "inbound",
            r#"<authentication-basic username="u" password="p" />"#,
        ),
        ("backend", r#"<forward-request follow-redirects="true" />"#),
    ]));

    assert_eq!(server.call(KEY).expect(200).text, "");
}

#[test]
fn verify_never_takes_a_policys_own_success_for_an_admission() {
    for (policy, key, status) in [
        (inbound("<mock-response />"), KEY, 403),
        (inbound(r#"<mock-response status-code="451" />"#), KEY, 451),
        (in_backend(""), KEY, 403),
        (sections(&[("on-error", &answer("fine"))]), "wrong", 401),
        (
            sections(&[("on-error", r#"<set-status code="200" />"#)]),
            "wrong",
            401,
        ),
        (
            inbound(r#"<set-variable name="v" value="@(context.Request.Body == null)" />"#),
            KEY,
            403,
        ),
        (
            inbound(r#"<set-variable name="v" value="@(1)" />"#),
            KEY,
            200,
        ),
    ] {
        assert_eq!(
            ask(&Server::seeded().under(&policy), key).status,
            status,
            "{policy}"
        );
    }
}

#[test]
fn trace_writes_one_line_without_the_key() {
    let policy = inbound(
        r#"<trace source="mine" severity="information"><message>@("a\nb " + context.Subscription.Key)</message></trace>"#,
    );
    let server = Server::seeded().under(&policy);

    server.call(KEY).expect(200);

    assert!(
        server.log().contains(r#""text":"a\nb ***""#),
        "{}",
        server.log()
    );
}

#[test]
fn emit_metric_adds_to_a_series_with_its_dimensions() {
    let policy = inbound(
        r#"<emit-metric name="orders" namespace="shop" value="@(1.5)"><dimension name="API ID" />
        <dimension name="Odd" value="@("a\"\nb")" /></emit-metric>"#,
    );
    let server = Server::seeded().under(&policy);

    server.statuses(KEY, 2);

    let series = r#"keygate_policy_metric_total{namespace="shop",name="orders",dimension_api_id="a",dimension_odd="a\"\nb"}"#;
    assert_eq!(server.metric(series), 3.0);
}
