//! Lists of subscriptions, and their form.

use std::time::Duration;

use actix_web::HttpResponse;

use super::context::{FORM_TOKEN, PageContext};
use super::entities::{Editable, create_and_delete, search, searched, update};
use super::form::{Field, Input, Source, field};
use super::periods::OWN_ROTATIONS;
use super::routing::{get, post};
use super::subscription_cells::{owner_cell, scope_cell, state_cell};
use super::view::{Card, Cell, Table, href};
use super::{key, subscription};
use crate::clock;
use crate::domain::path::escape;
use crate::domain::state::State;
use crate::domain::subscription::Subscription;
use crate::domain::time::DAY;
use crate::domain::user::User;
use crate::domain::{Entity, Id, Result, Stored};
use crate::management::Route;
use crate::odata::{Comparison, Filter, ListQuery, Literal};

const EXPIRING_WITHIN: Duration = DAY.saturating_mul(14);
const UNUSED_FOR: Duration = DAY.saturating_mul(30);

pub fn routes() -> Vec<Route> {
    vec![
        get("/subscriptions", list),
        post("/subscriptions", posted_search),
        post("/subscriptions/{id}", update::<Subscription>),
    ]
}

pub fn staffs_routes() -> Vec<Route> {
    create_and_delete::<Subscription>().into()
}

impl Editable for Subscription {
    const COLLECTION: &str = "/subscriptions";
    const PLURAL: &str = "Subscriptions";
    const SINGULAR: &str = "subscription";
    const COLUMNS: &[&str] = &["Subscription", "State", "Opens", "Owner", "Last used"];
    const SEARCHED: &[&str] = &["id", "name", "userId"];
    const EMPTY: &str =
        "No subscriptions yet. A subscription holds two keys that open a product or an API.";
    const DELETION: &str = "Its keys stop at once, and it cannot be brought back. To keep the record, cancel it instead.";

    fn fields(context: &PageContext, is_new: bool) -> Vec<Field> {
        let name = field("name", "Name", Input::Text);
        let addresses = field("allowedAddresses", "Allowed addresses", Input::List)
            .help("Such as 203.0.113.0/24, 2001:db8::1. Empty for anywhere.");

        if context.is_developer() {
            return vec![name, addresses];
        }

        let fields = [
            name,
            field("scope", "Opens", Input::Pick(Source::Scopes)).required(),
            field("userId", "Owner", Input::Pick(Source::Users)),
            field("groupId", "Or owned by a group", Input::Pick(Source::Teams))
                .help("Its members share it, and it outlives any of them."),
            field("expirationDate", "Expires", Input::Text).help(if is_new {
                "Such as 2031-03-01. Empty for the product's period, if it has one."
            } else {
                "Such as 2031-03-01. Empty for never."
            }),
            field(
                "rotationPeriod",
                "Rotate keys every",
                Input::Pick(Source::Fixed(OWN_ROTATIONS)),
            ),
            addresses,
            field("metadata", "Metadata", Input::Json)
                .help(r#"Texts by name, such as {"crm": "c_1"}. Its owner can read them."#),
            field(
                "allowTracing",
                "Admins may trace its requests",
                Input::Check,
            ),
        ];

        let state = field(
            "state",
            "State",
            Input::choice(&[State::Active, State::Submitted, State::Suspended]),
        );
        fields
            .into_iter()
            .chain([if is_new {
                state
            } else {
                field("stateComment", "Comment on its state", Input::Area)
                    .help("Its owner sees this.")
            }])
            .collect()
    }

    fn title(&self) -> String {
        self.name
            .clone()
            .filter(|name| !name.trim().is_empty())
            .unwrap_or_else(|| self.id.to_string())
    }

    fn row(&self, context: &PageContext) -> Vec<Cell> {
        let name = Cell::text(self.title()).linked(&self.path()).noted(
            self.name
                .as_ref()
                .filter(|_| !context.is_developer())
                .map(|_| &self.id),
        );
        vec![
            name,
            state_cell(self),
            scope_cell(self, context),
            owner_cell(self, context),
            Cell::date(self.primary.last_used.max(self.secondary.last_used)),
        ]
    }

    /// It also finds those whose owner the search box finds.
    async fn searched(context: &PageContext) -> Result<Filter> {
        let own = searched(context, Self::SEARCHED);
        if context.is_developer() || context.query("q").is_empty() {
            return Ok(own);
        }

        let query = ListQuery {
            top: 500,
            ..ListQuery::default()
        }
        .narrowed(searched(context, User::SEARCHED));
        let owners = context
            .service()
            .list::<User>(context.actor(), query)
            .await?
            .items;
        let owned = Filter::In {
            field: "userId".into(),
            values: owners.iter().map(|user| (&user.id).into()).collect(),
        };
        Ok(Filter::Or(vec![own, owned]))
    }

    async fn show_created(stored: Stored<Self>, context: &PageContext) -> Result<HttpResponse> {
        subscription::after_new_key(context, stored, "created").await
    }
}

/// The named views that the overview links to.
pub fn view(name: &str) -> Filter {
    let now = clock::now();
    let active = Filter::eq("state", State::Active.as_str());
    let long_ago = |field| Filter::compare(field, Comparison::Lt, now - UNUSED_FOR);
    let never = |field| Filter::eq(field, Literal::Null);
    match name {
        "expiring" => active.and(Filter::compare(
            "expirationDate",
            Comparison::Le,
            now + EXPIRING_WITHIN,
        )),
        "unused" => {
            let is_old = Filter::Or(vec![
                long_ago("startDate"),
                never("startDate").and(long_ago("createdDate")),
            ]);
            active.and(is_old).and(Filter::Or(vec![
                never("lastUsedDate"),
                long_ago("lastUsedDate"),
            ]))
        }
        _ => Filter::Constant(true),
    }
}

/// The text may be a key, even a mistyped one, so the answer is no redirect.
async fn posted_search(mut context: PageContext) -> Result<HttpResponse> {
    if let Some(page) = key::page_for(&context, context.value("q")).await? {
        return Ok(page);
    }

    context.request.query = std::mem::take(&mut context.posted);
    context.request.query.retain(|(name, _)| name != FORM_TOKEN);
    list(context).await
}

async fn list(context: PageContext) -> Result<HttpResponse> {
    let given = [
        ("state", "state"),
        ("productId", "product"),
        ("userId", "user"),
        ("groupId", "group"),
    ]
    .into_iter()
    .filter(|(_, name)| !context.query(name).is_empty());
    let filter = given
        .map(|(field, name)| Filter::eq(field, context.query(name).replace('\0', " ").as_str()))
        .fold(view(context.query("view")), Filter::and);
    let mut search = search::<Subscription>(&context, filter).await?;
    if context.is_developer() {
        search.table.empty = "You have no subscriptions yet. Pick a product to get a key.";
        return context.page(
            "My subscriptions",
            &Card::new("", &search.table)?.link("Browse products", href("/catalog")),
        );
    }

    let products = context
        .service()
        .list::<crate::domain::product::Product>(
            context.actor(),
            ListQuery {
                top: 1000,
                ..ListQuery::default()
            },
        )
        .await?
        .items;

    let choice =
        |name, none, options: Vec<String>| (name, none, options, context.query(name).to_owned());
    search.placeholder = "Id, name, owner or key";
    search.form_token = Some(context.form_token());
    search.choices = vec![
        choice(
            "state",
            "Any state",
            State::ALL.iter().map(State::to_string).collect(),
        ),
        choice(
            "product",
            "Any product",
            products
                .iter()
                .map(|product| product.id.to_string())
                .collect(),
        ),
        choice("view", "Any keys", vec!["expiring".into(), "unused".into()]),
    ];
    context.page(Subscription::PLURAL, &search)
}

/// The first few of a user's or a product's, given the filter's field and the list's parameter.
pub async fn card(
    context: &PageContext,
    (field, parameter): (&str, &str),
    id: &Id,
) -> Result<Card> {
    let page = context
        .service()
        .list::<Subscription>(
            context.actor(),
            ListQuery {
                top: 5,
                ..ListQuery::default()
            }
            .narrowed(Filter::eq(field, id)),
        )
        .await?;

    let card = Card::new(
        format!("Subscriptions ({})", page.count),
        &Table::new(
            Subscription::COLUMNS,
            page.items.iter().map(|it| it.row(context)),
            "None yet.",
        )
        .named(context)
        .await?,
    )?;
    Ok(if page.next.is_some() {
        card.link(
            "See all",
            format!(
                "{}?{parameter}={}",
                href("/subscriptions"),
                escape(id.as_str())
            ),
        )
    } else {
        card
    })
}
