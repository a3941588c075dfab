//! What subscriptions, users and backends have beyond the common methods.

use actix_web::HttpResponse;
use actix_web::http::Method;
use serde_json::Value;

use crate::domain::Result;
use crate::domain::inspector::{BackendHealth, LimitUsage};
use crate::domain::subscription::SubscriptionView;
use crate::management::common::{
    GRACE_PERIOD_HELP, RECONNECT_SUMMARY, REGENERATIONS, SIGN_IN_LINK_SUMMARY, reconnect,
    regenerate, sign_in_link,
};
use crate::management::description::Description;
use crate::management::request::Request;
use crate::management::route::Route;
use crate::odata::Page;

pub fn subscription_routes() -> Vec<Route> {
    let summary = "Show each limit, what is used, and when it renews";
    let description = Description::new("Subscriptions", summary).collection::<LimitUsage>();
    let mut routes =
        vec![Route::new(Method::GET, "/subscriptions/{sid}/usage", usage).described(description)];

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
