//! Signing in and out.

use actix_web::HttpResponse;
use actix_web::http::Method;

use super::context::{PageContext, ROOT, redirect};
use super::form::{Form, Input, field};
use super::routing::{Audience, post, route};
use super::view::{Card, Cards, href, render};
use crate::domain::{Result, Secret};
use crate::management::Route;

pub fn routes() -> Vec<Route> {
    vec![
        route(
            Method::GET,
            "/sign-in",
            Audience::Anyone,
            |context| async move { show(&context, password_form(&context), token_form(&context)) },
        ),
        route(Method::POST, "/sign-in", Audience::Anyone, with_password),
        route(Method::POST, "/sign-in/token", Audience::Anyone, with_token),
        route(Method::GET, "/sign-in/link", Audience::Anyone, with_link),
        post("/sign-out", |context| async move {
            context.service().sign_out(context.cookie.clone()).await?;
            Ok(redirect("/sign-in"))
        }),
    ]
}

pub fn link_path(link: &Secret) -> String {
    format!("{ROOT}/sign-in/link?token={}", link.expose())
}

fn password_form(context: &PageContext) -> Form {
    let fields = vec![
        field("email", "Email", Input::Text).required(),
        field("password", "Password", Input::Password).required(),
    ];
    Form::new(context, href("/sign-in"), "Sign in", fields)
}

fn token_form(context: &PageContext) -> Form {
    Form::new(
        context,
        href("/sign-in/token"),
        "Sign in with token",
        vec![field("token", "Management token", Input::Password).required()],
    )
}

fn show(context: &PageContext, password: Form, token: Form) -> Result<HttpResponse> {
    let cards = vec![
        Card::new("Developers", &password)?
            .intro("No password yet? Ask an admin for a sign-in link."),
        Card::new("Admins", &token)?,
    ];
    context.page_with(
        password.status().max(token.status()),
        "Sign in",
        render(&Cards(cards))?,
    )
}

async fn with_password(context: PageContext) -> Result<HttpResponse> {
    let form = password_form(&context).posted(&context);
    let address = context.request.caller().and_then(|caller| caller.address);
    match context
        .service()
        .sign_in_with_password(
            form.value("email").into(),
            Secret::new(form.value("password")),
            address,
        )
        .await
    {
        Ok(sign_in) => Ok(context.redirect_signed_in(&sign_in, "/")),
        Err(error) => show(&context, form.refused(error)?, token_form(&context)),
    }
}

async fn with_token(context: PageContext) -> Result<HttpResponse> {
    match context
        .service()
        .sign_in_with_token(Secret::new(context.value("token").trim()))
        .await
    {
        Ok(sign_in) => Ok(context.redirect_signed_in(&sign_in, "/")),
        Err(error) => show(
            &context,
            password_form(&context),
            token_form(&context).refused(error)?,
        ),
    }
}

async fn with_link(context: PageContext) -> Result<HttpResponse> {
    // A mail scanner's HEAD must not use the link up.
    if context.request.http.method() == Method::HEAD {
        return Ok(HttpResponse::Ok().finish());
    }
    match context
        .service()
        .sign_in_with_link(Secret::new(context.query("token")))
        .await
    {
        Ok(sign_in) => Ok(context.redirect_signed_in(&sign_in, "/")),
        Err(error) => show(
            &context,
            password_form(&context).refused(error)?,
            token_form(&context),
        ),
    }
}
