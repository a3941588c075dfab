//! What subscriptions, users, named values and backends have beyond the common methods.

use actix_web::HttpResponse;
use actix_web::http::{Method, StatusCode};
use serde_json::{Value, json};

use super::entities::reading;
use super::location::{ResourceLocation, keys_of};
use super::routing::{describe, route};
use crate::domain::key::Slot;
use crate::domain::named_value::NamedValue;
use crate::domain::subscription::{Subscription, SubscriptionView};
use crate::domain::{Error, Kind, Result};
use crate::management::common::{
    self, GRACE_PERIOD_HELP, RECONNECT_SUMMARY, REGENERATIONS, SIGN_IN_LINK_SUMMARY,
};
use crate::management::request::Request;
use crate::management::response::tagged;
use crate::management::route::Route;

pub fn subscription_routes() -> Vec<Route> {
    let of_user =
        reading::<SubscriptionView>(describe("Subscriptions", "Read one subscription of a user"));
    let secrets = describe("Subscriptions", "Read primaryKey and secondaryKey").json::<Value>(200);
    let mut routes = vec![
        route(
            Method::GET,
            "/users/{uid}/subscriptions/{sid}",
            users_subscription,
            of_user,
        ),
        route(
            Method::POST,
            "/subscriptions/{sid}/listSecrets",
            list_secrets,
            secrets,
        ),
    ];

    for (action, slot) in REGENERATIONS {
        let description = describe("Subscriptions", format!("Replace the {slot} key"))
            .query("gracePeriod", GRACE_PERIOD_HELP)
            .empty(204, "Replaced");
        let path = format!("/subscriptions/{{sid}}/{action}");
        routes.push(route(
            Method::POST,
            &path,
            move |request, _| regenerate(request, slot),
            description,
        ));
    }
    routes
}

pub fn sign_in_link_route() -> Route {
    let description = describe("Users", SIGN_IN_LINK_SUMMARY).json::<Value>(200);
    let handler = |request, _| common::sign_in_link(request);
    route(
        Method::POST,
        "/users/{uid}/generateSsoUrl",
        handler,
        description,
    )
}

pub fn named_value_route() -> Route {
    let description =
        describe("Named values", "Read the value, even a secret one").json::<Value>(200);
    route(
        Method::POST,
        "/namedValues/{id}/listValue",
        list_value,
        description,
    )
}

pub fn reconnect_route() -> Route {
    let description = describe("Backends", RECONNECT_SUMMARY).empty(202, "Accepted");
    let handler = |request, _| common::reconnect(request);
    route(
        Method::POST,
        "/backends/{id}/reconnect",
        handler,
        description,
    )
}

async fn regenerate(request: Request, slot: Slot) -> Result<HttpResponse> {
    common::writable::<Subscription>(&request)?;
    // Its clients take only a 204, which has no room to show a hashed key once.
    request.service().require_readable_keys()?;

    common::regenerate(request, slot).await
}

async fn users_subscription(request: Request, location: ResourceLocation) -> Result<HttpResponse> {
    let stored = request
        .service()
        .get::<Subscription>(&request.actor, request.target())
        .await?;
    if stored.user != request.parameter("uid") {
        return Err(Error::NotFound(Kind::Subscription));
    }

    Ok(
        request.respond_unless_known(stored.version, |mut response| {
            response.json(location.entity(&stored))
        }),
    )
}

async fn list_secrets(request: Request, _: ResourceLocation) -> Result<HttpResponse> {
    let stored = request
        .service()
        .readable_keys(&request.actor, request.target())
        .await?;
    Ok(tagged(StatusCode::OK, stored.version).json(Value::from_iter(keys_of(&stored))))
}

async fn list_value(request: Request, _: ResourceLocation) -> Result<HttpResponse> {
    let stored = request
        .service()
        .reveal::<NamedValue>(&request.actor, request.target())
        .await?;
    Ok(tagged(StatusCode::OK, stored.version).json(json!({"value": stored.value})))
}
