//! Policies, whose XML travels inside JSON here.

use actix_web::HttpResponse;
use actix_web::http::{Method, StatusCode};
use serde::Deserialize;
use serde_json::{Value, json};

use super::entities::{ResourceLocation, delete, mode};
use super::{route, shape};
use crate::domain::draft::Bounds;
use crate::domain::policy::{PolicyDocument, PolicyFormat};
use crate::domain::{Entity, Error, Kind, Result, Secret};
use crate::management::common::writable;
use crate::management::request::Request;
use crate::management::response::tagged;
use crate::management::route::Route;
use crate::odata::Page;
use crate::service::{PolicyDraft, Saved};
use crate::{input, policy};

pub fn routes() -> impl Iterator<Item = Route> {
    [
        "",
        "/products/{pid}",
        "/apis/{aid}",
        "/apis/{aid}/operations/{oid}",
    ]
    .into_iter()
    .flat_map(|owner| {
        let path = format!("{owner}/policies/policy");
        [
            route(Method::GET, format!("{owner}/policies"), list),
            route(Method::GET, &path, get),
            route(Method::PUT, &path, put),
            route(Method::DELETE, &path, delete::<PolicyDocument>),
        ]
    })
}

fn entity(place: &ResourceLocation, document: &PolicyDocument, format: PolicyFormat) -> Value {
    place.envelope(
        "policy",
        json!({"format": format, "value": policy::text_as(document, format)}),
    )
}

async fn list(request: Request, place: ResourceLocation) -> Result<HttpResponse> {
    let items = match request
        .service()
        .get::<PolicyDocument>(&request.actor, request.target())
        .await
    {
        Err(Error::NotFound(Kind::Policy)) => Vec::new(),
        found => {
            let document = found?.entity;
            request
                .service()
                .record_shown(&request.actor, document.path(), [&document]);
            vec![entity(&place, &document, PolicyFormat::Xml)]
        }
    };
    Ok(request.respond_page(Page::whole(items)))
}

async fn get(request: Request, place: ResourceLocation) -> Result<HttpResponse> {
    let stored = request
        .service()
        .get::<PolicyDocument>(&request.actor, request.target())
        .await?;
    let format = request.query_parsed("format")?.unwrap_or(PolicyFormat::Xml);
    Ok(request.respond_entity(&stored, |mut response| {
        response.json(entity(&place, &stored, format))
    }))
}

#[derive(Deserialize)]
struct Properties {
    value: Secret,
    format: Option<String>,
}

async fn put(mut request: Request, place: ResourceLocation) -> Result<HttpResponse> {
    let owner = writable::<PolicyDocument>(&request)?;
    let Properties { value, format } =
        input::from_object(shape::properties(request.object().await?)?)?;
    let format = match format.as_deref().unwrap_or("xml") {
        link if link.ends_with("-link") => {
            return Err(shape::unsupported(
                "format",
                &format!("Policies from a link ('{link}')"),
            ));
        }
        format => format
            .parse()
            .map_err(|reason| Error::invalid("format", reason))?,
    };
    let draft = PolicyDraft {
        text: Secret::new(value.expose().trim_start_matches('\u{feff}')),
        format,
    };
    let Saved { stored, created } = request
        .service()
        .save::<PolicyDocument>(
            &request.actor,
            owner,
            mode(&request),
            draft,
            Bounds::Current,
        )
        .await?;

    let status = if created {
        StatusCode::CREATED
    } else {
        StatusCode::OK
    };
    let mut response = tagged(status, stored.version).json(entity(&place, &stored, format));
    request.warn_about(stored.entity.owner, &mut response).await;
    Ok(response)
}
