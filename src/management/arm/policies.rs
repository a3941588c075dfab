//! Policies, whose XML travels inside JSON here.

use actix_web::HttpResponse;
use actix_web::http::{Method, StatusCode};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::entities::{conditional, delete, mode, reading, saving};
use super::location::{ResourceLocation, SERVICE_TYPE};
use super::routing::{describe, route};
use super::schema::Envelope;
use super::shape;
use crate::domain::draft::Bounds;
use crate::domain::policy::{PolicyDocument, PolicyFormat, PolicyOwner};
use crate::domain::{Entity, Error, Kind, Result, Secret};
use crate::management::common::writable;
use crate::management::request::Request;
use crate::management::response::tagged;
use crate::management::route::Route;
use crate::odata::Page;
use crate::service::{PolicyDraft, Saved};
use crate::{input, policy};

#[derive(Deserialize, ToSchema)]
#[schema(as = PolicyDraft)]
struct Properties {
    #[schema(value_type = String)]
    value: Secret,
    /// `xml` or `rawxml`.
    format: Option<String>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Policy)]
struct PolicyView {
    format: PolicyFormat,
    value: String,
}

pub fn routes() -> Vec<Route> {
    let owners = [
        ("", "the global"),
        ("/products/{pid}", "a product's"),
        ("/apis/{aid}", "an API's"),
        ("/apis/{aid}/operations/{oid}", "an operation's"),
    ];
    let mut routes = Vec::new();

    for (owner, whose) in owners {
        let about = |verb| describe("Policies", format!("{verb} {whose} policy"));
        let listing = about("List").collection::<Envelope<PolicyView>>();
        let getting = reading::<PolicyView>(about("Read")).query("format", "xml or rawxml.");
        let setting =
            saving::<Properties, PolicyView>(about("Set")).json::<Envelope<PolicyView>>(201);
        let removing = conditional(about("Remove")).empty(204, "Removed");

        let path = format!("{owner}/policies/policy");
        routes.extend([
            route(Method::GET, &format!("{owner}/policies"), list, listing),
            route(Method::GET, &path, get, getting),
            route(Method::PUT, &path, put, setting),
            route(Method::DELETE, &path, delete::<PolicyDocument>, removing),
        ]);
    }
    routes
}

pub fn references_route() -> Route {
    let description = describe("Policies", "List the policies that include a fragment");
    route(
        Method::POST,
        "/policyFragments/{id}/listReferences",
        list_references,
        description.collection::<Value>(),
    )
}

async fn list_references(request: Request, location: ResourceLocation) -> Result<HttpResponse> {
    let owners = request
        .service()
        .fragment_users(&request.actor, request.target())
        .await?;

    let reference = |owner: PolicyOwner| {
        let path = if owner == PolicyOwner::Global {
            String::new()
        } else {
            owner.path()
        };
        // Collections and ids alternate.
        let collections: Vec<&str> = path
            .split('/')
            .skip(1)
            .step_by(2)
            .chain(["policies"])
            .collect();
        json!({
            "id": format!("{}{path}/policies/policy", location.service),
            "type": format!("{SERVICE_TYPE}/{}", collections.join("/")),
            "name": "policy",
        })
    };
    Ok(request.respond_page(Page::whole(owners.into_iter().map(reference).collect())))
}

fn entity(location: &ResourceLocation, document: &PolicyDocument, format: PolicyFormat) -> Value {
    let value = policy::text_as(document, format);
    location.envelope("policy", json!(PolicyView { format, value }))
}

async fn list(request: Request, location: ResourceLocation) -> Result<HttpResponse> {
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
            vec![entity(&location, &document, PolicyFormat::Xml)]
        }
    };
    Ok(request.respond_page(Page::whole(items)))
}

async fn get(request: Request, location: ResourceLocation) -> Result<HttpResponse> {
    let stored = request
        .service()
        .get::<PolicyDocument>(&request.actor, request.target())
        .await?;
    let format = request.query_parsed("format")?.unwrap_or(PolicyFormat::Xml);
    Ok(request.respond_entity(&stored, |mut response| {
        response.json(entity(&location, &stored, format))
    }))
}

async fn put(mut request: Request, location: ResourceLocation) -> Result<HttpResponse> {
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
    let mut response = tagged(status, stored.version).json(entity(&location, &stored, format));
    request.warn_about(stored.entity.owner, &mut response).await;
    Ok(response)
}
