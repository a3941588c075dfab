//! A developer's password and tokens.

use actix_web::HttpResponse;

use super::context::PageContext;
use super::entities::done;
use super::form::{Form, Input, field};
use super::routing::{get, post};
use super::token::show_token;
use super::view::{Card, Cards, Cell, DefinitionList, Prose, Table, href, render};
use crate::domain::token::Token;
use crate::domain::{Error, Id, Result, Secret, Stored};
use crate::management::Route;

pub fn routes() -> Vec<Route> {
    vec![
        get("/account", |context| async move {
            show(&context, password_form(&context)).await
        }),
        post("/account", set_password),
        post("/account/tokens", |context| async move {
            show_token(
                &context.service().issue_own_token(context.actor()).await?,
                &context,
                "/account",
            )
        }),
        post("/account/tokens/{id}/revoke", revoke),
    ]
}

fn password_form(context: &PageContext) -> Form {
    let needs_current = context
        .current_user
        .as_ref()
        .is_none_or(|current_user| !current_user.came_by_link);
    let current =
        needs_current.then(|| field("current", "Current password", Input::Password).required());

    let new = field("password", "New password", Input::Password)
        .required()
        .help("At least 8 characters. Your other sign-ins will end.");
    Form::new(
        context,
        href("/account"),
        "Set password",
        current.into_iter().chain([new]).collect(),
    )
}

async fn show(context: &PageContext, password: Form) -> Result<HttpResponse> {
    let user = context.service().own_account(context.actor()).await?;
    let row = |token: Stored<Token>| {
        vec![
            Cell::code(&token.name),
            Cell::date(Some(token.created_date)),
            Cell::date(token.expiration_date),
            Cell::button(
                "Revoke…",
                &format!("/account/tokens/{}/revoke", token.id),
                context,
            ),
        ]
    };

    let tokens = Table::new(
        &["Name", "Created", "Expires", ""],
        context
            .service()
            .own_tokens(context.actor())
            .await?
            .into_iter()
            .map(row),
        "You have none.",
    );

    let facts = vec![
        ("Name", Cell::text(user.full_name())),
        ("Email", Cell::text(&user.email)),
    ];
    let password_card = if user.external_id.is_some() {
        Card::new(
            "Password",
            &Prose("You sign in through your identity provider."),
        )?
    } else {
        Card::new("Password", &password)?
    };
    let new_token = Form::new(context, href("/account/tokens"), "Make a token", Vec::new());

    let cards = vec![
        Card::new("", &DefinitionList(facts))?,
        password_card,
        Card::new("Tokens", &tokens)?.intro(
            "With a token your scripts can read your subscriptions and collect rotated keys.",
        ),
        Card::new("", &new_token)?,
    ];
    context.page_with(password.status(), "Account", render(&Cards(cards))?)
}

async fn set_password(context: PageContext) -> Result<HttpResponse> {
    let form = password_form(&context).posted(&context);
    let current_user = context
        .current_user
        .as_ref()
        .ok_or(Error::Unauthenticated(""))?;
    let [current, new] = ["current", "password"].map(|name| Secret::new(form.value(name)));
    match context
        .service()
        .set_own_password(current_user, current, new, context.address())
        .await
    {
        Ok(sign_in) => Ok(context.redirect_signed_in(&sign_in, "/account?done=password")),
        Err(error) => show(&context, form.refused(error)?).await,
    }
}

async fn revoke(context: PageContext) -> Result<HttpResponse> {
    let name: Id = context.request.target();
    if let Some(page) = context.ask_first(
        &format!("Revoke {name}?"),
        "Scripts that use this token stop working at once.",
        "Revoke",
        "/account",
    ) {
        return page;
    }

    context
        .service()
        .revoke_own_token(context.actor(), name)
        .await?;
    Ok(done("/account", "deleted"))
}
