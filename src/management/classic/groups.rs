//! Which users a group has, and which groups see a product.

use actix_web::HttpResponse;
use actix_web::http::{Method, StatusCode};

use super::entities::respond_list;
use crate::domain::Result;
use crate::domain::group::Group;
use crate::domain::product::Product;
use crate::domain::user::User;
use crate::management::common::{add_to_group, check_in_group, remove_from_group};
use crate::management::description::Description;
use crate::management::request::Request;
use crate::management::route::Route;
use crate::service::Grouped;

pub fn routes() -> Vec<Route> {
    const MEMBER: &str = "/groups/{gid}/users/{uid}";
    const AUDIENCE: &str = "/products/{pid}/groups/{gid}";
    let about = |summary| Description::new("Groups", summary);

    vec![
        Route::new(Method::GET, "/users/{uid}/groups", list::<User>)
            .described(about("List the groups of one user").list::<Group>()),
        Route::new(Method::HEAD, MEMBER, |request| {
            check_in_group::<User>(request, StatusCode::OK)
        })
        .described(about("Check that a group has a user").empty(200, "It does")),
        Route::new(Method::PUT, MEMBER, add_user).described(
            about("Add a user to a group")
                .json::<User>(201)
                .empty(204, "It was there already"),
        ),
        Route::new(Method::DELETE, MEMBER, remove_from_group::<User>)
            .described(about("Remove a user from a group").empty(204, "Removed")),
        Route::new(Method::GET, "/products/{pid}/groups", list::<Product>)
            .described(about("List the groups that see one product").list::<Group>()),
        Route::new(Method::HEAD, AUDIENCE, |request| {
            check_in_group::<Product>(request, StatusCode::OK)
        })
        .described(about("Check that a group sees a product").empty(200, "It does")),
        Route::new(Method::PUT, AUDIENCE, add_product).described(
            about("Let a group see a product")
                .json::<Group>(201)
                .empty(204, "It did already"),
        ),
        Route::new(Method::DELETE, AUDIENCE, remove_from_group::<Product>)
            .described(about("Hide a product from a group").empty(204, "Hidden")),
    ]
}

async fn list<T: Grouped>(request: Request) -> Result<HttpResponse> {
    let page = request
        .service()
        .groups_of::<T>(&request.actor, request.target(), request.list_query()?)
        .await?;
    Ok(respond_list(&request, page))
}

async fn add_user(request: Request) -> Result<HttpResponse> {
    let user = add_to_group::<User>(&request).await?.member;
    Ok(respond_added(user.created, &user.stored))
}

async fn add_product(request: Request) -> Result<HttpResponse> {
    let added = add_to_group::<Product>(&request).await?;
    Ok(respond_added(added.member.created, &added.group))
}

fn respond_added(is_new: bool, body: &impl serde::Serialize) -> HttpResponse {
    if is_new {
        HttpResponse::Created().json(body)
    } else {
        HttpResponse::NoContent().finish()
    }
}
