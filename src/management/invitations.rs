//! `POST /invitations`.

use actix_web::HttpResponse;
use actix_web::http::Method;
use serde_json::{Value, json};

use super::description::Description;
use super::request::Request;
use super::route::Route;
use crate::domain::Result;
use crate::domain::sign_up::InvitationDraft;

pub fn route() -> Route {
    let description = Description::new(
        "Users",
        "Invite someone to make an account, and return the link that they are mailed",
    )
    .takes::<InvitationDraft>()
    .json::<Value>(200);
    Route::new(Method::POST, "/invitations", invite).described(description)
}

async fn invite(mut request: Request) -> Result<HttpResponse> {
    request.actor.require_admin()?;
    let draft = request.draft().await?;
    let link = request.service().invite(&request.actor, draft).await?;

    let path = (request.management().site.sign_up_path)(&link);
    Ok(HttpResponse::Ok().json(json!({"value": request.developers_url() + &path})))
}
