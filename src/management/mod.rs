//! The management listener: HTTP in, HTTP out. Shapes and statuses live here, and no rules.

mod arm;
mod catalogue;
mod classic;
mod common;
mod conditions;
mod error;
mod events;
mod node;
mod openapi;
mod reports;
mod request;
mod response;
mod route;
mod webhooks;

use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use actix_web::dev::{ServiceFactory, ServiceRequest, ServiceResponse, fn_service};
use actix_web::http::header::{self, HeaderValue};
use actix_web::{App, HttpResponse};
use ipnet::IpNet;

pub use self::error::HttpError;
pub use self::request::{BodyLimit, Request};
pub use self::route::Route;
use self::route::RouteLookup;
use crate::domain::{Secret, vocabulary};
use crate::gateway::{Gateway, Worker};
use crate::notify::Notifier;
use crate::service::Service;

vocabulary! {
    pub enum NodeRole {
        All = "all",
        /// No management routes but health, metrics and `/verify`.
        Gateway = "gateway",
    }
}

/// What every handler may use.
pub struct Management {
    pub service: Service,
    pub notifier: Notifier,
    pub gateway: Arc<Gateway>,
    /// As developers reach it.
    pub gateway_url: String,
    pub role: NodeRole,
    /// The portal's routes, and the path of a sign-in link among them.
    pub pages: fn() -> Vec<Route>,
    pub sign_in_path: fn(&Secret) -> String,
    pub trusted_proxies: Vec<IpNet>,
    pub client_timeout: Duration,
    pub is_stopping: AtomicBool,
}

/// One worker's share.
struct WorkerState {
    management: Arc<Management>,
    routes: Vec<Route>,
    verifier: Rc<Worker>,
}

fn routes(management: &Management) -> Vec<Route> {
    let mut routes = node::routes();
    if management.role == NodeRole::All {
        routes.extend(
            [own_protocols(), arm::routes(), (management.pages)()]
                .into_iter()
                .flatten(),
        );
    }
    routes
}

/// Those that `/openapi.json` describes, beside the node's.
fn own_protocols() -> Vec<Route> {
    [
        openapi::routes(),
        classic::routes(),
        catalogue::routes(),
        webhooks::routes(),
        events::routes(),
    ]
    .into_iter()
    .flatten()
    .collect()
}

pub fn app(
    management: Arc<Management>,
) -> App<
    impl ServiceFactory<
        ServiceRequest,
        Config = (),
        Response = ServiceResponse,
        Error = actix_web::Error,
        InitError = (),
    >,
> {
    let site = Rc::new(WorkerState {
        routes: routes(&management),
        verifier: Worker::start(management.gateway.clone()),
        management,
    });
    App::new().default_service(fn_service(move |request: ServiceRequest| {
        let site = site.clone();
        async move {
            let (http, payload) = request.into_parts();
            let request = Request::new(site.clone(), http.clone(), payload);
            let mut response = dispatch(&site, request)
                .await
                .unwrap_or_else(|failure| respond(failure, http.path()));
            // Responses hold keys.
            if !response.headers().contains_key(header::CACHE_CONTROL) {
                response
                    .headers_mut()
                    .insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
            }
            response.headers_mut().insert(
                header::X_CONTENT_TYPE_OPTIONS,
                HeaderValue::from_static("nosniff"),
            );
            Ok(ServiceResponse::new(http, response))
        }
    }))
}

/// Each protocol has its own way to spell a failure.
fn respond(failure: HttpError, path: &str) -> HttpResponse {
    match path.to_ascii_lowercase() {
        path if path.starts_with(webhooks::PREFIX) => webhooks::respond(failure),
        path if path.starts_with(events::PREFIX) => events::respond(failure),
        _ => failure.into_response(),
    }
}

async fn dispatch(site: &WorkerState, mut request: Request) -> Result<HttpResponse, HttpError> {
    let found = route::find(&site.routes, request.http.method(), request.http.path());
    // A stranger is not told which routes exist. A gateway node has none to hide.
    let needs_token = match &found {
        RouteLookup::Route(route, _) => route.needs_token,
        RouteLookup::OtherMethods(_) | RouteLookup::Nothing => {
            site.management.role == NodeRole::All
        }
    };
    if matches!(found, RouteLookup::Route(route, _) if route.works_in_outage) {
        request.actor = request
            .service()
            .authenticate_in_outage(request.header(header::AUTHORIZATION))
            .await?;
    } else if needs_token {
        request.authenticate().await?;
    }
    match found {
        RouteLookup::Route(route, parameters) => {
            request.parameters = parameters;
            Ok((route.handler)(request).await?)
        }
        RouteLookup::OtherMethods(allowed) => Err(HttpError::method_not_allowed(&allowed)),
        RouteLookup::Nothing => Err(HttpError::no_route(site.management.role)),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_route_is_in_the_openapi_document() {
        let routes = super::node::routes()
            .into_iter()
            .chain(super::own_protocols());
        let missing: Vec<_> = routes
            .filter(|route| route.description.is_none())
            .map(|route| route.path)
            .collect();
        assert_eq!(missing, [""; 0]);
    }
}
