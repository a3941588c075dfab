//! The routes that take a key. It travels in the body, since addresses get into logs.

use actix_web::HttpResponse;
use actix_web::http::Method;
use serde::Deserialize;
use utoipa::ToSchema;

use super::common::writable;
use super::description::Description;
use super::request::Request;
use super::route::Route;
use crate::domain::inspector::{Diagnosis, KeyCheck};
use crate::domain::subscription::Subscription;
use crate::domain::{Result, Secret};
use crate::input;
use crate::service::KeyHolder;

#[derive(Deserialize, ToSchema)]
struct GivenKey {
    key: Secret,
}

pub fn routes() -> [Route; 3] {
    let finding = |summary| {
        Description::new("Keys", summary)
            .takes::<GivenKey>()
            .json::<KeyHolder>(200)
    };
    let checking = Description::new(
        "Keys",
        "Say whether a call with a key would pass, and why not",
    )
    .takes::<KeyCheck>()
    .json::<Diagnosis>(200);

    [
        Route::new(Method::POST, "/keys/lookup", look_up).described(finding("Find whose a key is")),
        Route::new(Method::POST, "/keys/revoke", revoke).described(finding("End exactly this key")),
        Route::new(Method::POST, "/keys/check", check).described(checking),
    ]
}

async fn given_key(request: &mut Request) -> Result<Secret> {
    writable::<Subscription>(request)?;

    let GivenKey { key } = input::from_object(request.object().await?)?;
    Ok(key)
}

async fn look_up(mut request: Request) -> Result<HttpResponse> {
    let key = given_key(&mut request).await?;

    let holder = request.service().look_up_key(&request.actor, &key).await?;
    Ok(HttpResponse::Ok().json(holder))
}

async fn revoke(mut request: Request) -> Result<HttpResponse> {
    let key = given_key(&mut request).await?;

    let holder = request.service().revoke_key(&request.actor, &key).await?;
    Ok(HttpResponse::Ok().json(holder))
}

async fn check(mut request: Request) -> Result<HttpResponse> {
    request.actor.require_admin()?;
    let check = input::from_object(request.object().await?)?;

    let diagnosis = request.service().diagnose(&request.actor, check).await?;
    Ok(HttpResponse::Ok().json(diagnosis))
}
