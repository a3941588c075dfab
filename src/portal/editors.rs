//! The forms of APIs, users and tokens.

use actix_web::HttpResponse;

use super::entities::{Editable, all_routes, create_and_delete, list};
use super::form::{Field, Form, Input, field};
use super::view::{Card, Cell, Copyable, Table, href};
use super::visit::{Visit, admin_post, get};
use super::{link_path, subscriptions};
use crate::domain::api::{Api, DEFAULT_KEY_HEADER, DEFAULT_KEY_QUERY};
use crate::domain::draft::Bounds;
use crate::domain::operation::Operation;
use crate::domain::token::Token;
use crate::domain::user::{User, UserState};
use crate::domain::{Entity, Id, Result, Role, Secret, Stored};
use crate::management::Route;
use crate::odata::ListQuery;
use crate::openapi::RequiredQuery;
use crate::service::Mode;

pub fn routes() -> Vec<Route> {
    let own = [get("/tokens", list::<Token>), admin_post("/users/{id}/link", sign_in_link)];
    all_routes::<Api>().chain(all_routes::<User>()).chain(create_and_delete::<Token>()).chain(own).collect()
}

impl Editable for Api {
    const COLLECTION: &str = "/apis";
    const PLURAL: &str = "APIs";
    const SINGULAR: &str = "API";
    const COLUMNS: &[&str] = &["API", "Path", "Backend"];
    const SEARCHED: &[&str] = &["id", "name", "path"];
    const EMPTY: &str = "No APIs yet. An API puts one of your backends behind a path of the gateway.";
    const DELETION: &str = "Calls to it get 404 at once. Its operations, its policies and the subscriptions scoped to it are deleted too.";

    fn fields(visit: &Visit, _: bool) -> Vec<Field> {
        let document = field("_value", "OpenAPI document", Input::Source)
            .help("Optional: 2.0, 3.0 or 3.1, as JSON or YAML. Its operations replace the API's.");
        let own = [
            field("name", "Name", Input::Text).help("May be left to an OpenAPI document."),
            field("path", "Path", Input::Text)
                .help("The prefix that callers use on the gateway, such as orders."),
            field("serviceUrl", "Backend URL", Input::Text)
                .help("Where calls are forwarded to, such as http://127.0.0.1:9000."),
            field("description", "Description", Input::Area),
            field("subscriptionKeyParameterNames.header", "Key header", Input::Text).with(DEFAULT_KEY_HEADER),
            field("subscriptionKeyParameterNames.query", "Key query parameter", Input::Text)
                .with(DEFAULT_KEY_QUERY),
            field("subscriptionRequired", "Calls need a key", Input::Check).with(true),
            field("forwardSubscriptionKey", "Pass the key on to the backend", Input::Check),
        ];
        own.into_iter().chain(visit.actor().is_admin().then_some(document)).collect()
    }

    fn title(&self) -> String {
        self.name.clone()
    }

    fn row(&self, _: &Visit) -> Vec<Cell> {
        let backend = self.service_url.as_ref().map(|url| url.redacted().expose().to_owned());
        vec![
            Cell::text(&self.name).linked(&self.path()).noted(Some(&self.id)),
            Cell::code(format!("/{}", self.path)),
            Cell::optional(backend),
        ]
    }

    async fn cards(api: &Stored<Self>, visit: &Visit) -> Result<Vec<Card>> {
        let query = ListQuery { top: 1000, ..ListQuery::default() };
        let operations = visit
            .service()
            .list_under::<Self, Operation>(visit.actor(), "apiId", api.id.clone(), query)
            .await?
            .items;
        let is_admin = visit.actor().is_admin();
        let row = |it: &Stored<Operation>| {
            let policy = if is_admin {
                Cell::text("Policy").linked(&format!("{}/policy", it.path()))
            } else {
                Cell::default()
            };
            vec![Cell::code(format!("{} {}", it.method, it.url_template)), Cell::text(&it.name), policy]
        };
        let table = Table::new(
            &["Operation", "Name", ""],
            operations.iter().map(row),
            "None, so every path and method passes.",
        );
        let card = Card::new("Operations", &table)?;
        Ok(vec![if is_admin {
            card.link("Edit the API's policy", format!("{}/policy", href(&api.path())))
        } else {
            card
        }])
    }

    fn loss(form: &Form) -> Option<&'static str> {
        (!form.value("_value").trim().is_empty())
            .then_some("Operations that the document lacks are deleted, with their policies.")
    }

    async fn save(visit: &Visit, id: Id, mode: Mode, form: &Form) -> Result<Stored<Self>> {
        let (service, draft) = (visit.service(), form.draft(matches!(mode, Mode::Create))?);
        let saved = match form.value("_value") {
            blank if blank.trim().is_empty() => {
                service.save::<Self>(visit.actor(), id, mode, draft, Bounds::Current).await?
            }
            document => {
                service
                    .import_api(visit.actor(), id, mode, draft, document.into(), RequiredQuery::Template)
                    .await?
            }
        };
        Ok(saved.stored)
    }
}

impl Editable for User {
    const COLLECTION: &str = "/users";
    const PLURAL: &str = "Users";
    const SINGULAR: &str = "user";
    const COLUMNS: &[&str] = &["User", "Email", "State", "Registered"];
    const SEARCHED: &[&str] = &["id", "firstName", "lastName", "email"];
    const EMPTY: &str =
        "No users yet. A user can sign in here, subscribe to products and see their own keys.";
    const DELETION: &str =
        "Their subscriptions, tokens and sign-ins are deleted too, and their keys stop at once.";

    fn fields(visit: &Visit, _: bool) -> Vec<Field> {
        let password = field("password", "New password", Input::Password)
            .help("Optional. With a sign-in link they can choose their own.");
        let own = [
            field("firstName", "First name", Input::Text).required(),
            field("lastName", "Last name", Input::Text),
            field("email", "Email", Input::Text).required(),
            field("state", "State", Input::choice(UserState::ALL))
                .help("Blocking stops their keys, tokens and sign-ins."),
            field("note", "Note", Input::Area).help("They do not see this."),
        ];
        own.into_iter().chain(visit.actor().is_admin().then_some(password)).collect()
    }

    fn title(&self) -> String {
        self.full_name()
    }

    fn row(&self, _: &Visit) -> Vec<Cell> {
        let name = Cell::text(self.full_name()).linked(&self.path()).noted(Some(&self.id));
        vec![name, Cell::text(&self.email), Cell::badge(self.state), Cell::date(Some(self.registration_date))]
    }

    async fn cards(user: &Stored<Self>, visit: &Visit) -> Result<Vec<Card>> {
        let mut cards = vec![subscriptions::card(visit, ("userId", "user"), &user.id).await?];
        if visit.actor().is_admin() {
            let form =
                Form::new(visit, format!("{}/link", href(&user.path())), "Make a sign-in link", Vec::new());
            cards.push(Card::new("Sign-in link", &form)?.intro("It signs them in once, within an hour."));
        }
        Ok(cards)
    }
}

async fn sign_in_link(visit: Visit) -> Result<HttpResponse> {
    let link = visit.service().sign_in_link(visit.actor(), visit.request.target()).await?;
    let link =
        Copyable { label: "Link".into(), text: format!("{}{}", visit.request.origin(), link_path(&link)) };
    visit.page(
        "Sign-in link",
        &Card::new("", &link)?.intro("Send this to the user. It works once, within an hour."),
    )
}

pub fn show_token(token: &Token, visit: &Visit, back: &str) -> Result<HttpResponse> {
    let text = token.token.as_ref().map_or("", Secret::expose).to_owned();
    let card = Card::new(token.name.clone(), &Copyable { label: "Token".into(), text })?;
    visit.page(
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
    const DELETION: &str = "It stops at once, and so do its sign-ins, webhooks and event subscriptions.";

    fn fields(_: &Visit, _: bool) -> Vec<Field> {
        vec![
            field("role", "Role", Input::choice(Role::ALL)).with(Role::Reader),
            field("userId", "User", Input::Text)
                .help("For the role developer: the id of the user it acts as."),
            field("expirationDate", "Expires", Input::Text).help("Optional, such as 2031-03-01."),
        ]
    }

    fn title(&self) -> String {
        format!("the token {}", self.name)
    }

    fn row(&self, visit: &Visit) -> Vec<Cell> {
        let revoke = visit
            .actor()
            .is_admin()
            .then(|| Cell::button("Revoke…", &format!("{}/delete", self.path()), visit));
        let role = Cell::badge(self.role).noted(self.user.as_ref());
        vec![
            Cell::text(&self.name),
            role,
            Cell::date(Some(self.created_date)),
            Cell::date(self.expiration_date),
            revoke.unwrap_or_default(),
        ]
    }

    async fn show_created(token: Stored<Self>, visit: &Visit) -> Result<HttpResponse> {
        show_token(&token, visit, Self::COLLECTION)
    }
}
