//! The pages of management tokens.

use actix_web::HttpResponse;

use super::context::PageContext;
use super::entities::{Editable, create_and_delete, list};
use super::form::{Field, Input, Source, field};
use super::routing::get;
use super::view::{Card, Cell, Copyable, href};
use crate::domain::token::Token;
use crate::domain::{Entity, Result, Role, Secret, Stored};
use crate::management::Route;

pub fn routes() -> Vec<Route> {
    create_and_delete::<Token>()
        .into_iter()
        .chain([get("/tokens", list::<Token>)])
        .collect()
}

pub fn show_token(token: &Token, context: &PageContext, back: &str) -> Result<HttpResponse> {
    let text = token.token.as_ref().map_or("", Secret::expose).to_owned();
    let card = Card::new(
        token.name.clone(),
        &Copyable {
            label: "Token".into(),
            text,
        },
    )?;
    context.page(
        "Token created",
        &card
            .intro("Copy it now. Only its digest is stored, so it cannot be shown again.")
            .link("Done", href(back)),
    )
}

impl Editable for Token {
    const COLLECTION: &str = "/tokens";
    const PLURAL: &str = "Tokens";
    const SINGULAR: &str = "token";
    const COLUMNS: &[&str] = &["Name", "Role", "Created", "Expires", ""];
    const SEARCHED: &[&str] = &["name"];
    const EMPTY: &str = "No named tokens yet. Give each person and script their own, so that the audit trail tells them apart.";
    const DELETION: &str =
        "It stops at once, and so do its sign-ins, webhooks and event subscriptions.";

    fn fields(_: &PageContext, _: bool) -> Vec<Field> {
        vec![
            field("role", "Role", Input::choice(Role::ALL)).with(Role::Reader),
            field("userId", "User", Input::Pick(Source::Users))
                .help("For the role developer: the user that it acts as."),
            field("expirationDate", "Expires", Input::Text).help("Optional, such as 2031-03-01."),
        ]
    }

    fn title(&self) -> String {
        format!("the token {}", self.name)
    }

    fn row(&self, context: &PageContext) -> Vec<Cell> {
        let revoke = context
            .actor()
            .is_admin()
            .then(|| Cell::button("Revoke…", &format!("{}/delete", self.path()), context));
        let role = Cell::badge(self.role).noted(self.user.as_ref());
        vec![
            Cell::text(&self.name),
            role,
            Cell::date(Some(self.created_date)),
            Cell::date(self.expiration_date),
            revoke.unwrap_or_default(),
        ]
    }

    async fn show_created(token: Stored<Self>, context: &PageContext) -> Result<HttpResponse> {
        show_token(&token, context, Self::COLLECTION)
    }
}
