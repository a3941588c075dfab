//! Which APIs a product holds.

use actix_web::HttpResponse;
use actix_web::http::Method;

use super::entities::delete;
use super::location::ResourceLocation;
use super::routing::{describe, route};
use super::schema::Envelope;
use crate::domain::Result;
use crate::domain::api::Api;
use crate::domain::policy::PolicyOwner;
use crate::domain::product::ProductApi;
use crate::management::request::Request;
use crate::management::route::Route;

pub fn routes() -> [Route; 3] {
    const PATH: &str = "/products/{pid}/apis/{aid}";
    let checking = describe("Products", "Check that a product holds an API").empty(204, "It does");
    let adding = describe("Products", "Add an API to a product")
        .json::<Envelope<Api>>(200)
        .json::<Envelope<Api>>(201);
    let removing = describe("Products", "Remove an API from a product").empty(204, "Removed");

    [
        route(Method::HEAD, PATH, check_link, checking),
        route(Method::PUT, PATH, add_link, adding),
        route(Method::DELETE, PATH, delete::<ProductApi>, removing),
    ]
}

async fn check_link(request: Request, _: ResourceLocation) -> Result<HttpResponse> {
    request
        .service()
        .get::<ProductApi>(&request.actor, request.target())
        .await?;
    Ok(HttpResponse::NoContent().finish())
}

async fn add_link(request: Request, _: ResourceLocation) -> Result<HttpResponse> {
    let saved = request
        .service()
        .add_api_to_product(&request.actor, request.target())
        .await?;
    let api = PolicyOwner::Api(saved.stored.id.clone());

    let mut response = ResourceLocation::new(&request, "/apis").respond_saved(saved);
    request.warn_about(api, &mut response).await;
    Ok(response)
}
