//! Limits and metrics of a language model's tokens. `tests/clients/test_models.py` has the providers' own clients.

use crate::cluster::{cluster, nodes, redis_url};
use crate::support::*;

const CHAT: &str = "/a/v1/chat/completions";
const STREAMED: &str =
    r#"{"stream":true,"seed":12345678901234567890123,"messages":[{"content":"12345678"}]}"#;
const WORD: &str = "data: {\"choices\":[{\"delta\":{\"content\":\"word\"}}]}\n\n";
const USAGE: &str =
    "data: {\"choices\":[],\"usage\":{\"prompt_tokens\":70,\"completion_tokens\":30}}\n\n";

fn limit(attributes: &str) -> String {
    format!(r#"<llm-token-limit counter-key="@(context.Subscription.Id)" {attributes} />"#)
}

/// Each reply uses 100 tokens, and has this many bytes before its usage.
fn model(padding: usize) -> Backend {
    Backend::replying(move |_, _| {
        let reply = json!({"data": "x".repeat(padding), "usage": {"prompt_tokens": 70, "completion_tokens": 30}, "metadata": {"usage": "none"}});
        (
            "200 OK\r\nContent-Type: application/json".into(),
            reply.to_string().into(),
        )
    })
}

fn limited(backend: &Backend, attributes: &str) -> Server {
    Server::start()
        .seed(&backend.url)
        .under(&inbound(&limit(attributes)))
}

fn chat(server: &Server) -> Reply {
    server
        .caller(KEY)
        .send("POST", CHAT, r#"{"messages":[{"content":"12345678"}]}"#)
}

fn reported_tokens(server: &Server) -> u64 {
    let report = format!(
        "/reports/bySubscription?$filter={}",
        escape("timestamp ge datetime'2020-01-01T00:00:00'")
    );
    eventually("the call is in the report", || {
        server.read(&report)["count"] == 1
    });

    server.get(&report).items()[0]["totalTokens"]
        .as_u64()
        .unwrap()
}

fn chunk(text: &str) -> String {
    format!("{:x}\r\n{text}\r\n", text.len())
}

/// Starts a streamed chat, and returns both ends once the client has the first word, with what the backend was sent.
fn start_stream(server: &Server, accept: impl Fn() -> Wire) -> (Wire, Wire, String) {
    let mut client = server.wire();
    client.send(&format!(
        "POST {CHAT} HTTP/1.1\r\nHost: h\r\n{KEY_HEADER}: {KEY}\r\nContent-Length: {}\r\n\r\n{STREAMED}",
        STREAMED.len()
    ));

    let mut backend = accept();
    let head = backend.head().unwrap();
    let body = backend.body(&head).unwrap();
    backend.send(
        "HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\nTransfer-Encoding: chunked\r\n\r\n",
    );
    backend.send(&chunk(WORD));

    client.head().unwrap();
    assert_eq!(client.chunk().unwrap(), WORD);
    (client, backend, body)
}

#[test]
fn a_spent_minute_is_429_until_it_has_passed() {
    let server = limited(
        &model(0),
        r#"tokens-per-minute="150" remaining-tokens-header-name="Left" tokens-consumed-header-name="Used""#,
    );

    let first = chat(&server).expect(200);
    assert_eq!(first.header("left"), "50");
    assert_eq!(first.header("used"), "100");

    chat(&server).expect(200);
    assert_ne!(chat(&server).expect(429).header("retry-after"), "");

    server.advance(61);
    chat(&server).expect(200);
}

#[test]
fn a_spent_quota_is_403_after_a_restart_too() {
    let server = limited(
        &model(0),
        r#"token-quota="100" token-quota-period="Yearly""#,
    );
    chat(&server).expect(200);

    let server = server.stop().start();

    chat(&server).refused(403, "Out of token quota");
}

#[test]
fn a_prompt_that_cannot_fit_is_not_sent() {
    let backend = model(0);
    let server = limited(
        &backend,
        r#"tokens-per-minute="1" estimate-prompt-tokens="true""#,
    );

    chat(&server).expect(429);

    assert_eq!(backend.connections(), 0);
}

#[test]
fn tokens_do_not_share_a_counter_with_calls() {
    let calls = r#"<rate-limit-by-key counter-key="@(context.Subscription.Id)" calls="5" renewal-period="60" />"#;
    let policy = inbound(&format!("{calls}{}", limit(r#"tokens-per-minute="1000""#)));
    let server = Server::start().seed(&model(0).url).under(&policy);
    chat(&server);

    assert_eq!(chat(&server).expect(200).header("ratelimit-remaining"), "3");
}

#[test]
fn a_reply_too_large_to_buffer_is_counted_as_it_passes() {
    let server = Builder::new()
        .args("--max-buffered-body 1024")
        .start()
        .seed(&model(200_000).url);
    let server = server.under(&inbound(&limit(r#"tokens-per-minute="100""#)));

    assert!(chat(&server).expect(200).text.len() > 200_000);

    chat(&server).expect(429);
}

#[test]
fn a_backends_refusal_costs_no_tokens() {
    let server = limited(
        &Backend::counting("429 Too Many Requests"),
        r#"tokens-per-minute="100""#,
    );

    chat(&server).expect(429);

    assert_eq!(reported_tokens(&server), 0);
}

#[test]
fn the_usage_that_the_gateway_asks_for_is_kept_from_the_client() {
    let (backend, accept) = Backend::manual();
    let server = limited(&backend, r#"tokens-per-minute="100""#);
    let (mut client, mut backend, sent) = start_stream(&server, accept);
    assert!(
        sent.contains(r#""stream_options":{"include_usage":true}"#),
        "{sent}"
    );
    assert!(sent.contains("12345678901234567890123"), "{sent}");

    let (start, end) = USAGE.split_at(30);
    backend.send(&[chunk(start), chunk(end), chunk("data: [DONE]\n\n")].concat());

    assert_eq!(client.chunk().unwrap(), "data: [DONE]\n\n");
    chat(&server).expect(429);
}

#[test]
fn a_client_that_leaves_just_before_the_usage_is_charged_it() {
    let (backend, accept) = Backend::manual();
    let server = limited(&backend, r#"tokens-per-minute="100""#);
    let (client, mut backend, _) = start_stream(&server, accept);

    drop(client);
    std::thread::sleep(std::time::Duration::from_millis(700));
    backend.send(&[chunk(USAGE), chunk("")].concat());

    assert_eq!(reported_tokens(&server), 100);
}

#[test]
fn a_stream_that_is_left_early_is_charged_an_estimate() {
    let (backend, accept) = Backend::manual();
    let server = limited(&backend, r#"tokens-per-minute="3""#);
    let (client, _backend, _) = start_stream(&server, accept);

    drop(client);

    assert_eq!(reported_tokens(&server), 3);
    chat(&server).expect(429);
}

#[test]
fn the_metric_has_its_dimensions() {
    let emit = r#"<azure-openai-emit-token-metric namespace="ai"><dimension name="Subscription ID" /></azure-openai-emit-token-metric>"#;
    let server = Server::start().seed(&model(0).url).under(&inbound(emit));

    chat(&server).expect(200);

    let series = r#"keygate_policy_metric_total{namespace="ai",name="Prompt Tokens",dimension_subscription_id="s"}"#;
    assert_eq!(server.metric(series), 70.0);
}

#[test]
#[ignore = "needs PostgreSQL and Redis"]
fn the_nodes_share_a_minutes_tokens() {
    let [first, second] = nodes(
        &cluster().env("KEYGATE_REDIS_URL", &redis_url()),
        &limit(r#"tokens-per-minute="100""#),
    );
    first.change("/apis/a", json!({"serviceUrl": model(0).url}));

    chat(&first).expect(200);

    chat(&second).expect(429);
}
