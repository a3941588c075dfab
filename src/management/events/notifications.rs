//! `/events/notifications` and `/events/deliveries`.

use actix_web::HttpResponse;
use actix_web::http::Method;
use serde::Serialize;
use utoipa::ToSchema;

use super::common::{describe, paged, paging};
use crate::domain::notifications::Delivery;
use crate::domain::notifications::Notification;
use crate::domain::{Error, Result, Timestamp};
use crate::management::request::Request;
use crate::management::route::Route;
use crate::notify::NotificationQuery;
use crate::service::require_subscriber;

pub fn routes() -> Vec<Route> {
    let pulling = paged(describe("Pull your notifications, oldest first"))
        .required_query("start", "2026-01-01T00:00:00Z")
        .required_query("end", "2036-01-01T00:00:00Z")
        .query("subscription_name", "Names, separated by commas.")
        .query("subject", "A subject type.")
        .query("push_status", "Statuses, separated by commas.");
    vec![
        Route::new(Method::GET, "/events/notifications", pull)
            .described(pulling.json::<Pulled>(200)),
        Route::new(Method::GET, "/events/deliveries", deliveries).described(
            describe("List webhook and push deliveries, with their attempts").list::<Delivery>(),
        ),
        Route::new(Method::GET, "/events/deliveries/{id}", delivery)
            .described(describe("Read one delivery").json::<Delivery>(200)),
        Route::new(Method::POST, "/events/deliveries/{id}/resend", resend)
            .described(describe("Send a delivery again").empty(202, "It will be tried now")),
    ]
}

#[derive(Serialize, ToSchema)]
struct Pulled {
    count: usize,
    offset: i64,
    limit: i64,
    total: i64,
    notifications: Vec<Notification>,
}

async fn pull(request: Request) -> Result<HttpResponse> {
    require_subscriber(&request.actor)?;
    let time = |name| {
        request
            .query_parsed::<Timestamp>(name)?
            .ok_or_else(|| Error::invalid(name, "is required: an ISO 8601 date and time"))
    };

    let several = |wanted: &str| -> Vec<String> {
        let given = request
            .query
            .iter()
            .filter(|(name, _)| name.eq_ignore_ascii_case(wanted))
            .flat_map(|(_, values)| values.split(','));
        given
            .map(|value| value.trim().replace('\0', " "))
            .filter(|value| !value.is_empty())
            .take(1000)
            .collect()
    };

    let status = |text: String| {
        text.parse()
            .map_err(|reason| Error::invalid("push_status", reason))
    };
    let (start, end, (offset, limit)) = (time("start")?, time("end")?, paging(&request, 200)?);
    if end < start {
        return Err(Error::invalid("end", "must not be before 'start'"));
    }

    let statuses = several("push_status")
        .into_iter()
        .map(status)
        .collect::<Result<_>>()?;
    let pull = NotificationQuery {
        start,
        end,
        subscription_names: several("subscription_name"),
        subjects: several("subject"),
        statuses,
        offset,
        limit,
    };
    let (notifications, total) = request.notifier().pull(&request.actor, pull).await?;

    Ok(HttpResponse::Ok().json(Pulled {
        count: notifications.len(),
        offset,
        limit,
        total,
        notifications,
    }))
}

async fn deliveries(request: Request) -> Result<HttpResponse> {
    Ok(request.respond_page(
        request
            .notifier()
            .deliveries(&request.actor, request.list_query()?)
            .await?,
    ))
}

async fn delivery(request: Request) -> Result<HttpResponse> {
    Ok(HttpResponse::Ok().json(
        request
            .notifier()
            .delivery(&request.actor, &request.target())
            .await?,
    ))
}

async fn resend(request: Request) -> Result<HttpResponse> {
    request
        .notifier()
        .resend(&request.actor, request.target())
        .await?;
    Ok(HttpResponse::Accepted().finish())
}
