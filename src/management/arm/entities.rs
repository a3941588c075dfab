//! The envelope around an entity, and the methods that all kinds share.

use std::any::Any;

use actix_web::HttpResponse;
use actix_web::http::{Method, StatusCode};
use serde_json::{Value, json};

use super::{SERVICE, SERVICE_TYPE, keys_of, route, shape};
use crate::domain::bare;
use crate::domain::draft::Bounds;
use crate::domain::entity::Precondition;
use crate::domain::key::Slot;
use crate::domain::subscription::Subscription;
use crate::domain::{Entity, Error, Id, Kind, Result, Stored};
use crate::input::Object;
use crate::management::common::{Resource, writable};
use crate::management::request::{FromPathParameters, Request};
use crate::management::response::{members, tagged};
use crate::management::route::Route;
use crate::odata::{ListQuery, Page};
use crate::service::{Managed, Mode, Saved};

/// Where a route's entities lie.
pub struct ResourceLocation {
    pub service: String,
    /// The full id of their collection.
    collection: String,
    kind: String,
}

impl ResourceLocation {
    pub fn new(request: &Request, path: &str) -> Self {
        let fill = |template: &str| {
            let value =
                |segment: &str| request.parameter(segment.strip_prefix('{')?.strip_suffix('}')?);
            template
                .split('/')
                .map(|segment| value(segment).map_or(segment.to_owned(), |id| id.to_string()))
                .collect::<Vec<_>>()
                .join("/")
        };
        // Collections and ids alternate.
        let segments: Vec<&str> = path.split('/').skip(1).collect();
        let names: Vec<&str> = segments.iter().copied().step_by(2).collect();
        let collection = segments
            .get(..(names.len() * 2).saturating_sub(1))
            .unwrap_or_default()
            .join("/");
        Self {
            service: fill(SERVICE),
            collection: fill(&format!("{SERVICE}/{collection}")),
            kind: format!("{SERVICE_TYPE}/{}", names.join("/")),
        }
    }

    pub fn envelope(&self, name: &str, properties: impl Into<Value>) -> Value {
        json!({"id": format!("{}/{name}", self.collection), "type": self.kind, "name": name, "properties": properties.into()})
    }

    pub fn entity<T: Entity>(&self, stored: &Stored<T>) -> Value {
        let path = stored.path();
        self.envelope(
            bare(&path),
            shape::to_properties(T::KIND, members(stored), &self.service),
        )
    }

    pub fn respond_saved<T: Entity>(&self, Saved { stored, created }: Saved<T>) -> HttpResponse {
        let mut entity = self.entity(&stored);
        // As in Azure. With hashed storage it is the only time that they are shown.
        if let Some(subscription) = (&stored.entity as &dyn Any)
            .downcast_ref::<Subscription>()
            .filter(|_| created)
            && let Some(Value::Object(properties)) = entity.get_mut("properties")
        {
            properties.extend(keys_of(subscription));
        }
        tagged(
            if created {
                StatusCode::CREATED
            } else {
                StatusCode::OK
            },
            stored.version,
        )
        .json(entity)
    }
}

pub fn methods<T: Resource>(path: &str) -> [Route; 4] {
    [
        route(Method::GET, path, get::<T>),
        route(Method::PUT, path, save::<T>),
        route(Method::PATCH, path, save::<T>),
        route(Method::DELETE, path, delete::<T>),
    ]
}

fn list_query(request: &Request) -> Result<ListQuery> {
    if request
        .query_value("tags")
        .is_some_and(|tags| !tags.is_empty())
    {
        return Err(shape::unsupported("tags", "Tags"));
    }
    let (mut query, mut names_key) = (request.list_query()?, false);
    query.for_each_field(|name| {
        *name = shape::classic_field(name).to_owned();
        names_key |= Slot::is_field(name);
    });
    if names_key {
        Err(Error::field(
            "$filter",
            "Keys cannot be filtered on in the ARM dialect.",
        ))
    } else {
        Ok(query)
    }
}

pub async fn list<T: Resource>(request: Request, place: ResourceLocation) -> Result<HttpResponse> {
    let page = request
        .service()
        .list::<T>(&request.actor, list_query(&request)?)
        .await?;
    Ok(respond_list(&request, &place, page))
}

pub fn list_under<Parent: Managed + Entity<Id = Id>, T: Resource>(
    path: &str,
    field: &'static str,
) -> Route {
    route(
        Method::GET,
        path,
        move |request: Request, place: ResourceLocation| async move {
            let page = request
                .service()
                .list_under::<Parent, T>(
                    &request.actor,
                    field,
                    request.target(),
                    list_query(&request)?,
                )
                .await?;
            Ok(respond_list(&request, &place, page))
        },
    )
}

fn respond_list<T: Resource>(
    request: &Request,
    place: &ResourceLocation,
    page: Page<Stored<T>>,
) -> HttpResponse {
    record_shown(request, request.http.path().to_owned(), &page.items);
    request.respond_page(page.map(|stored| place.entity(&stored)))
}

/// This dialect leaves a subscription's keys to `listSecrets`.
fn record_shown<T: Entity>(request: &Request, resource: String, shown: &[Stored<T>]) {
    if T::KIND != Kind::Subscription {
        request.service().record_shown(
            &request.actor,
            resource,
            shown.iter().map(|stored| &stored.entity),
        );
    }
}

pub async fn get<T: Resource>(request: Request, place: ResourceLocation) -> Result<HttpResponse> {
    let stored = request
        .service()
        .get::<T>(&request.actor, request.target())
        .await?;
    record_shown(&request, stored.path(), std::slice::from_ref(&stored));
    Ok(
        request.respond_unless_known(stored.version, |mut response| {
            response.json(place.entity(&stored))
        }),
    )
}

/// PUT is an upsert. Some clients leave `If-Match` out, so it is enforced only when it has a value.
pub fn mode(request: &Request) -> Mode {
    let precondition = request.if_match().unwrap_or(Precondition::Any);
    if request.http.method() == Method::PUT {
        Mode::Upsert(precondition)
    } else {
        Mode::Update(precondition)
    }
}

async fn save<T: Resource>(mut request: Request, place: ResourceLocation) -> Result<HttpResponse> {
    let id = writable::<T>(&request)?;
    let properties = shape::properties(request.object().await?)?;
    if T::KIND == Kind::Subscription && request.http.method() == Method::PUT {
        require(&properties, &["scope", "displayName"])?;
    }
    let saved = request
        .service()
        .save::<T>(
            &request.actor,
            id,
            mode(&request),
            shape::draft(properties)?,
            Bounds::Current,
        )
        .await?;
    Ok(place.respond_saved(saved))
}

fn require(properties: &Object, names: &[&str]) -> Result<()> {
    let absent = |name: &&&str| {
        !properties
            .iter()
            .any(|(given, value)| given.eq_ignore_ascii_case(name) && value != "")
    };
    names.iter().find(absent).map_or(Ok(()), |name| {
        Err(Error::field(*name, format!("'{name}' is required.")))
    })
}

/// Always 204: the SDKs' user and API deletions take nothing else.
pub async fn delete<T: Managed + Entity<Id: FromPathParameters>>(
    request: Request,
    _: ResourceLocation,
) -> Result<HttpResponse> {
    crate::management::common::delete_if_match_allows::<T>(request).await
}
