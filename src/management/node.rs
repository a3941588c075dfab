//! What every node serves, whatever its role: health, metrics and forward authentication.

use std::sync::atomic::Ordering;
use std::time::Duration;

use actix_web::HttpResponse;
use actix_web::http::{Method, StatusCode};
use serde::Serialize;
use utoipa::ToSchema;

use super::description::Description;
use super::request::Request;
use super::route::Route;
use crate::domain::Result;
use crate::gateway;

/// The index is checked twice a second, so this is several checks missed.
const STALE_AFTER: Duration = Duration::from_secs(2);

pub fn routes() -> Vec<Route> {
    let verify_description =
        Description::new("Node", "Decide on a call that another proxy will carry")
            .header(
                "X-Original-URI",
                "The call's path and query. X-Forwarded-Uri works too.",
            )
            .header(
                "X-Original-Method",
                "The call's method. X-Forwarded-Method works too.",
            )
            .empty(200, "Admitted. The identity headers are set.")
            .other_errors::<serde_json::Value>();
    vec![
        Route::new(Method::GET, "/healthz", health)
            .without_token()
            .described(
                Description::new("Node", "Whether the process is alive")
                    .json::<serde_json::Value>(200),
            ),
        Route::new(Method::GET, "/readyz", readiness)
            .without_token()
            .described(
                Description::new("Node", "Whether to send calls to this node")
                    .json::<Readiness>(200)
                    .json::<Readiness>(503),
            ),
        Route::new(Method::GET, "/metrics", metrics)
            .working_in_outage()
            .described(Description::new("Node", "Prometheus metrics").text(200, "text/plain")),
        Route::new(Method::GET, "/verify", verify)
            .any_method()
            .without_token()
            .described(verify_description),
    ]
}

async fn health(_: Request) -> Result<HttpResponse> {
    Ok(HttpResponse::Ok().json(serde_json::json!({"status": "ok"})))
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Readiness {
    /// `ready`, `stale` (serving from memory), `refusing` (past --max-staleness), `starting` or `stopping`.
    status: &'static str,
    staleness_seconds: f64,
}

async fn readiness(request: Request) -> Result<HttpResponse> {
    let management = request.management();
    let staleness = management.gateway.staleness();
    let (code, status) = match staleness {
        _ if management.is_stopping.load(Ordering::Relaxed) => {
            (StatusCode::SERVICE_UNAVAILABLE, "stopping")
        }
        _ if management.gateway.is_failing_closed() => {
            (StatusCode::SERVICE_UNAVAILABLE, "refusing")
        }
        _ if staleness > STALE_AFTER => (StatusCode::OK, "stale"),
        _ => (StatusCode::OK, "ready"),
    };

    Ok(HttpResponse::build(code).json(Readiness {
        status,
        staleness_seconds: staleness.as_millis() as f64 / 1000.0,
    }))
}

async fn metrics(request: Request) -> Result<HttpResponse> {
    request.actor.require_reader()?;
    Ok(HttpResponse::Ok()
        .content_type("text/plain; version=0.0.4; charset=utf-8")
        .body(request.management().gateway.render_metrics()?))
}

async fn verify(request: Request) -> Result<HttpResponse> {
    Ok(gateway::verify(&request.worker.verifier, &request.http).await)
}
