//! Policy documents, whose bodies are the XML itself.

use actix_web::HttpResponse;
use actix_web::http::{Method, StatusCode, header};

use super::entities::delete;
use crate::domain::draft::Bounds;
use crate::domain::policy::{PolicyDocument, PolicyFormat};
use crate::domain::policy::{RAW_XML_TYPE, XML_TYPE};
use crate::domain::{Error, Result, Secret};
use crate::management::common::writable;
use crate::management::description::Description;
use crate::management::request::{BodyLimit, Request};
use crate::management::response::tagged;
use crate::management::route::Route;
use crate::service::{Mode, PolicyDraft};
use crate::{input, policy};

/// UTF-16 takes twice the room of the text that the limit is about.
const LIMIT: BodyLimit = BodyLimit(2 * policy::MAX_BYTES + 2, "256 KiB");

pub fn routes() -> Vec<Route> {
    let owners = [
        ("/tenant", "the global"),
        ("/products/{pid}", "a product's"),
        ("/apis/{aid}", "an API's"),
        ("/apis/{aid}/operations/{oid}", "an operation's"),
    ];

    let methods = |(owner, whose): (&str, &str)| {
        let path = format!("{owner}/policy");
        let describe = |verb| Description::new("Policies", format!("{verb} {whose} policy"));
        let saving = describe("Set")
            .header("If-Match", "Required when a policy is already set.")
            .takes_text(XML_TYPE)
            .takes_text(RAW_XML_TYPE);
        [
            Route::new(Method::GET, &path, get)
                .described(describe("Read").text(200, XML_TYPE).text(200, RAW_XML_TYPE)),
            Route::new(Method::HEAD, &path, get)
                .described(describe("Read the ETag of").empty(200, "It is set")),
            Route::new(Method::PUT, &path, put)
                .described(saving.empty(201, "Set").empty(204, "Replaced")),
            Route::new(Method::DELETE, &path, delete::<PolicyDocument>)
                .described(describe("Remove").if_match().empty(204, "Removed")),
        ]
    };
    owners.into_iter().flat_map(methods).collect()
}

async fn get(request: Request) -> Result<HttpResponse> {
    let stored = request
        .service()
        .get::<PolicyDocument>(&request.actor, request.target())
        .await?;
    let wants_raw = request.header_has(header::ACCEPT, RAW_XML_TYPE);
    let (format, media_type) = if wants_raw {
        (PolicyFormat::RawXml, RAW_XML_TYPE)
    } else {
        (PolicyFormat::Xml, XML_TYPE)
    };

    Ok(request.respond_entity(&stored, |mut response| {
        response
            .content_type(media_type)
            .body(policy::text_as(&stored, format))
    }))
}

async fn put(mut request: Request) -> Result<HttpResponse> {
    let owner = writable::<PolicyDocument>(&request)?;
    let format = if request.header_has(header::CONTENT_TYPE, RAW_XML_TYPE) {
        PolicyFormat::RawXml
    } else {
        PolicyFormat::Xml
    };
    let draft = PolicyDraft {
        text: Secret::new(input::text(&request.body(LIMIT).await?)?),
        format,
    };

    // The first policy has no tag to match, so only replacing one needs the header.
    let mode = request.if_match().map_or(Mode::Create, Mode::Upsert);
    let saved = match request
        .service()
        .save::<PolicyDocument>(&request.actor, owner, mode, draft, Bounds::Classic)
        .await
    {
        Err(Error::AlreadyExists) => {
            return request.required_if_match().and(Err(Error::AlreadyExists));
        }
        saved => saved?,
    };

    let status = if saved.created {
        StatusCode::CREATED
    } else {
        StatusCode::NO_CONTENT
    };
    let mut response = tagged(status, saved.stored.version).finish();
    request
        .warn_about(saved.stored.entity.owner, &mut response)
        .await;
    Ok(response)
}
