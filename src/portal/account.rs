//! A developer's password and tokens.

use actix_web::HttpResponse;

use super::entities::done;
use super::form::{Form, Input, field};
use super::routing::{get, post};
use super::token::show_token;
use super::view::{Card, Cards, Cell, Facts, Table, href, render};
use super::visit::Visit;
use crate::domain::token::Token;
use crate::domain::{Error, Id, Result, Secret, Stored};
use crate::management::Route;

pub fn routes() -> Vec<Route> {
    vec![
        get("/account", |visit| async move {
            show(&visit, password_form(&visit)).await
        }),
        post("/account", set_password),
        post("/account/tokens", |visit| async move {
            show_token(
                &visit.service().issue_own_token(visit.actor()).await?,
                &visit,
                "/account",
            )
        }),
        post("/account/tokens/{id}/revoke", revoke),
    ]
}

fn password_form(visit: &Visit) -> Form {
    let needs_current = visit
        .visitor
        .as_ref()
        .is_none_or(|visitor| !visitor.came_by_link);
    let current =
        needs_current.then(|| field("current", "Current password", Input::Password).required());
    let new = field("password", "New password", Input::Password)
        .required()
        .help("At least 8 characters. Your other sign-ins will end.");
    Form::new(
        visit,
        href("/account"),
        "Set password",
        current.into_iter().chain([new]).collect(),
    )
}

async fn show(visit: &Visit, password: Form) -> Result<HttpResponse> {
    let user = visit.service().own_account(visit.actor()).await?;
    let row = |token: Stored<Token>| {
        vec![
            Cell::code(&token.name),
            Cell::date(Some(token.created_date)),
            Cell::button(
                "Revoke…",
                &format!("/account/tokens/{}/revoke", token.id),
                visit,
            ),
        ]
    };
    let tokens = Table::new(
        &["Name", "Created", ""],
        visit
            .service()
            .own_tokens(visit.actor())
            .await?
            .into_iter()
            .map(row),
        "You have none.",
    );
    let cards = vec![
        Card::new("", &Facts(vec![("Name", Cell::text(user.full_name())), ("Email", Cell::text(&user.email))]))?,
        Card::new("Password", &password)?,
        Card::new("Tokens", &tokens)?.intro("With a token your scripts can read your subscriptions and collect rotated keys. It is not an API key."),
        Card::new("", &Form::new(visit, href("/account/tokens"), "Make a token", Vec::new()))?,
    ];
    visit.page_with(password.status(), "Account", render(&Cards(cards))?)
}

async fn set_password(visit: Visit) -> Result<HttpResponse> {
    let (form, visitor) = (
        password_form(&visit).posted(&visit),
        visit.visitor.as_ref().ok_or(Error::Unauthenticated(""))?,
    );
    let [current, new] = ["current", "password"].map(|name| Secret::new(form.value(name)));
    match visit
        .service()
        .set_own_password(
            visitor,
            current,
            new,
            visit.request.caller().and_then(|caller| caller.address),
        )
        .await
    {
        Ok(sign_in) => Ok(visit.redirect_signed_in(&sign_in, "/account?done=password")),
        Err(error) => show(&visit, form.refused(error)?).await,
    }
}

async fn revoke(visit: Visit) -> Result<HttpResponse> {
    let name: Id = visit.request.target();
    if let Some(page) = visit.ask_first(
        &format!("Revoke {name}?"),
        "Scripts that use this token stop working at once.",
        "Revoke",
        "/account",
    ) {
        return page;
    }
    visit
        .service()
        .revoke_own_token(visit.actor(), name)
        .await
        .map(|()| done("/account", "deleted"))
}
