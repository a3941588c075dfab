//! The ARM dialect, which today's Azure SDKs speak: a translation onto the same service functions.

mod apis;
mod entities;
mod policies;
pub mod shape;

use actix_web::HttpResponse;
use actix_web::http::{Method, StatusCode};
use serde_json::{Value, json};

use self::entities::{ResourceLocation, delete, get, list, list_under, methods};
use super::common::{self, REGENERATIONS};
use super::reports::report;
use super::request::Request;
use super::response::tagged;
use super::route::Route;
use crate::domain::api::Api;
use crate::domain::key::Slot;
use crate::domain::named_value::NamedValue;
use crate::domain::operation::Operation;
use crate::domain::product::Product;
use crate::domain::subscription::Subscription;
use crate::domain::user::User;
use crate::domain::{Error, Kind, Result};
use crate::service::ReportKind;

/// Any three names stand for this one service.
const SERVICE: &str =
    "/subscriptions/{x}/resourceGroups/{y}/providers/Microsoft.ApiManagement/service/{z}";
const SERVICE_TYPE: &str = "Microsoft.ApiManagement/service";

/// A route under the service. Its handler is told the route's path, which ids and types follow.
fn route<F>(
    method: Method,
    path: impl Into<String>,
    handler: impl Fn(Request, ResourceLocation) -> F + Clone + 'static,
) -> Route
where
    F: Future<Output = Result<HttpResponse>> + 'static,
{
    let path = path.into();
    Route::new(
        method,
        format!("{SERVICE}{path}"),
        move |mut request: Request| {
            let (handler, path) = (handler.clone(), path.clone());
            async move {
                for (_, id) in request
                    .parameters
                    .iter_mut()
                    .filter(|(name, _)| name == "aid")
                {
                    *id = shape::without_revision(id)?.to_owned();
                }
                let place = ResourceLocation::new(&request, &path);
                handler(request, place).await.map_err(shape::with_arm_names)
            }
        },
    )
}

pub fn routes() -> Vec<Route> {
    let mut routes = vec![
        route(Method::GET, "", service),
        route(Method::GET, "/subscriptions", list::<Subscription>),
        route(Method::GET, "/users", list::<User>),
        route(Method::GET, "/products", list::<Product>),
        route(Method::GET, "/apis", list::<Api>),
        route(Method::GET, "/namedValues", list::<NamedValue>),
        list_under::<User, Subscription>("/users/{uid}/subscriptions", "userId"),
        list_under::<Product, Subscription>("/products/{pid}/subscriptions", "productId"),
        list_under::<Product, Api>("/products/{pid}/apis", "productId"),
        list_under::<Api, Product>("/apis/{aid}/products", "apiId"),
        list_under::<Api, Operation>("/apis/{aid}/operations", "apiId"),
        route(
            Method::GET,
            "/users/{uid}/subscriptions/{sid}",
            users_subscription,
        ),
        route(
            Method::POST,
            "/subscriptions/{sid}/listSecrets",
            list_secrets,
        ),
        route(Method::POST, "/namedValues/{id}/listValue", list_value),
        route(Method::POST, "/users/{uid}/generateSsoUrl", |request, _| {
            common::sign_in_link(request)
        }),
        route(Method::GET, "/apis/{aid}", get::<Api>),
        route(Method::DELETE, "/apis/{aid}", delete::<Api>),
    ];
    routes.extend(methods::<Subscription>("/subscriptions/{sid}"));
    routes.extend(methods::<User>("/users/{uid}"));
    routes.extend(methods::<Product>("/products/{pid}"));
    routes.extend(methods::<Operation>("/apis/{aid}/operations/{oid}"));
    routes.extend(methods::<NamedValue>("/namedValues/{id}"));
    routes.extend(apis::routes().into_iter().chain(policies::routes()));
    routes.extend(REGENERATIONS.map(|(action, slot)| {
        route(
            Method::POST,
            format!("/subscriptions/{{sid}}/{action}"),
            move |request: Request, _| async move {
                common::writable::<Subscription>(&request)?;
                // Its clients take only a 204, which has no room to show a hashed key once.
                request.service().require_readable_keys()?;
                common::regenerate(request, slot).await
            },
        )
    }));
    routes.extend(ReportKind::ALL.iter().map(|&kind| {
        route(
            Method::GET,
            format!("/reports/{kind}"),
            move |request, _| report(request, kind),
        )
    }));
    routes
}

async fn service(request: Request, place: ResourceLocation) -> Result<HttpResponse> {
    request.actor.require_reader()?;
    let portal = format!("{}/portal/", request.origin());
    Ok(HttpResponse::Ok().json(json!({
        "id": place.service,
        "name": request.parameter("z").map(|name| name.to_string()),
        "type": SERVICE_TYPE,
        "location": "local",
        "sku": {"name": "Developer", "capacity": 1},
        "tags": {},
        "properties": {
            "publisherName": "keygate",
            "publisherEmail": "keygate@localhost",
            "provisioningState": "Succeeded",
            "gatewayUrl": request.management().gateway_url,
            "managementApiUrl": request.origin(),
            "portalUrl": portal,
            "developerPortalUrl": portal,
        },
    })))
}

async fn users_subscription(request: Request, place: ResourceLocation) -> Result<HttpResponse> {
    let stored = request
        .service()
        .get::<Subscription>(&request.actor, request.target())
        .await?;
    if stored.user != request.parameter("uid") {
        return Err(Error::NotFound(Kind::Subscription));
    }
    Ok(
        request.respond_unless_known(stored.version, |mut response| {
            response.json(place.entity(&stored))
        }),
    )
}

fn keys_of(subscription: &Subscription) -> [(String, Value); 2] {
    Slot::BOTH.map(|slot| (slot.field().into(), json!(subscription.key(slot).text)))
}

async fn list_secrets(request: Request, _: ResourceLocation) -> Result<HttpResponse> {
    let stored = request
        .service()
        .readable_keys(&request.actor, request.target())
        .await?;
    Ok(tagged(StatusCode::OK, stored.version).json(Value::from_iter(keys_of(&stored))))
}

async fn list_value(request: Request, _: ResourceLocation) -> Result<HttpResponse> {
    let stored = request
        .service()
        .reveal::<NamedValue>(&request.actor, request.target())
        .await?;
    Ok(tagged(StatusCode::OK, stored.version).json(json!({"value": stored.value})))
}
