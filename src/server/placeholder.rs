//! What answers on a listener while the node is slow to start or to stop.

use std::pin::pin;
use std::time::Duration;

use actix_server::ServerHandle;
use actix_web::http::header;
use actix_web::{App, HttpRequest, HttpResponse, web};
use futures_util::future::join_all;
use serde_json::json;
use tokio::time::{sleep, timeout};

use crate::gateway::STATUS_PATH;
use crate::net::{Listener, Timeouts};

/// A connection waits this long for the real server, so a usual start refuses nobody.
const DELAY: Duration = Duration::from_secs(1);
/// The time that a connection which was just accepted gets to send its request.
const SETTLING_TIME: Duration = Duration::from_millis(500);

pub struct PlaceholderServer<'a> {
    /// `starting` or `stopping`.
    pub status: &'static str,
    pub gateway: Option<&'a Listener>,
    pub management: &'a Listener,
    pub timeouts: Timeouts,
}

impl PlaceholderServer<'_> {
    /// Serves for as long as `work` runs, if that is long.
    pub async fn during<T>(self, work: impl Future<Output = T>) -> std::io::Result<T> {
        let mut work = pin!(work);
        if let Ok(value) = timeout(DELAY, &mut work).await {
            return Ok(value);
        }

        let status = self.status;
        let management = move || {
            App::new().default_service(web::to(move |request| answer_management(request, status)))
        };
        let mut servers = vec![
            self.management
                .try_clone()?
                .serve(1, self.timeouts, management)?,
        ];

        if let Some(gateway) = self.gateway {
            let app = || App::new().default_service(web::to(answer_caller));
            servers.push(gateway.try_clone()?.serve(1, self.timeouts, app)?);
        }

        let mut handles = Vec::new();
        for server in servers {
            handles.push(server.handle());
            tokio::spawn(server);
        }
        tracing::info!(
            gateway = self.gateway.map(Listener::url),
            management = self.management.url(),
            "still {status}"
        );

        let value = work.await;
        join_all(handles.into_iter().map(hand_over)).await;
        Ok(value)
    }
}

/// Answers the connections that the server has taken. Later ones wait in the backlog for the next server.
async fn hand_over(server: ServerHandle) {
    // A stop drops the connections that have not reached a worker or sent their request yet.
    server.pause().await;
    sleep(SETTLING_TIME).await;

    drop(timeout(DELAY, server.stop(true)).await);
}

async fn answer_management(request: HttpRequest, status: &'static str) -> HttpResponse {
    match request.path() {
        "/healthz" => HttpResponse::Ok().json(json!({"status": "ok"})),
        "/readyz" => not_ready(status),
        _ => {
            let message = format!("This node is {status}. Try again shortly.");
            unavailable(
                json!({"error": {"code": "ServiceUnavailable", "message": message, "details": null}}),
            )
        }
    }
}

async fn answer_caller(request: HttpRequest) -> HttpResponse {
    if request.path() == STATUS_PATH {
        return not_ready("starting");
    }

    unavailable(
        json!({"statusCode": 503, "message": "The gateway is starting. Try again shortly."}),
    )
}

fn not_ready(status: &str) -> HttpResponse {
    unavailable(json!({"status": status, "stalenessSeconds": 0.0}))
}

fn unavailable(body: serde_json::Value) -> HttpResponse {
    HttpResponse::ServiceUnavailable()
        .insert_header((header::RETRY_AFTER, "1"))
        .force_close()
        .json(body)
}
