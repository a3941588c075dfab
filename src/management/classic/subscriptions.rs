//! What subscriptions have beyond the common methods.

use actix_web::HttpResponse;
use actix_web::http::{Method, StatusCode};

use super::entities::writable;
use crate::domain::Result;
use crate::domain::key::{KeyStorage, Slot};
use crate::domain::subscription::{Subscription, SubscriptionView};
use crate::management::openapi::Description;
use crate::management::reply::tagged;
use crate::management::request::Request;
use crate::management::route::Route;
use crate::odata::Page;
use crate::service::LimitUsage;

pub const REGENERATIONS: [(&str, Slot); 2] =
    [("regeneratePrimaryKey", Slot::Primary), ("regenerateSecondaryKey", Slot::Secondary)];

pub fn routes() -> Vec<Route> {
    let regeneration = |(action, slot): (&str, Slot)| {
        let description = Description::new("Subscriptions", format!("Replace the {slot} key"))
            .query("gracePeriod", "How long the old key still works, as an ISO 8601 duration.")
            .empty(204, "Replaced")
            .json::<SubscriptionView>(200);
        Route::new(Method::POST, format!("/subscriptions/{{sid}}/{action}"), move |request| {
            regenerate(request, slot)
        })
        .described(description)
    };
    let description = Description::new("Subscriptions", "Show each limit, what is used, and when it renews")
        .collection::<LimitUsage>();
    let usage = Route::new(Method::GET, "/subscriptions/{sid}/usage", usage).described(description);
    REGENERATIONS.into_iter().map(regeneration).chain([usage]).collect()
}

pub async fn regenerate(mut request: Request, slot: Slot) -> Result<HttpResponse> {
    let id = writable::<Subscription>(&request)?;
    request.refuse_other_query(&["gracePeriod"])?;
    request.no_body().await?;
    let stored = request
        .service()
        .regenerate_key(&request.actor, id, slot, request.query_parsed("gracePeriod")?)
        .await?;
    Ok(match request.service().key_storage() {
        KeyStorage::Encrypted => tagged(StatusCode::NO_CONTENT, stored.version).finish(),
        // The only time that the new key is shown.
        KeyStorage::Hashed => tagged(StatusCode::OK, stored.version).json(&stored),
    })
}

async fn usage(request: Request) -> Result<HttpResponse> {
    let items = request.service().usage(&request.actor, request.target()).await?;
    Ok(request.reply_page(Page::whole(items)))
}
