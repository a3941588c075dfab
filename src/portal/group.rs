//! The pages of groups.

use actix_web::HttpResponse;

use super::context::PageContext;
use super::entities::{Editable, all_routes, done};
use super::form::{Field, Form, Input, Source, field};
use super::routing::admin_post;
use super::view::{Card, Cell, Table, href, page_query};
use super::{pickers, subscription_list};
use crate::domain::group::{Group, GroupType};
use crate::domain::product::Product;
use crate::domain::user::User;
use crate::domain::{Entity, Error, Id, Result, Stored, bare};
use crate::management::Route;
use crate::odata::{Filter, ListQuery};

pub fn routes() -> Vec<Route> {
    let own = [
        admin_post("/groups/{id}/add", add_user),
        admin_post("/groups/{id}/remove", remove_user),
    ];
    all_routes::<Group>().chain(own).collect()
}

impl Editable for Group {
    const COLLECTION: &str = "/groups";
    const PLURAL: &str = "Groups";
    const SINGULAR: &str = "group";
    const COLUMNS: &[&str] = &["Group", "Type"];
    const SEARCHED: &[&str] = &["id", "name"];
    const EMPTY: &str = "No groups yet.";
    const DELETION: &str = "Its subscriptions are deleted too, and their keys stop at once. Its members keep their accounts.";

    fn fields(_: &PageContext, _: bool) -> Vec<Field> {
        vec![
            field("name", "Name", Input::Text).required(),
            field(
                "type",
                "Type",
                Input::choice(&[GroupType::Custom, GroupType::External]),
            )
            .help("The identity provider says who is in an external one."),
            field("externalId", "Name at the identity provider", Input::Text),
            field("description", "Description", Input::Area),
        ]
    }

    fn is_fixed(&self) -> bool {
        self.built_in
    }

    fn title(&self) -> String {
        self.name.clone()
    }

    fn row(&self, _: &PageContext) -> Vec<Cell> {
        vec![
            Cell::text(&self.name)
                .linked(&self.path())
                .noted(Some(&self.id)),
            Cell::badge(self.kind),
        ]
    }

    async fn cards(group: &Stored<Self>, context: &PageContext) -> Result<Vec<Card>> {
        let service = context.service();
        let its_own = || Filter::eq("groupId", &group.id);
        let may_change = context.actor().is_admin() && !group.built_in;

        let row = |user: Stored<User>| {
            let remove = may_change.then(|| {
                Cell::button("Remove…", &format!("{}/remove", group.path()), context)
                    .posting("user", &user.id)
            });
            vec![
                Cell::text(user.full_name()).linked(&user.path()),
                Cell::text(&user.email),
                remove.unwrap_or_default(),
            ]
        };
        let members = service
            .list::<User>(context.actor(), page_query(context)?.narrowed(its_own()))
            .await?;
        let mut cards = vec![Card::new(
            "Members",
            &Table::paged(context, &["User", "Email", ""], members, row, "None."),
        )?];

        if may_change {
            let user = field("user", "Add a user", Input::Pick(Source::Users)).required();
            let form = Form::new(
                context,
                format!("{}/add", href(&group.path())),
                "Add",
                vec![user],
            );
            cards.push(Card::new("", &pickers::fill(context, form).await?)?);
        }

        let products = service
            .list::<Product>(context.actor(), ListQuery::default().narrowed(its_own()))
            .await?
            .items;
        let rows = products.iter().map(|product| product.row(context));
        cards.push(Card::new(
            "Products that it sees",
            &Table::new(
                Product::COLUMNS,
                rows,
                "None. A product's page says who sees it.",
            ),
        )?);
        cards.push(subscription_list::card(context, ("groupId", "group"), &group.id).await?);
        Ok(cards)
    }
}

fn posted_user(context: &PageContext) -> Result<Id> {
    Id::parse(bare(context.value("user"))).map_err(|_| Error::rejected("Choose a user."))
}

async fn add_user(context: PageContext) -> Result<HttpResponse> {
    let group: Id = context.request.target();
    context
        .service()
        .add_to_group::<User>(context.actor(), posted_user(&context)?, group.clone())
        .await?;
    Ok(done(&format!("/groups/{group}"), "saved"))
}

async fn remove_user(context: PageContext) -> Result<HttpResponse> {
    let group: Id = context.request.target();
    context.actor().require_admin()?;

    let consequence = "They lose sight of the group's subscriptions, but may still know their keys. Regenerate those afterwards.";
    if let Some(page) = context.ask_first(
        "Remove this member?",
        consequence,
        "Remove",
        &format!("/groups/{group}"),
    ) {
        return page;
    }
    context
        .service()
        .remove_from_group::<User>(context.actor(), posted_user(&context)?, group.clone())
        .await?;
    Ok(done(&format!("/groups/{group}"), "saved"))
}
