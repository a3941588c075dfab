//! What a developer cannot gain by subscribing again, and what an approval gives.

use crate::support::*;

const QUOTA: &str = r#"<quota calls="2" renewal-period="2592000" />"#;

fn developer(server: &Server, user: &str) -> Client {
    server.add_user(user);
    server.issue_token(user, json!({"role": "developer", "userId": user}))
}

fn request(developer: &Client, id: &str) -> Reply {
    developer.put(&format!("/subscriptions/{id}"), json!({"productId": "p"}))
}

#[test]
fn of_many_requests_at_once_for_a_quota_one_is_active() {
    let server = Server::seeded();
    server.set_policy("/products/p", &inbound(QUOTA));
    let developer = developer(&server, "d");

    let states = in_parallel(10, |number| {
        request(&developer, &format!("d{number}")).json()["state"].clone()
    });

    assert_eq!(states.iter().filter(|state| *state == "active").count(), 1);
    assert_eq!(
        states.iter().filter(|state| *state == "submitted").count(),
        9
    );
}

#[test]
fn a_second_trial_needs_approval() {
    let server = Server::seeded();
    server.change("/products/p", json!({"subscriptionPeriod": "P7D"}));
    let developer = developer(&server, "d");

    assert_eq!(request(&developer, "first").json()["state"], "active");
    assert_eq!(request(&developer, "second").json()["state"], "submitted");
}

#[test]
fn a_subscriptions_limit_says_how_many_need_no_approval() {
    let server = Server::seeded();
    server.set_policy("/products/p", &inbound(QUOTA));
    server.change("/products/p", json!({"subscriptionsLimit": 2}));
    let developer = developer(&server, "d");

    assert_eq!(request(&developer, "first").json()["state"], "active");
    assert_eq!(request(&developer, "second").json()["state"], "active");
    request(&developer, "third").expect(400);
}

#[test]
fn a_deleted_customers_id_cannot_be_taken() {
    for deletion in ["/subscriptions/s", "/users/u?deleteSubscriptions=true"] {
        let server = Server::seeded();
        let developer = developer(&server, "d");

        server.delete(deletion).expect(204);

        request(&developer, "S").expect(404);
        server.subscribe("s", "/apis");
    }
}

#[test]
fn a_developer_may_take_an_id_of_their_own_again() {
    let server = Server::seeded();
    let developer = developer(&server, "d");
    request(&developer, "mine").expect(201);

    server.delete("/subscriptions/mine").expect(204);

    request(&developer, "mine").expect(201);
}

#[test]
#[cfg(debug_assertions)]
fn a_request_approved_after_its_period_gets_the_period_from_then() {
    let server = Server::seeded();
    server.change(
        "/products/p",
        json!({"subscriptionPeriod": "P7D", "approvalRequired": true}),
    );
    let key = request(&developer(&server, "d"), "late").json()["primaryKey"]
        .as_str()
        .unwrap()
        .to_owned();
    server.advance(10 * DAY);

    server.change("/subscriptions/late", json!({"state": "active"}));

    server.advance(7 * DAY - HOUR);
    server.call(&key).expect(200);
    server.advance(2 * HOUR);
    server.call(&key).expect(401);
}

#[test]
fn a_request_whose_own_date_has_passed_is_not_approved_into_a_dead_key() {
    let server = Server::seeded();
    server.create(
        "/subscriptions/late",
        json!({"productId": "p", "expirationDate": "2020-01-01"}),
    );

    server
        .patch("/subscriptions/late", json!({"state": "active"}))
        .refused(409, "expirationDate");
    server.change(
        "/subscriptions/late",
        json!({"state": "active", "expirationDate": null}),
    );
}
