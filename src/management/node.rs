//! What every node serves, whatever its role: health, metrics and forward authentication.

use actix_web::HttpResponse;
use actix_web::http::Method;

use super::description::Description;
use super::request::Request;
use super::route::Route;
use crate::domain::Result;
use crate::gateway::{self, Readiness};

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

async fn readiness(request: Request) -> Result<HttpResponse> {
    let (status, readiness) = request.management().gateway.readiness();
    Ok(HttpResponse::build(status).json(readiness))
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
