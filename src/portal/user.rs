//! The pages of users.

use actix_web::HttpResponse;

use super::context::PageContext;
use super::entities::{Editable, all_routes};
use super::form::{Field, Form, Input, Source, field};
use super::links::sign_in_path;
use super::routing::admin_post;
use super::view::{Card, Cell, Copyable, href};
use super::{subscription_list, traffic};
use crate::domain::sign_up::SignUp;
use crate::domain::user::{User, UserState};
use crate::domain::{Entity, Result, Stored};
use crate::management::Route;
use crate::odata::Filter;

pub fn routes() -> Vec<Route> {
    all_routes::<User>()
        .chain([admin_post("/users/{id}/link", sign_in_link)])
        .collect()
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

    fn fields(context: &PageContext, _: bool) -> Vec<Field> {
        let password = field("password", "New password", Input::Password)
            .help("Optional. With a sign-in link they can choose their own.");
        let own = [
            field("firstName", "First name", Input::Text).required(),
            field("lastName", "Last name", Input::Text),
            field("email", "Email", Input::Text).required(),
            field("state", "State", Input::choice(UserState::ALL))
                .help("Blocking stops their keys, tokens and sign-ins."),
            field("groupIds", "Groups", Input::Several(Source::Teams)),
            field("externalId", "Single sign-on identity", Input::Text)
                .help("Their first such sign-in sets it. Clear it to unlink them."),
            field("note", "Note", Input::Area).help("They do not see this."),
            field("metadata", "Metadata", Input::Json)
                .help(r#"Texts by name, such as {"crm": "c_1"}."#),
        ];

        own.into_iter()
            .chain(context.actor().is_admin().then_some(password))
            .collect()
    }

    fn links(context: &PageContext) -> Vec<(&'static str, String)> {
        let may_invite =
            context.actor().is_admin() && context.service().sign_up_rules().mode != SignUp::Off;
        Vec::from_iter(may_invite.then(|| ("Invite someone", href("/new/invitations"))))
    }

    fn title(&self) -> String {
        self.full_name()
    }

    fn row(&self, _: &PageContext) -> Vec<Cell> {
        let name = Cell::text(self.full_name())
            .linked(&self.path())
            .noted(Some(&self.id));
        vec![
            name,
            Cell::text(&self.email),
            Cell::badge(self.state),
            Cell::date(Some(self.registration_date)),
        ]
    }

    async fn cards(user: &Stored<Self>, context: &PageContext) -> Result<Vec<Card>> {
        let mut cards = vec![
            subscription_list::card(context, ("userId", "user"), &user.id).await?,
            traffic::card(context, Filter::eq("userId", &user.id)).await?,
        ];
        if context.actor().is_admin() {
            let form = Form::new(
                context,
                format!("{}/link", href(&user.path())),
                "Make a sign-in link",
                Vec::new(),
            );
            cards.push(
                Card::new("Sign-in link", &form)?.intro("It signs them in once, within an hour."),
            );
        }
        Ok(cards)
    }
}

async fn sign_in_link(context: PageContext) -> Result<HttpResponse> {
    let link = context
        .service()
        .sign_in_link(context.actor(), context.request.target())
        .await?;
    let link = Copyable {
        label: "Link".into(),
        text: format!(
            "{}{}",
            context.request.developers_url(),
            sign_in_path(&link)
        ),
    };
    context.page(
        "Sign-in link",
        &Card::new("", &link)?.intro("Send this to the user. It works once, within an hour."),
    )
}
