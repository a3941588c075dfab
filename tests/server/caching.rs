//! The cache of responses, and that of values.

use crate::cluster::{cluster, nodes, redis_url};
use crate::support::*;

const SHARED: &str =
    r#"<cache-lookup vary-by-developer="false" vary-by-developer-groups="false" />"#;
const STORE_OR_ANSWER: &str = r#"<cache-lookup-value key="k" variable-name="v" />
    <choose><when condition="@(context.Request.Method == "DELETE")"><cache-remove-value key="k" /></when>
    <when condition="@(context.Variables.ContainsKey("v"))">
        <return-response><set-status code="@((int)context.Variables["v"] + 1)" /></return-response>
    </when>
    <otherwise><cache-store-value key="k" value="@(201)" duration="600" /></otherwise></choose>"#;

/// The backend gives each request's number. Returns the key of a second subscriber too.
fn caching(lookup: &str, response: &'static str) -> (Server, String) {
    let policy = sections(&[
        ("inbound", lookup),
        ("outbound", r#"<cache-store duration="600" />"#),
    ]);
    let server = Server::start()
        .seed(&Backend::counting(response).url)
        .under(&policy);
    let other = server.subscribe("other", "/products/p");
    (server, other)
}

fn texts<const N: usize>(server: &Server, keys: [&str; N]) -> [String; N] {
    keys.map(|key| server.call(key).text)
}

#[test]
fn subscribers_share_a_response_only_if_the_policy_says_so() {
    for (lookup, expected) in [
        (SHARED, ["1", "1", "1"]),
        (
            r#"<cache-lookup vary-by-developer="true" />"#,
            ["1", "2", "1"],
        ),
        ("<cache-lookup />", ["1", "2", "1"]),
    ] {
        let (server, other) = caching(lookup, "200 ");

        assert_eq!(texts(&server, [KEY, &other, KEY]), expected, "{lookup}");
    }
}

#[test]
fn a_private_response_is_never_shared() {
    for response in [
        "200 \r\nCache-Control: max-age=9, Private",
        "200 \r\nCache-Control: no-store",
        "200 \r\nSet-Cookie: a=b",
        "200 \r\nVary: X-Subscription-Id",
        "200 \r\nVary: *",
        "404 ",
    ] {
        let (server, other) = caching(SHARED, response);

        assert_eq!(texts(&server, [KEY, &other]), ["1", "2"], "{response}");
    }
}

#[test]
fn a_response_to_credentials_is_kept_only_for_them() {
    let (server, _) = caching(
        &SHARED.replace("/>", r#"allow-private-response-caching="true" />"#),
        "200 ",
    );

    let texts =
        ["one", "other", "one"].map(|token| server.caller(KEY).bearing(token).get("/a/x").text);

    assert_eq!(texts, ["1", "2", "1"]);
}

#[test]
fn the_query_tells_responses_apart() {
    let (server, _) = caching(
        "<cache-lookup><vary-by-query-parameter>q</vary-by-query-parameter></cache-lookup>",
        "200 ",
    );

    let texts = ["q=1", "q=2", "other&q=1"]
        .map(|query| server.caller(KEY).get(&format!("/a/x?{query}")).text);

    assert_eq!(texts, ["1", "2", "1"]);
}

#[test]
fn a_hit_still_passes_the_checks_after_the_lookup() {
    let (server, _) = caching(
        &format!(r#"{SHARED}<rate-limit calls="2" renewal-period="60" />"#),
        "200 ",
    );

    assert_eq!(server.statuses(KEY, 3), [200, 200, 429]);
}

#[test]
fn a_hit_has_its_own_request_id() {
    let (server, _) = caching(SHARED, "200 ");

    assert_ne!(
        server.call(KEY).header("x-request-id"),
        server.call(KEY).header("x-request-id")
    );
}

fn under_sections(inbound: &str, outbound: &str, response: &'static str) -> (Server, String) {
    let (server, other) = caching(SHARED, response);
    let policy = sections(&[("inbound", inbound), ("outbound", outbound)]);
    (server.under(&policy), other)
}

#[test]
fn a_header_that_is_set_after_the_lookup_cannot_be_forged() {
    let naming =
        r#"<set-header name="X-Who"><value>@(context.Subscription.Id)</value></set-header>"#;
    let (server, other) = caching(&format!("{SHARED}{naming}"), "200 \r\nVary: X-Who");

    let replies = [KEY, &other].map(|key| server.caller(key).with("X-Who", "s").get("/a/x").text);

    assert_eq!(replies, ["1", "2"]);
}

#[test]
fn what_outbound_says_of_the_subscriber_is_not_shared() {
    for edit in [
        "<set-header name='X-Who'><value>@(context.Subscription.Id)</value></set-header>",
        "<set-header name='X-Who'><value>@(context.User?.Id.Trim())</value></set-header>",
        "<set-body template='liquid'>{{context.Subscription.Id}}</set-body>",
    ] {
        let outbound = format!("{edit}<cache-store duration='600' />");
        let (server, other) = under_sections(SHARED, &outbound, "200 ");

        let [first, second] = [KEY, &other].map(|key| server.call(key).expect(200).text);

        assert_ne!(first, second, "{edit}");
    }
}

#[test]
fn a_hit_has_each_outbound_edit_once() {
    let append = "<set-body>@(context.Response.Body.As<string>() + \"!\")</set-body>";
    let store = "<cache-store duration='600' />";

    for outbound in [
        format!("<choose><when condition='true'>{store}{append}</when></choose>"),
        format!("<choose><when condition='false'>{store}</when></choose>{append}{store}"),
        format!("{store}{append}"),
    ] {
        let (server, _) = under_sections(SHARED, &outbound, "200 ");

        assert_eq!(texts(&server, [KEY, KEY]), ["1!", "1!"], "{outbound}");
    }
}

#[test]
fn a_request_with_a_body_passes_the_cache_by() {
    let reading = r#"<set-variable name="v" value="@(context.Request.Body.As<string>(true))" />"#;
    let (server, _) = caching(&format!("{reading}{SHARED}"), "200 ");

    let replies = ["a", "b"].map(|body| server.caller(KEY).send("GET", "/a/x", body).text);

    assert_eq!(replies, ["1", "2"]);
}

#[test]
fn the_host_tells_responses_apart() {
    let (server, _) = caching(SHARED, "200 ");

    let replies =
        ["a", "b", "a"].map(|host| server.caller(KEY).with("Host", host).get("/a/x").text);

    assert_eq!(replies, ["1", "2", "1"]);
}

#[test]
fn a_subscribers_own_response_is_not_called_public() {
    let (server, _) = caching(
        r#"<cache-lookup downstream-caching-type="public" />"#,
        "200 ",
    );

    for _miss_then_hit in 0..2 {
        assert!(
            server
                .call(KEY)
                .header("cache-control")
                .starts_with("private")
        );
    }
}

#[test]
fn a_value_comes_back_as_it_was_stored() {
    let server = Server::seeded();

    for (value, read) in [
        ("0.1", "(double)v == 0.1"),
        ("true", "(bool)v"),
        ("5L", "(long)v == 5"),
        (r#"new[] { "a" }"#, r#"((string[])v)[0] == "a""#),
        (
            r#"JObject.Parse("{a:[1]}")"#,
            r#"(int)((JObject)v)["a"][0] == 1"#,
        ),
        ("new DateTime(2020, 1, 2)", "((DateTime)v).Day == 2"),
    ] {
        let statements = format!(
            r#"<cache-store-value key="k" value="@({value})" duration="60" /><cache-lookup-value key="k" variable-name="v" />{}"#,
            answer(&format!(
                r#"@{{ var v = context.Variables["v"]; return {read}; }}"#
            ))
        );
        server.set_policy("/apis/a", &inbound(&statements));

        assert_eq!(server.call(KEY).text, "True", "{value}");
    }
}

#[test]
fn a_value_expires() {
    let server = Server::seeded().under(&inbound(&STORE_OR_ANSWER.replace("600", "2")));
    server.call(KEY).expect(200);

    eventually("it has been found", || server.call(KEY).status == 202);
    eventually("it has expired", || server.call(KEY).status == 200);
}

#[test]
#[ignore = "needs PostgreSQL and Redis"]
fn nodes_share_the_cache_through_redis() {
    let [one, other] = nodes(
        &cluster().env("KEYGATE_REDIS_URL", &redis_url()),
        STORE_OR_ANSWER,
    );

    one.call(KEY).expect(200);
    other.call(KEY).expect(202);

    other.caller(KEY).send("DELETE", "/a/x", "").expect(200);
    one.call(KEY).expect(200);
}
