//! What subscriptions have beyond the common methods.

use actix_web::HttpResponse;
use actix_web::http::Method;

use crate::domain::Result;
use crate::domain::inspector::LimitUsage;
use crate::domain::key::Slot;
use crate::domain::subscription::SubscriptionView;
use crate::management::common::{REGENERATIONS, regenerate};
use crate::management::description::Description;
use crate::management::request::Request;
use crate::management::route::Route;
use crate::odata::Page;

pub fn routes() -> Vec<Route> {
    let regeneration = |(action, slot): (&str, Slot)| {
        let description = Description::new("Subscriptions", format!("Replace the {slot} key"))
            .query(
                "gracePeriod",
                "How long the old key still works, as an ISO 8601 duration.",
            )
            .empty(204, "Replaced")
            .json::<SubscriptionView>(200);
        Route::new(
            Method::POST,
            format!("/subscriptions/{{sid}}/{action}"),
            move |request| regenerate(request, slot),
        )
        .described(description)
    };
    let description = Description::new(
        "Subscriptions",
        "Show each limit, what is used, and when it renews",
    )
    .collection::<LimitUsage>();
    let usage = Route::new(Method::GET, "/subscriptions/{sid}/usage", usage).described(description);
    REGENERATIONS
        .into_iter()
        .map(regeneration)
        .chain([usage])
        .collect()
}

async fn usage(request: Request) -> Result<HttpResponse> {
    let items = request
        .service()
        .usage(&request.actor, request.target())
        .await?;
    Ok(request.respond_page(Page::whole(items)))
}
