//! Signing in and out.

use actix_web::HttpResponse;
use actix_web::http::Method;

use super::context::{PageContext, redirect};
use super::form::{Field, Form, Input, field};
use super::links::root;
use super::routing::{Audience, post, route};
use super::view::{Card, Cards, Links, href, render};
use crate::domain::path::escape;
use crate::domain::{Error, Result, Secret};
use crate::management::{ListenerKind, Route};

pub fn routes() -> Vec<Route> {
    vec![
        route(
            Method::GET,
            "/sign-in",
            Audience::Anyone,
            |context| async move { show(&context, password_form(&context), token_form(&context)) },
        ),
        route(Method::POST, "/sign-in", Audience::Anyone, with_password),
        route(Method::GET, "/sign-in/link", Audience::Anyone, offer_link),
        route(Method::POST, "/sign-in/link", Audience::Anyone, with_link),
        post("/sign-out", |context| async move {
            context.service().sign_out(context.cookie.clone()).await?;
            Ok(redirect("/sign-in"))
        }),
    ]
}

pub fn staffs_routes() -> Vec<Route> {
    vec![route(
        Method::POST,
        "/sign-in/token",
        Audience::Anyone,
        with_token,
    )]
}

pub fn next_field(context: &PageContext) -> Field {
    field("next", "", Input::Hidden).with(context.next_page())
}

fn password_form(context: &PageContext) -> Form {
    let fields = vec![
        field("email", "Email", Input::Text).required(),
        field("password", "Password", Input::Password).required(),
        next_field(context),
    ];
    Form::new(context, href("/sign-in"), "Sign in", fields)
}

fn token_form(context: &PageContext) -> Form {
    let fields = vec![
        field("token", "Management token", Input::Password).required(),
        next_field(context),
    ];
    Form::new(
        context,
        href("/sign-in/token"),
        "Sign in with token",
        fields,
    )
}

fn show(context: &PageContext, password: Form, token: Form) -> Result<HttpResponse> {
    let link = |page| format!("{}/{page}?next={}", root(), escape(context.next_page()));
    let takes_staff = context.request.listener() == ListenerKind::Management;
    let mut cards = Vec::new();

    if context.site().provider.is_some() {
        cards.push(Card::new(
            "",
            &Links(vec![("Use single sign-on", link("sign-in/oidc"))]),
        )?);
    }

    let mut developers = Card::new(if takes_staff { "Developers" } else { "" }, &password)?;
    if context.offers_sign_up() {
        developers = developers.link("Sign up", link("sign-up"));
    }
    cards.push(if context.service().sign_up_rules().sends_mail {
        developers.link("Forgot your password?", href("/reset"))
    } else {
        developers.intro("No password yet? Ask an admin for a sign-in link.")
    });

    if takes_staff {
        cards.push(Card::new("Admins", &token)?);
    }
    context.page_with(
        password.status().max(token.status()),
        "Sign in",
        render(&Cards(cards))?,
    )
}

/// The sign-in page, which says why another way in has failed.
pub fn try_again(context: &PageContext, error: Error) -> Result<HttpResponse> {
    show(
        context,
        password_form(context).refused(error)?,
        token_form(context),
    )
}

async fn with_password(context: PageContext) -> Result<HttpResponse> {
    let form = password_form(&context).posted(&context);
    let password = Secret::new(form.value("password"));

    match context
        .service()
        .sign_in_with_password(form.value("email").into(), password, context.address())
        .await
    {
        Ok(sign_in) => Ok(context.redirect_signed_in(&sign_in, context.next_page())),
        Err(error) => show(&context, form.refused(error)?, token_form(&context)),
    }
}

async fn with_token(context: PageContext) -> Result<HttpResponse> {
    match context
        .service()
        .sign_in_with_token(Secret::new(context.value("token").trim()))
        .await
    {
        Ok(sign_in) => Ok(context.redirect_signed_in(&sign_in, context.next_page())),
        Err(error) => show(
            &context,
            password_form(&context),
            token_form(&context).refused(error)?,
        ),
    }
}

/// Mail scanners open links, so opening one must not use it up.
async fn offer_link(context: PageContext) -> Result<HttpResponse> {
    let token = field("token", "", Input::Hidden).with(context.query("token"));
    let form = Form::new(
        &context,
        href("/sign-in/link"),
        "Continue",
        vec![token, next_field(&context)],
    );

    context.page(
        "Sign in",
        &Card::new("", &form)?.intro("This link signs you in, once."),
    )
}

async fn with_link(context: PageContext) -> Result<HttpResponse> {
    match context
        .service()
        .sign_in_with_link(Secret::new(context.value("token")))
        .await
    {
        Ok(sign_in) => Ok(context.redirect_signed_in(&sign_in, context.next_page())),
        Err(error) => try_again(&context, error),
    }
}
