//! Signing up, accepting an invitation, and asking for a way back in.

use actix_web::HttpResponse;
use actix_web::http::{Method, StatusCode};

use super::context::PageContext;
use super::form::{Form, Input, field};
use super::links::checked_next;
use super::routing::{Audience, route};
use super::sign_in::next_field;
use super::view::{Card, Prose, href};
use crate::domain::{Result, Secret};
use crate::management::Route;

const RESET_TITLE: &str = "Forgot your password?";

pub fn routes() -> Vec<Route> {
    vec![
        route(Method::GET, "/sign-up", Audience::Anyone, sign_up),
        route(Method::POST, "/sign-up", Audience::Anyone, sign_up),
        route(
            Method::GET,
            "/sign-up/finish",
            Audience::Anyone,
            offer_account,
        ),
        route(
            Method::POST,
            "/sign-up/finish",
            Audience::Anyone,
            make_account,
        ),
        route(Method::GET, "/reset", Audience::Anyone, reset),
        route(Method::POST, "/reset", Audience::Anyone, reset),
    ]
}

fn email_form(context: &PageContext, action: &str) -> Form {
    let email = field("email", "Email", Input::Text)
        .required()
        .help("You get a link there, which works for an hour.");
    Form::new(
        context,
        href(action),
        "Send the link",
        vec![email, next_field(context)],
    )
}

fn check_your_mail(context: &PageContext, text: &str) -> Result<HttpResponse> {
    context.page("Check your mail", &Card::new("", &Prose(text))?)
}

async fn sign_up(context: PageContext) -> Result<HttpResponse> {
    if !context.offers_sign_up() {
        return context.page_with(
            StatusCode::NOT_FOUND,
            "Signing up is not open",
            String::new(),
        );
    }
    let form = email_form(&context, "/sign-up");
    if context.request.http.method() != Method::POST {
        return form.page(&context, "Sign up", Vec::new());
    }

    let form = form.posted(&context);
    match context
        .service()
        .start_sign_up(
            form.value("email"),
            context.next_page().into(),
            context.address(),
        )
        .await
    {
        Ok(()) => check_your_mail(
            &context,
            "A link is on its way to you. Open it within an hour.",
        ),
        Err(error) => form.refused(error)?.page(&context, "Sign up", Vec::new()),
    }
}

async fn reset(context: PageContext) -> Result<HttpResponse> {
    let form = email_form(&context, "/reset");
    if context.request.http.method() != Method::POST {
        return form.page(&context, RESET_TITLE, Vec::new());
    }

    let form = form.posted(&context);
    match context
        .service()
        .start_reset(form.value("email"), context.address())
        .await
    {
        Ok(()) => check_your_mail(
            &context,
            "If this address has an account, a link is on its way to it. Open it within an hour.",
        ),
        Err(error) => form.refused(error)?.page(&context, RESET_TITLE, Vec::new()),
    }
}

/// The password is chosen only now, so that nobody can set one for an address that is not theirs.
fn account_form(context: &PageContext) -> Form {
    let fields = vec![
        field("firstName", "First name", Input::Text).required(),
        field("lastName", "Last name", Input::Text).required(),
        field("password", "New password", Input::Password)
            .required()
            .help("At least 8 characters."),
        field("_link", "", Input::Hidden).with(context.query("token")),
    ];
    Form::new(
        context,
        href("/sign-up/finish"),
        "Create my account",
        fields,
    )
}

async fn offer_account(context: PageContext) -> Result<HttpResponse> {
    let registration = context
        .service()
        .registration(&Secret::new(context.query("token")))
        .await?;
    context.page(
        "Create your account",
        &Card::new(registration.email, &account_form(&context))?,
    )
}

async fn make_account(context: PageContext) -> Result<HttpResponse> {
    let form = account_form(&context).posted(&context);
    let link = Secret::new(form.value("_link"));
    let registration = context.service().registration(&link).await?;

    let finished = async {
        context
            .service()
            .finish_sign_up(link, form.draft(true)?)
            .await
    };
    match finished.await {
        Ok(sign_in) => {
            Ok(context.redirect_signed_in(&sign_in, checked_next(&registration.next_page)))
        }
        Err(error) => form
            .refused(error)?
            .page(&context, "Create your account", Vec::new()),
    }
}
