//! Webhook subscriptions, and the delivery engine behind them.

use crate::support::*;

const HOOKS: &str = "/api/v1.0/subscriptions";

fn notifying(flags: &str) -> Server {
    Builder::new()
        .args(LOCAL_NOTIFICATIONS)
        .args(flags)
        .start()
        .seed("http://127.0.0.1:1")
}

fn try_hook(client: &Client, url: &str, resource: &str) -> Reply {
    client.send(
        "POST",
        HOOKS,
        json!({"notificationUrl": url, "resource": resource, "clientState": "blue"}).to_string(),
    )
}

/// Returns its path.
pub fn hook(client: &Client, receiver: &Receiver, resource: &str) -> String {
    format!(
        "{HOOKS}/{}",
        try_hook(client, &receiver.url, resource).expect(201).json()["subscriptionId"]
            .as_str()
            .unwrap()
    )
}

fn summary(entries: &[Value]) -> Vec<String> {
    entries
        .iter()
        .map(|entry| {
            format!(
                "{} {}",
                entry["changeType"].as_str().unwrap(),
                entry["resource"].as_str().unwrap()
            )
        })
        .collect()
}

#[test]
fn a_subscription_is_read_renewed_and_deleted_under_its_tag() {
    let (server, receiver) = (notifying(""), Receiver::start());
    let created = try_hook(&server, &receiver.url, "/users")
        .expect(201)
        .json();
    assert!(
        created["signingSecret"]
            .as_str()
            .unwrap()
            .starts_with("whsec_")
    );
    let (id, tag) = (
        created["subscriptionId"].as_str().unwrap(),
        created["@odata.etag"].as_str().unwrap(),
    );
    for key in [
        format!("('{id}')"),
        format!("({id})"),
        format!("(%27{id}%27)"),
        format!("/{id}"),
    ] {
        let read = server.read(&format!("{HOOKS}{key}"));
        assert!(
            read["clientState"] == "blue"
                && read["@odata.etag"] == tag
                && read.get("signingSecret").is_none()
        );
    }
    let (path, tagged) = (format!("{HOOKS}/{id}"), server.with("If-Match", tag));
    server
        .send("PATCH", &path, "{}")
        .refused(400, "BadRequest_InvalidToken");
    tagged
        .patch(&path, json!({"clientState": "x".repeat(2049)}))
        .refused(400, "2048");
    let renewed = tagged
        .patch(&path, server.get(HOOKS).items().remove(0))
        .expect(200)
        .json();
    assert!(renewed["expirationDateTime"].as_str() > created["expirationDateTime"].as_str());
    tagged.delete(&path).expect(412);
    server.delete(&path).expect(204);
    server.get(&path).expect(404);
    assert_eq!(
        server
            .get("/api/v1.0/webhookSupportedResources")
            .items()
            .len(),
        6
    );
}

#[test]
fn a_failed_handshake_says_why_and_changes_nothing() {
    let (server, receiver) = (
        notifying("--webhook-handshake-timeout 1s --webhook-max-subscriptions 2"),
        Receiver::start(),
    );
    let path = hook(&server, &receiver, "/users");
    let before = server.read(HOOKS);
    let answering = |reply: String| {
        Backend::scripted(move |mut wire| drop((wire.message(), wire.send(&reply), wire.rest())))
            .url
    };
    for (url, cause) in [
        (
            answering(
                "HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 7\r\n\r\nprivate".into(),
            ),
            "not the validationToken",
        ),
        (
            answering(format!(
                "HTTP/1.1 307 Moved\r\nLocation: {}\r\nConnection: close\r\nContent-Length: 0\r\n\r\n",
                receiver.url
            )),
            "307",
        ),
        (
            answering(format!("HTTP/1.1 200 OK\r\n\r\n{}", "x".repeat(10_000))),
            "not the validationToken",
        ),
        (answering(String::new()), "timed out"),
        ("http://127.0.0.1:1/".into(), "refused"),
    ] {
        assert!(
            !try_hook(&server, &url, "/users")
                .refused(400, cause)
                .text
                .contains("private")
        );
        server
            .patch(&path, json!({"notificationUrl": url}))
            .refused(400, cause);
    }
    for resource in [
        "/tokens",
        "/api/v2.0/users",
        "/users?$top=1",
        "/products/none/subscriptions",
        "companies(1)/users",
    ] {
        try_hook(&server, &receiver.url, resource).expect(400);
    }
    assert_eq!(server.read(HOOKS), before);
    hook(&server, &receiver, "/apis");
    try_hook(&server, &receiver.url, "/apis").refused(400, "limit of 2");
}

#[test]
fn by_default_only_public_https_is_called() {
    let backend = Backend::echo();
    let port = backend.url.rsplit(':').next().unwrap();
    let server = Server::start();
    try_hook(&server, &backend.url, "/users").refused(400, "must be https");
    for host in ["127.0.0.1", "localhost", "2130706433", "[::ffff:127.0.0.1]"] {
        try_hook(&server, &format!("https://{host}:{port}/"), "/users")
            .refused(400, "--webhook-allow");
    }
    assert_eq!(backend.connections(), 0);
}

#[test]
#[cfg(debug_assertions)]
fn one_batch_per_url_merges_updates_and_keeps_the_links_form() {
    let (server, receiver) = (notifying("--webhook-delay 1h"), Receiver::start());
    for resource in [
        "/subscriptions",
        &format!("{}/api/v1.0/users/U/subscriptions", server.url),
        "api/v1.0/users",
    ] {
        hook(&server, &receiver, resource);
    }
    server.subscribe("a b", "/apis");
    for body in [
        json!({"name": "1"}),
        json!({"userId": "u"}),
        json!({"name": "2"}),
    ] {
        server.change("/subscriptions/a b", body);
    }
    server.delete("/subscriptions/s").expect(204);
    server.add_user("v");
    server.advance(HOUR);
    let mut entries = summary(&receiver.await_entries(7));
    entries.sort_unstable();
    let full = format!("{}/subscriptions", server.url);
    let expected = [
        "created /subscriptions/a%20b".to_owned(),
        format!("created {full}/a%20b"),
        "created users/v".into(),
        "deleted /subscriptions/s".into(),
        format!("deleted {full}/s"),
        "updated /subscriptions/a%20b".into(),
        format!("updated {full}/a%20b"),
    ];
    assert_eq!(entries, expected);
    let [(head, body, _)] = &receiver.requests()[..] else {
        panic!("more than one batch")
    };
    assert!(
        head.header("webhook-signature").split(' ').count() == 3
            && body["value"][0]["clientState"] == "blue"
            && !body.to_string().contains("key-of")
    );
}

#[test]
fn more_than_a_hundred_entries_become_a_collection() {
    let (server, receiver) = (notifying("--webhook-delay 10ms"), Receiver::start());
    std::thread::sleep(std::time::Duration::from_millis(60));
    hook(&server, &receiver, "/products/p/subscriptions");
    let import = |ids: std::ops::Range<usize>| {
        let subscriptions: Vec<_> = ids
            .map(|n| json!({"id": format!("n{n}"), "productId": "p"}))
            .collect();
        server
            .send(
                "POST",
                "/import",
                json!({"subscriptions": subscriptions}).to_string(),
            )
            .expect(200);
    };
    import(0..100);
    assert!(
        receiver
            .await_entries(100)
            .iter()
            .all(|entry| entry["changeType"] == "created")
    );
    std::thread::sleep(std::time::Duration::from_millis(60));
    import(100..201);
    let collection = receiver.await_entries(101).remove(100);
    assert_eq!(
        [
            &collection["changeType"],
            &server.read(collection["resource"].as_str().unwrap())["count"]
        ],
        [&json!("collection"), &json!(101)]
    );
    server
        .delete("/products/p?deleteSubscriptions=true")
        .expect(204);
    assert_eq!(
        summary(&receiver.await_entries(102)[101..]),
        ["collection /products/p/subscriptions"]
    );
}

#[test]
fn passing_failures_are_retried_across_kill_9_and_delay_nobody_else() {
    let (server, [failing, silent, healthy]) = (
        notifying("--webhook-delay 10ms"),
        [0; 3].map(|_| Receiver::start()),
    );
    [&failing, &silent, &healthy]
        .into_iter()
        .for_each(|receiver| drop(hook(&server, receiver, "/users")));
    failing.answer(503);
    silent.answer(0);
    server.add_user("v");
    eventually("each has been tried", || {
        failing.requests().len() >= 2 && silent.requests().len() == 1
    });
    server.add_user("w");
    healthy.await_entries(2);
    let attempts = &server.filtered("/events/deliveries", "failures gt 0")[0];
    assert_eq!(
        [&attempts["state"], &attempts["attempts"][0]["status"]],
        [&json!("pending"), &json!(503)]
    );

    let builder = server.crash();
    [&failing, &silent]
        .into_iter()
        .for_each(|receiver| receiver.answer(200));
    let _server = builder.start();
    for receiver in [&failing, &silent] {
        assert_eq!(
            summary(&receiver.await_entries(2)),
            ["created /users/v", "created /users/w"]
        );
        let ids: Vec<_> = receiver
            .requests()
            .iter()
            .map(|(head, ..)| head.header("webhook-id"))
            .collect();
        assert!(ids[0] == ids[1] && Some(&ids[0]) != ids.last());
    }
}

#[test]
fn a_lasting_failure_deletes_the_subscription_and_can_be_sent_again() {
    let server = notifying("--webhook-delay 10ms --webhook-retry-window 500ms");
    for (status, reason) in [
        (410, "the receiver answered 410"),
        (302, "the receiver answered 302"),
        (429, "gave up after 4 attempts"),
    ] {
        let receiver = Receiver::start();
        let path = hook(&server, &receiver, "/users");
        receiver.answer(status);
        server.change("/users/u", json!({}));
        eventually("it is deleted", || server.get(&path).status == 404);
        let deletion = server
            .filtered(
                "/audit",
                &format!("resource eq '{path}' and action eq 'deleted'"),
            )
            .remove(0);
        assert!(
            deletion["reason"].as_str().unwrap().starts_with(reason),
            "{deletion}"
        );

        receiver.answer(200);
        server
            .post(&format!(
                "/events/deliveries/{}/resend",
                receiver.requests()[0].0.header("webhook-id")
            ))
            .expect(202);
        assert_eq!(summary(&receiver.await_entries(1)), ["updated /users/u"]);
    }
}

#[test]
fn a_new_url_gets_what_the_old_one_never_took() {
    let (server, [old, new]) = (
        notifying("--webhook-delay 10ms"),
        [0; 2].map(|_| Receiver::start()),
    );
    let path = hook(&server, &old, "/users");
    old.answer(500);
    server.add_user("v");
    eventually("it has been tried", || !old.requests().is_empty());
    server
        .patch(&path, json!({"notificationUrl": new.url}))
        .expect(200);
    assert_eq!(summary(&new.await_entries(1)), ["created /users/v"]);
    eventually("the old delivery is dropped", || {
        server
            .filtered("/events/deliveries", "state eq 'dropped'")
            .len()
            == 1
    });
}

#[test]
#[cfg(debug_assertions)]
fn subscribers_see_only_their_own_and_lose_them_with_their_token_or_with_time() {
    let (server, receiver) = (notifying("--webhook-delay 10ms"), Receiver::start());
    let [one, other] =
        ["one", "other"].map(|name| server.issue_token(name, json!({"role": "subscriber"})));
    let paths = [&one, &other].map(|client| hook(client, &receiver, "/users"));
    other.get(&paths[0]).expect(404);
    other.delete(&paths[0]).expect(404);
    let audited = |client: &Client| client.filtered("/audit", "entityType eq 'webhook'").len();
    assert_eq!(
        [
            other.get(HOOKS).items().len(),
            audited(&other),
            audited(&server)
        ],
        [1, 1, 2]
    );
    assert!(!server.get("/audit").text.contains("blue"));

    server.delete("/tokens/one").expect(204);
    server.add_user("v");
    assert!(
        paths[1].ends_with(
            receiver.await_entries(1)[0]["subscriptionId"]
                .as_str()
                .unwrap()
        )
    );
    assert!(
        server
            .issue_token("one", json!({"role": "subscriber"}))
            .get(HOOKS)
            .items()
            .is_empty()
    );
    server.advance(3 * DAY);
    other.get(&paths[1]).expect(404);
    eventually("the lapse is recorded", || {
        server.get("/audit").text.contains("not renewed in time")
    });
    assert_eq!(receiver.entries().len(), 1);
}

#[test]
fn a_passed_handshake_ends_the_wait_for_a_retry() {
    let builder = Builder::new().args(
        "--webhook-allow 127.0.0.0/8 --webhook-allow-http --webhook-delay 10ms --webhook-first-retry 1h",
    );
    let (server, receiver) = (builder.start(), Receiver::start());
    let path = hook(&server, &receiver, "/users");
    receiver.answer(503);
    server.add_user("v");
    eventually("it has failed", || {
        !server
            .filtered("/events/deliveries", "failures gt 0")
            .is_empty()
    });
    receiver.answer(200);
    server.patch(&path, json!({})).expect(200);
    assert_eq!(summary(&receiver.await_entries(1)), ["created /users/v"]);
}

#[test]
fn an_unreadable_delivery_holds_up_no_other() {
    let (server, receiver) = (notifying("--webhook-delay 10ms"), Receiver::start());
    hook(&server, &receiver, "/users");
    receiver.answer(503);
    server.add_user("v");
    eventually("it has been tried", || !receiver.requests().is_empty());
    let builder = server.stop();
    builder.run_sql("UPDATE deliveries SET pk = 'other'");
    receiver.answer(200);
    let server = builder.start();
    server.add_user("w");
    assert_eq!(summary(&receiver.await_entries(1)), ["created /users/w"]);
    assert_eq!(
        server
            .filtered("/events/deliveries", "state eq 'failed'")
            .len(),
        1
    );
}

#[test]
fn a_change_to_a_products_limits_or_apis_updates_the_product() {
    let (server, receiver) = (
        Builder::new()
            .args(LOCAL_NOTIFICATIONS)
            .start()
            .seed("http://127.0.0.1:1"),
        Receiver::start(),
    );
    hook(&server, &receiver, "/products");

    server.set_policy(
        "/products/p",
        &inbound(r#"<quota calls="2" renewal-period="0" />"#),
    );
    receiver.await_entries(1);
    server.delete("/products/p/apis/a").expect(204);
    receiver.await_entries(2);
    server
        .delete("/products/p?deleteSubscriptions=true")
        .expect(204);

    assert_eq!(
        summary(&receiver.await_entries(3)),
        [
            "updated /products/p",
            "updated /products/p",
            "deleted /products/p"
        ]
    );
}

#[test]
fn many_webhooks_on_one_url_keep_the_signature_header_small() {
    let (server, receiver) = (
        Builder::new().args(LOCAL_NOTIFICATIONS).start(),
        Receiver::start(),
    );
    for _ in 0..175 {
        hook(&server, &receiver, "/users");
    }

    server.add_user("u");

    assert_eq!(receiver.await_entries(175).len(), 175);
    for (head, ..) in receiver.requests() {
        assert!(head.header("webhook-signature").len() < 4000);
    }
}
