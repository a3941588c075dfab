//! The classic dialect: Azure API Management's flat REST API.

mod apis;
mod entities;
mod links;
mod policies;
mod subscriptions;

use actix_web::HttpResponse;
use actix_web::http::Method;
use serde_json::Value;

use self::entities::{Collection, list_under};
use super::common::sign_in_link;
use super::description::Description;
use super::reports;
use super::request::Request;
use super::route::Route;
use crate::domain::Result;
use crate::domain::api::Api;
use crate::domain::change::Change;
use crate::domain::named_value::NamedValue;
use crate::domain::operation::Operation;
use crate::domain::product::Product;
use crate::domain::subscription::{Subscription, SubscriptionView};
use crate::domain::token::Token;
use crate::domain::user::User;

pub fn routes() -> Vec<Route> {
    let subscriptions =
        Collection::<Subscription, SubscriptionView>::new("Subscriptions", "/subscriptions", "sid");
    let users = Collection::<User>::new("Users", "/users", "uid");
    let products = Collection::<Product>::new("Products", "/products", "pid");
    let apis = Collection::<Api>::new("APIs", "/apis", "aid");
    let operations = Collection::<Operation>::new("APIs", "/apis/{aid}/operations", "oid");
    let properties = Collection::<NamedValue>::new("Named values", "/properties", "id");
    let tokens = Collection::<Token>::new("Tokens", "/tokens", "name");

    let mut routes = vec![
        subscriptions.list(),
        users.list(),
        products.list(),
        apis.list(),
        properties.list(),
        tokens.list(),
        list_under::<User, _, _>(&subscriptions, "/users/{uid}/subscriptions", "userId"),
        list_under::<Product, _, _>(&subscriptions, "/products/{pid}/subscriptions", "productId"),
        list_under::<Product, _, _>(&apis, "/products/{pid}/apis", "productId"),
        list_under::<Api, _, _>(&products, "/apis/{aid}/products", "apiId"),
        list_under::<Api, _, _>(&operations, "/apis/{aid}/operations", "apiId"),
        Route::new(Method::POST, "/users/{uid}/generateSsoUrl", sign_in_link).described(
            Description::new(
                "Users",
                "Make a link that signs the user in to the portal, once",
            )
            .json::<Value>(200),
        ),
        Route::new(Method::GET, "/audit", audit)
            .described(Description::new("Audit", "List who changed what").list::<Change>()),
    ];
    routes.extend(subscriptions.all_methods());
    routes.extend(users.all_methods());
    routes.extend(products.all_methods());
    routes.extend(
        apis.all_methods()
            .into_iter()
            .filter(|route| route.method != Some(Method::PUT)),
    );
    routes.push(apis::route());
    routes.extend(operations.all_methods());
    routes.extend(properties.all_methods());
    routes.extend(tokens.immutable_methods());
    routes.extend(
        [
            subscriptions::routes(),
            links::routes(),
            policies::routes(),
            reports::routes(),
        ]
        .into_iter()
        .flatten(),
    );
    routes
}

async fn audit(request: Request) -> Result<HttpResponse> {
    Ok(request.respond_page(
        request
            .service()
            .audit(&request.actor, request.list_query()?)
            .await?,
    ))
}
