//! Filtered event subscriptions, in Mastercard's shapes, and the deliveries of both front ends.

mod common;
mod notifications;
mod subjects;
mod subscriptions;

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use serde_json::json;

use super::error::HttpError;
use super::route::Route;

pub const PREFIX: &str = "/events";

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
