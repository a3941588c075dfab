//! Signing in and out.

use actix_web::HttpResponse;
use actix_web::http::Method;

use super::ROOT;
use super::form::{Form, Input, field};
use super::routing::{Audience, post, route};
use super::view::{Card, Cards, href, render};
use super::visit::{Visit, redirect};
use crate::domain::{Result, Secret};
use crate::management::Route;

pub fn routes() -> Vec<Route> {
    vec![
        route(
            Method::GET,
            "/sign-in",
            Audience::Anyone,
            |visit| async move { show(&visit, password_form(&visit), token_form(&visit)) },
        ),
        route(Method::POST, "/sign-in", Audience::Anyone, with_password),
        route(Method::POST, "/sign-in/token", Audience::Anyone, with_token),
        route(Method::GET, "/sign-in/link", Audience::Anyone, with_link),
        post("/sign-out", |visit| async move {
            visit
                .service()
                .sign_out(visit.cookie.clone())
                .await
                .map(|()| redirect("/sign-in"))
        }),
    ]
}

pub fn link_path(link: &Secret) -> String {
    format!("{ROOT}/sign-in/link?token={}", link.expose())
}

fn password_form(visit: &Visit) -> Form {
    let fields = vec![
        field("email", "Email", Input::Text).required(),
        field("password", "Password", Input::Password).required(),
    ];
    Form::new(visit, href("/sign-in"), "Sign in", fields)
}

fn token_form(visit: &Visit) -> Form {
    Form::new(
        visit,
        href("/sign-in/token"),
        "Sign in with token",
        vec![field("token", "Management token", Input::Password).required()],
    )
}

fn show(visit: &Visit, password: Form, token: Form) -> Result<HttpResponse> {
    let cards = vec![
        Card::new("Developers", &password)?
            .intro("No password yet? Ask an admin for a sign-in link."),
        Card::new("Admins", &token)?,
    ];
    visit.page_with(
        password.status().max(token.status()),
        "Sign in",
        render(&Cards(cards))?,
    )
}

async fn with_password(visit: Visit) -> Result<HttpResponse> {
    let form = password_form(&visit).posted(&visit);
    let address = visit.request.caller().and_then(|caller| caller.address);
    match visit
        .service()
        .sign_in_with_password(
            form.value("email").into(),
            Secret::new(form.value("password")),
            address,
        )
        .await
    {
        Ok(sign_in) => Ok(visit.redirect_signed_in(&sign_in, "/")),
        Err(error) => show(&visit, form.refused(error)?, token_form(&visit)),
    }
}

async fn with_token(visit: Visit) -> Result<HttpResponse> {
    match visit
        .service()
        .sign_in_with_token(Secret::new(visit.value("token").trim()))
        .await
    {
        Ok(sign_in) => Ok(visit.redirect_signed_in(&sign_in, "/")),
        Err(error) => show(
            &visit,
            password_form(&visit),
            token_form(&visit).refused(error)?,
        ),
    }
}

async fn with_link(visit: Visit) -> Result<HttpResponse> {
    // A mail scanner's HEAD must not use the link up.
    if visit.request.http.method() == Method::HEAD {
        return Ok(HttpResponse::Ok().finish());
    }
    match visit
        .service()
        .sign_in_with_link(Secret::new(visit.query("token")))
        .await
    {
        Ok(sign_in) => Ok(visit.redirect_signed_in(&sign_in, "/")),
        Err(error) => show(
            &visit,
            password_form(&visit).refused(error)?,
            token_form(&visit),
        ),
    }
}
