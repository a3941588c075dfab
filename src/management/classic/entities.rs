//! List, GET, PUT, PATCH and DELETE, alike for every kind of entity.

use std::marker::PhantomData;

use actix_web::HttpResponse;
use actix_web::http::{Method, StatusCode};
use utoipa::ToSchema;

use crate::domain::draft::Bounds;
use crate::domain::{Entity, Id, Kind, Result, Stored};
use crate::management::common::{Resource, delete_if_match_allows, writable};
use crate::management::description::Description;
use crate::management::request::{FromPathParameters, Request};
use crate::management::response::tagged;
use crate::management::route::Route;
use crate::odata::Page;
use crate::service::{Managed, Mode};

/// The routes of one kind. `View` describes how it serialises.
pub struct Collection<T, View = T> {
    tag: &'static str,
    path: &'static str,
    item: String,
    types: PhantomData<(T, View)>,
}

impl<T: Resource, View: ToSchema> Collection<T, View> {
    pub fn new(tag: &'static str, path: &'static str, parameter: &str) -> Self {
        Self {
            tag,
            path,
            item: format!("{path}/{{{parameter}}}"),
            types: PhantomData,
        }
    }

    fn describe(&self, verb: &str) -> Description {
        Description::new(
            self.tag,
            format!("{verb} one {}", T::KIND.title().to_lowercase()),
        )
    }

    pub fn list(&self) -> Route {
        let description = Description::new(
            self.tag,
            format!("List {}s", T::KIND.title().to_lowercase()),
        );
        Route::new(Method::GET, self.path, list::<T>).described(description.list::<View>())
    }

    pub fn all_methods(&self) -> Vec<Route> {
        let mut deletion = self
            .describe("Delete")
            .if_match()
            .empty(204, "Deleted, or there was none");
        if matches!(T::KIND, Kind::User | Kind::Product) {
            deletion = deletion.flag(
                "deleteSubscriptions",
                "Delete its subscriptions too. Without this, having any is 400.",
            );
        }
        let change = self
            .describe("Change")
            .if_match()
            .takes::<T::Draft>()
            .empty(204, "Changed");
        let mut routes = self.read_and_create();
        routes.push(Route::new(Method::PATCH, &self.item, update::<T>).described(change));
        routes.push(Route::new(Method::DELETE, &self.item, delete::<T>).described(deletion));
        routes
    }

    /// For what never changes, and so needs no `If-Match` to be deleted.
    pub fn immutable_methods(&self) -> Vec<Route> {
        let deletion = self
            .describe("Revoke")
            .empty(204, "Revoked, or there was none");
        let mut routes = self.read_and_create();
        routes.push(
            Route::new(Method::DELETE, &self.item, delete_if_match_allows::<T>).described(deletion),
        );
        routes
    }

    fn read_and_create(&self) -> Vec<Route> {
        let unchanged = |description: Description| {
            description.empty(304, "It still has the tag in If-None-Match")
        };
        vec![
            Route::new(Method::GET, &self.item, get::<T>)
                .described(unchanged(self.describe("Read").json::<View>(200))),
            Route::new(Method::HEAD, &self.item, get::<T>).described(unchanged(
                self.describe("Read the ETag of").empty(200, "It exists"),
            )),
            Route::new(Method::PUT, &self.item, create::<T>).described(
                self.describe("Create")
                    .takes::<T::Draft>()
                    .json::<View>(201),
            ),
        ]
    }
}

/// The list of the `T`s whose `field` refers to the `Parent` in `path`.
pub fn list_under<Parent, T, View>(
    collection: &Collection<T, View>,
    path: &'static str,
    field: &'static str,
) -> Route
where
    Parent: Managed + Entity<Id = Id>,
    T: Resource,
    View: ToSchema,
{
    let summary = format!(
        "List the {}s of one {}",
        T::KIND.title(),
        Parent::KIND.title()
    )
    .to_lowercase()
    .replacen('l', "L", 1);
    let handler = move |request: Request| async move {
        let page = request
            .service()
            .list_under::<Parent, T>(
                &request.actor,
                field,
                request.target(),
                request.list_query()?,
            )
            .await?;
        Ok(respond_list(&request, page))
    };
    Route::new(Method::GET, path, handler)
        .described(Description::new(collection.tag, summary).list::<View>())
}

async fn list<T: Resource>(request: Request) -> Result<HttpResponse> {
    let page = request
        .service()
        .list::<T>(&request.actor, request.list_query()?)
        .await?;
    Ok(respond_list(&request, page))
}

fn respond_list<T: Resource>(request: &Request, page: Page<Stored<T>>) -> HttpResponse {
    let shown = page.items.iter().map(|stored| &stored.entity);
    request
        .service()
        .record_shown(&request.actor, request.http.path().to_owned(), shown);
    request.respond_page(page)
}

async fn get<T: Resource>(request: Request) -> Result<HttpResponse> {
    let stored = request
        .service()
        .get::<T>(&request.actor, request.target())
        .await?;
    Ok(request.respond_entity(&stored, |mut response| response.json(&stored)))
}

async fn create<T: Resource>(mut request: Request) -> Result<HttpResponse> {
    let (id, draft) = (writable::<T>(&request)?, request.draft().await?);
    let stored = request
        .service()
        .save::<T>(&request.actor, id, Mode::Create, draft, Bounds::Classic)
        .await?
        .stored;
    Ok(request.respond_created(&stored.path(), stored.version, &stored))
}

async fn update<T: Resource>(mut request: Request) -> Result<HttpResponse> {
    let (id, mode, draft) = (
        writable::<T>(&request)?,
        Mode::Update(request.required_if_match()?),
        request.draft().await?,
    );
    let saved = request
        .service()
        .save::<T>(&request.actor, id, mode, draft, Bounds::Classic)
        .await?;
    Ok(tagged(StatusCode::NO_CONTENT, saved.stored.version).finish())
}

pub async fn delete<T: Managed + Entity<Id: FromPathParameters>>(
    request: Request,
) -> Result<HttpResponse> {
    writable::<T>(&request)?;
    request.required_if_match()?;
    delete_if_match_allows::<T>(request).await
}
