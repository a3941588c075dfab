//! Whether a balancer should send requests to this node.

use std::time::Duration;

use http::{HeaderValue, StatusCode, header};
use serde::Serialize;
use utoipa::ToSchema;

use super::state::{Gateway, Phase};
use crate::net::{Body, Response};

/// Where Azure's gateways answer a balancer's probe.
pub const STATUS_PATH: &str = "/status-0123456789abcdef";

/// The index is checked twice a second, so this is several checks missed.
const STALE_AFTER: Duration = Duration::from_secs(2);

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Readiness {
    /// `ready`, `stale` (serving from memory), `refusing` (past --max-staleness), `starting` or `stopping`.
    status: &'static str,
    staleness_seconds: f64,
}

impl Gateway {
    pub fn readiness(&self) -> (StatusCode, Readiness) {
        let staleness = self.staleness();
        let (code, status) = if self.phase() != Phase::Serving {
            (StatusCode::SERVICE_UNAVAILABLE, "stopping")
        } else if self.is_failing_closed() {
            (StatusCode::SERVICE_UNAVAILABLE, "refusing")
        } else if staleness > STALE_AFTER {
            (StatusCode::OK, "stale")
        } else {
            (StatusCode::OK, "ready")
        };

        let staleness_seconds = staleness.as_millis() as f64 / 1000.0;
        (
            code,
            Readiness {
                status,
                staleness_seconds,
            },
        )
    }

    pub(super) fn status_response(&self) -> Response {
        let (status, readiness) = self.readiness();
        let body = serde_json::to_vec(&readiness).unwrap_or_default();

        let mut response = Response {
            status,
            body: Body::Full(body.into()),
            ..Response::default()
        };
        response.headers.append(
            header::CONTENT_TYPE,
            HeaderValue::from_static("application/json"),
        );
        response
            .headers
            .append(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
        response
    }
}
