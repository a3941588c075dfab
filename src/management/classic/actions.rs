//! What subscriptions, users and backends have beyond the common methods.

use actix_web::HttpResponse;
use actix_web::http::{Method, StatusCode};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use crate::domain::calls::Calls;
use crate::domain::inspector::{BackendHealth, LimitUsage};
use crate::domain::subscription::SubscriptionView;
use crate::domain::{Entity, Result};
use crate::input;
use crate::management::common::{
    GRACE_PERIOD_HELP, RECONNECT_SUMMARY, REGENERATIONS, SIGN_IN_LINK_SUMMARY, reconnect,
    regenerate, sign_in_link,
};
use crate::management::description::Description;
use crate::management::request::Request;
use crate::management::response::tagged;
use crate::management::route::Route;
use crate::odata::Page;

const IDEMPOTENCY_KEY: &str = "Idempotency-Key";

#[derive(Deserialize, ToSchema)]
struct TopUp {
    calls: i64,
}

/// Where a subscription's prepaid calls stand.
#[derive(Default, Serialize, ToSchema)]
struct Balance {
    /// All that have been bought.
    limit: i64,
    used: i64,
    remaining: i64,
}

pub fn subscription_routes() -> Vec<Route> {
    let summary = "Show each limit, what is used, and when it renews";
    let description = Description::new("Subscriptions", summary).collection::<LimitUsage>();
    let explaining = Description::new(
        "Subscriptions",
        "Show why its calls fail, and some recent ones",
    )
    .json::<Calls>(200);
    let resetting = Description::new("Subscriptions", "Have its quotas count from nothing again")
        .empty(204, "Reset");
    let topping_up = Description::new("Subscriptions", "Add prepaid calls")
        .header(
            IDEMPOTENCY_KEY,
            "A repeat with the same value adds nothing.",
        )
        .takes::<TopUp>()
        .json::<Balance>(200);

    let mut routes = vec![
        Route::new(Method::GET, "/subscriptions/{sid}/usage", usage).described(description),
        Route::new(Method::GET, "/subscriptions/{sid}/calls", calls).described(explaining),
        Route::new(Method::POST, "/subscriptions/{sid}/resetQuota", reset_quota)
            .described(resetting),
        Route::new(Method::POST, "/subscriptions/{sid}/topUp", top_up).described(topping_up),
    ];

    for (action, slot) in REGENERATIONS {
        let description = Description::new("Subscriptions", format!("Replace the {slot} key"))
            .query("gracePeriod", GRACE_PERIOD_HELP)
            .empty(204, "Replaced")
            .json::<SubscriptionView>(200);
        let path = format!("/subscriptions/{{sid}}/{action}");
        routes.push(
            Route::new(Method::POST, path, move |request| regenerate(request, slot))
                .described(description),
        );
    }
    routes
}

pub fn sign_in_link_route() -> Route {
    let description = Description::new("Users", SIGN_IN_LINK_SUMMARY).json::<Value>(200);
    Route::new(Method::POST, "/users/{uid}/generateSsoUrl", sign_in_link).described(description)
}

pub fn backend_routes() -> [Route; 2] {
    let summary = "Show how this node sees the backend, or each member of a pool";
    let seeing = Description::new("Backends", summary).collection::<BackendHealth>();
    let reconnecting = Description::new("Backends", RECONNECT_SUMMARY).empty(202, "Accepted");

    [
        Route::new(Method::GET, "/backends/{id}/health", health).described(seeing),
        Route::new(Method::POST, "/backends/{id}/reconnect", reconnect).described(reconnecting),
    ]
}

async fn health(request: Request) -> Result<HttpResponse> {
    let members = request
        .service()
        .backend_health(&request.actor, request.target())
        .await?;
    Ok(request.respond_page(Page::whole(members)))
}

async fn usage(request: Request) -> Result<HttpResponse> {
    let items = request
        .service()
        .usage(&request.actor, request.target())
        .await?;
    Ok(request.respond_page(Page::whole(items)))
}

async fn calls(request: Request) -> Result<HttpResponse> {
    let calls = request
        .service()
        .calls(&request.actor, request.target())
        .await?;
    Ok(HttpResponse::Ok().json(calls))
}

async fn reset_quota(mut request: Request) -> Result<HttpResponse> {
    request.actor.require_admin()?;
    request.no_body().await?;

    let stored = request
        .service()
        .reset_quota(&request.actor, request.target())
        .await?;
    Ok(tagged(StatusCode::NO_CONTENT, stored.version).finish())
}

async fn top_up(mut request: Request) -> Result<HttpResponse> {
    request.actor.require_admin()?;
    let TopUp { calls } = input::from_object(request.object().await?)?;

    // A key that is not ASCII must not pass for none.
    let key = request.http.headers().get(IDEMPOTENCY_KEY);
    let key = key.map(|key| key.as_bytes().escape_ascii().to_string());

    let service = request.service();
    let stored = service
        .top_up(&request.actor, request.target(), calls, key)
        .await?;

    let usage = service.usage(&request.actor, request.target()).await?;
    let prepaid = usage
        .iter()
        .find(|limit| limit.scope == stored.path() && limit.period.is_none());
    let balance = prepaid.map(|quota| Balance {
        limit: quota.limit,
        used: quota.used,
        remaining: quota.remaining,
    });
    Ok(tagged(StatusCode::OK, stored.version).json(balance.unwrap_or_default()))
}
