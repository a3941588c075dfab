//! An API's reference, and the console that calls it from the browser.

use actix_web::HttpResponse;
use actix_web::http::header::{self, HeaderValue};
use askama::Template;
use url::Url;

use super::context::PageContext;
use super::entities::Editable;
use super::links::root;
use super::routing::{POLICY, public};
use super::view::href;
use crate::domain::key::Slot;
use crate::domain::{Entity, Error, Id, Kind, Result};
use crate::management::Route;
use crate::service::Reference;

pub fn routes() -> Vec<Route> {
    vec![
        public("/reference/{aid}", show),
        public("/reference/{aid}/openapi.json", document),
    ]
}

#[derive(Template)]
#[template(path = "reference.html")]
struct Console {
    root: String,
    document: String,
    /// The id and the name of each subscription that could be used.
    subscriptions: Vec<(String, String)>,
    chosen: String,
    chosen_href: String,
    key: String,
    get_key: Option<String>,
}

async fn show(context: PageContext) -> Result<HttpResponse> {
    let api: Id = context.request.target();
    let found = context
        .service()
        .reference(context.actor(), api.clone())
        .await;
    let Reference {
        name,
        product,
        subscriptions,
    } = context.or_sign_in(found)?;

    let asked_for = subscriptions
        .iter()
        .find(|own| own.id.as_str() == context.query("subscription"));
    let chosen = asked_for.or(subscriptions.first());
    let key = chosen.and_then(|own| own.key(Slot::Primary).text.as_ref());

    let console = Console {
        root: root(),
        document: href(&format!("/reference/{api}/openapi.json")),
        subscriptions: subscriptions
            .iter()
            .map(|own| (own.id.to_string(), own.title()))
            .collect(),
        chosen: chosen.map(|own| own.id.to_string()).unwrap_or_default(),
        chosen_href: chosen.map(|own| href(&own.path())).unwrap_or_default(),
        key: key.map(|key| key.expose().to_owned()).unwrap_or_default(),
        get_key: product.map(|id| href(&format!("/catalog/{id}"))),
    };
    let mut response = context.page(&name, &console)?;
    response
        .headers_mut()
        .insert(header::CONTENT_SECURITY_POLICY, policy(&context)?);
    Ok(response)
}

/// The page may call the gateway and nothing else, so that a document cannot have the key sent elsewhere.
fn policy(context: &PageContext) -> Result<HeaderValue> {
    let gateway = context.request.management().gateway_url.parse::<Url>();
    let origin = gateway
        .map(|url| url.origin().ascii_serialization())
        .unwrap_or_default();

    let policy = POLICY.replace("img-src 'self'", "img-src 'self' data: blob:");
    HeaderValue::try_from(format!("{policy}; connect-src 'self' {origin}")).map_err(Error::internal)
}

async fn document(context: PageContext) -> Result<HttpResponse> {
    let api = context
        .request
        .parameter("aid")
        .ok_or(Error::NotFound(Kind::Api))?;
    let gateway_url = context.request.management().gateway_url.clone();

    let document = context
        .service()
        .published_document(context.actor(), api, gateway_url)
        .await;
    Ok(HttpResponse::Ok().json(context.or_sign_in(document)?))
}
