//! Filtered event subscriptions, in Mastercard's shapes, and the deliveries of both front ends.

mod notifications;
mod subjects;
mod subscriptions;

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use serde_json::json;

use super::error::HttpError;
use super::openapi::Description;
use super::request::Request;
use super::route::Route;
use crate::domain::{Error, Result};

pub const PREFIX: &str = "/events";
const MAX_LIMIT: i64 = 1000;

pub fn routes() -> Vec<Route> {
    [
        subscriptions::routes(),
        notifications::routes(),
        subjects::routes(),
    ]
    .into_iter()
    .flatten()
    .collect()
}

fn describe(summary: &str) -> Description {
    Description::new("Events", summary)
}

/// Mastercard's `Errors`, beside the `error` that every other failure has.
pub fn respond(failure: HttpError) -> HttpResponse {
    let status = failure.status;
    failure.respond_with(|error| {
        let reason = match status {
            StatusCode::BAD_REQUEST | StatusCode::PAYLOAD_TOO_LARGE => "format.invalid",
            StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN => "subscriber.notAllowed",
            StatusCode::NOT_FOUND => "resource.not.found",
            _ => error.code,
        };
        let recoverable = matches!(status, StatusCode::SERVICE_UNAVAILABLE | StatusCode::INSUFFICIENT_STORAGE);
        let entry = json!({"Source": "keygate", "ReasonCode": reason, "Description": error.message, "Recoverable": recoverable, "Details": error.in_words()});
        json!({"Errors": {"Error": [entry]}, "error": error})
    })
}

/// `offset` and `limit`.
fn paging(request: &Request, default_limit: i64) -> Result<(i64, i64)> {
    let number = |name: &str, least: i64, default: i64| {
        let parsed = request
            .query_value(name)
            .map_or(Some(default), |text| text.parse().ok())
            .filter(|number| *number >= least);
        parsed.ok_or_else(|| {
            Error::field(
                name,
                format!("'{name}' must be a whole number, {least} or more."),
            )
        })
    };
    Ok((
        number("offset", 0, 0)?,
        number("limit", 1, default_limit)?.min(MAX_LIMIT),
    ))
}

fn paged(description: Description) -> Description {
    description
        .number("offset", 0, "How many items to pass over.")
        .number("limit", 1, "The page size, 1,000 at most.")
}
