//! Webhook subscriptions, in Business Central's protocol.

use actix_web::HttpResponse;
use actix_web::http::{Method, StatusCode};
use serde_json::{Value, json};

use super::description::Description;
use super::error::HttpError;
use super::request::Request;
use super::response::{members, tagged};
use super::route::Route;
use crate::domain::entity::entity_tag;
use crate::domain::notifications::{WatchedResource, Webhook, WebhookDraft};
use crate::domain::{Id, Result, Stored};
use crate::odata::ListQuery;
use crate::service::require_subscriber;

pub const PREFIX: &str = "/api/";

pub fn routes() -> Vec<Route> {
    let describe = |summary| Description::new("Webhooks", summary);
    let mut routes = Vec::new();
    for version in ["beta", "v1.0", "v2.0"] {
        let collection = format!("{PREFIX}{version}/subscriptions");
        let creation =
            describe("Subscribe, after a handshake. The reply holds signingSecret, this once")
                .takes::<WebhookDraft>()
                .json::<Webhook>(201);
        routes.extend([
            Route::new(Method::GET, &collection, list)
                .described(describe("List your webhook subscriptions").list::<Webhook>()),
            Route::new(Method::POST, &collection, move |request| {
                create(request, version)
            })
            .described(creation),
            Route::new(
                Method::GET,
                format!("{PREFIX}{version}/webhookSupportedResources"),
                supported,
            )
            .described(describe("List what can be watched").collection::<Value>()),
        ]);

        for item in [
            format!("{collection}/{{id}}"),
            format!("{collection}({{key}})"),
        ] {
            let renewal = describe("Change and renew one, after a handshake")
                .if_match()
                .takes::<WebhookDraft>()
                .json::<Webhook>(200);
            routes.extend([
                Route::new(Method::GET, &item, get)
                    .described(describe("Read one").json::<Webhook>(200)),
                Route::new(Method::PATCH, &item, move |request| renew(request, version))
                    .described(renewal),
                Route::new(Method::DELETE, &item, delete)
                    .described(describe("Delete one").if_match().empty(204, "Deleted")),
            ]);
        }
    }
    routes
}

/// The same shape as Azure's, with Business Central's codes.
pub fn respond(mut failure: HttpError) -> HttpResponse {
    let details = failure.error.details.as_deref().unwrap_or_default();
    failure.error.code = match failure.status {
        StatusCode::BAD_REQUEST if details.iter().any(|detail| detail.target == "If-Match") => {
            "BadRequest_InvalidToken"
        }
        StatusCode::BAD_REQUEST => "BadRequest",
        StatusCode::UNAUTHORIZED => "Authentication_InvalidCredentials",
        StatusCode::NOT_FOUND => "Internal_RecordNotFound",
        StatusCode::METHOD_NOT_ALLOWED => "BadRequest_MethodNotAllowed",
        StatusCode::PRECONDITION_FAILED => "Request_EntityChanged",
        _ => failure.error.code,
    };

    // Its clients read only the message.
    failure.error.message = failure.error.in_words();
    failure.into_response()
}

/// Takes `'id'`, `id` and `subscriptionId='id'`.
fn id_of(request: &Request) -> Result<Id> {
    require_subscriber(&request.actor)?;
    let key: Id = request.target();
    Ok(Id::unchecked(
        key.as_str()
            .rsplit('=')
            .next()
            .unwrap_or_default()
            .trim_matches(['\'', '{', '}'])
            .replace('-', ""),
    ))
}

fn shape(webhook: &Stored<Webhook>) -> Value {
    let tag = (
        "@odata.etag".to_owned(),
        json!(entity_tag(webhook.version).to_string()),
    );
    let mut shape: Value = [tag].into_iter().chain(members(webhook)).collect();
    shape["clientState"] = json!(webhook.client_state.clone().unwrap_or_default());
    shape
}

async fn list(request: Request) -> Result<HttpResponse> {
    // Its clients follow no link, so all come at once unless they ask for less.
    let query = request.list_query().map(|query| {
        if request.query_value("$top").is_some() {
            query
        } else {
            ListQuery { top: 1000, ..query }
        }
    })?;
    Ok(request.respond_page(
        request
            .notifier()
            .webhooks(&request.actor, query)
            .await?
            .map(|webhook| shape(&webhook)),
    ))
}

async fn get(request: Request) -> Result<HttpResponse> {
    let webhook = request
        .notifier()
        .webhook(&request.actor, id_of(&request)?)
        .await?;
    Ok(
        request.respond_unless_known(webhook.version, |mut response| {
            response.json(shape(&webhook))
        }),
    )
}

async fn create(mut request: Request, version: &str) -> Result<HttpResponse> {
    require_subscriber(&request.actor)?;
    let draft = request.draft().await?;
    let webhook = request
        .notifier()
        .create_webhook(&request.actor, version, draft)
        .await?;
    let mut body = shape(&webhook);
    body["signingSecret"] = json!(webhook.signing_secret);

    Ok(request.respond_created(
        &format!("{PREFIX}{version}/subscriptions/{}", webhook.id),
        webhook.version,
        &body,
    ))
}

async fn renew(mut request: Request, version: &str) -> Result<HttpResponse> {
    let id = id_of(&request)?;
    let precondition = request.required_if_match()?;
    let draft = request.draft().await?;
    let webhook = request
        .notifier()
        .renew_webhook(&request.actor, version, id, precondition, draft)
        .await?;
    Ok(tagged(StatusCode::OK, webhook.version).json(shape(&webhook)))
}

async fn delete(request: Request) -> Result<HttpResponse> {
    request
        .notifier()
        .delete_webhook(
            &request.actor,
            id_of(&request)?,
            request.required_if_match()?,
        )
        .await?;
    Ok(HttpResponse::NoContent().finish())
}

async fn supported(request: Request) -> Result<HttpResponse> {
    request.actor.require_reader()?;
    Ok(HttpResponse::Ok().json(
        json!({"value": WatchedResource::SUPPORTED.map(|list| json!({"resource": format!("/{list}")}))}),
    ))
}
