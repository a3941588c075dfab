//! Which APIs a product holds.

use actix_web::HttpResponse;
use actix_web::http::Method;

use crate::domain::api::Api;
use crate::domain::policy::PolicyOwner;
use crate::domain::product::ProductApi;
use crate::domain::{Entity, Result};
use crate::management::common::delete_if_match_allows;
use crate::management::description::Description;
use crate::management::request::Request;
use crate::management::route::Route;

pub fn routes() -> Vec<Route> {
    const PATH: &str = "/products/{pid}/apis/{aid}";
    let describe = |summary| Description::new("Products", summary);
    vec![
        Route::new(Method::GET, PATH, get)
            .described(describe("Read an API that a product holds").json::<Api>(200)),
        Route::new(Method::HEAD, PATH, get)
            .described(describe("Check that a product holds an API").empty(200, "It does")),
        Route::new(Method::PUT, PATH, put).described(
            describe("Add an API to a product")
                .json::<Api>(201)
                .empty(204, "It was there already"),
        ),
        Route::new(Method::DELETE, PATH, delete_if_match_allows::<ProductApi>)
            .described(describe("Remove an API from a product").empty(204, "Removed")),
    ]
}

async fn get(request: Request) -> Result<HttpResponse> {
    let link = request
        .service()
        .get::<ProductApi>(&request.actor, request.target())
        .await?;
    let api = request
        .service()
        .get::<Api>(&request.actor, link.entity.api)
        .await?;
    request
        .service()
        .record_shown(&request.actor, api.path(), [&api.entity]);
    Ok(HttpResponse::Ok().json(api))
}

async fn put(request: Request) -> Result<HttpResponse> {
    let link: ProductApi = request.target();
    let saved = request
        .service()
        .add_api_to_product(&request.actor, link.clone())
        .await?;
    if !saved.created {
        return Ok(HttpResponse::NoContent().finish());
    }

    let mut response = request.respond_created(&link.path(), saved.stored.version, &saved.stored);
    request
        .warn_about(PolicyOwner::Api(link.api), &mut response)
        .await;
    Ok(response)
}
