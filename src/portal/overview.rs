//! The first page for admins and readers: traffic, and what needs attention.

use actix_web::HttpResponse;
use askama::Template;

use super::activity::newest_first;
use super::context::PageContext;
use super::links::root;
use super::subscription_list::view;
use super::traffic::{self, Span};
use super::view::{Card, Cell, Table, grouped, href, plain};
use crate::clock;
use crate::domain::api::Api;
use crate::domain::backend::Backend;
use crate::domain::bare;
use crate::domain::change::{Action, Change};
use crate::domain::inspector::HealthState;
use crate::domain::notifications::DeliveryState;
use crate::domain::product::Product;
use crate::domain::state::State;
use crate::domain::subscription::Subscription;
use crate::domain::time::DAY;
use crate::domain::{Result, Timestamp};
use crate::odata::{Comparison, Filter, ListQuery, Literal, Ordering};
use crate::service::require_subscriber;
use crate::service::{Report, ReportKind};

#[derive(Template)]
#[template(path = "overview.html")]
struct Overview {
    first_steps: Vec<Step>,
    tiles: Vec<Tile>,
    cards: Vec<Card>,
}

struct Tile {
    label: &'static str,
    count: String,
    href: String,
    is_pressing: bool,
}

fn tile(label: &'static str, count: i64, href: String) -> Tile {
    Tile {
        label,
        count: grouped(count.unsigned_abs()),
        href,
        is_pressing: count > 0,
    }
}

fn first(top: i64, filter: Filter) -> ListQuery {
    ListQuery {
        top,
        ..ListQuery::default()
    }
    .narrowed(filter)
}

pub async fn show(context: PageContext) -> Result<HttpResponse> {
    let service = context.service();
    let actor = context.actor();
    let now = clock::now();
    let mut tiles = Vec::new();
    for (label, filter, page) in [
        (
            "Requests waiting",
            Filter::eq("state", State::Submitted.as_str()),
            "/requests",
        ),
        (
            "Expiring in 14 days",
            view("expiring"),
            "/subscriptions?view=expiring",
        ),
        (
            "Unused for 30 days",
            view("unused"),
            "/subscriptions?view=unused",
        ),
    ] {
        tiles.push(tile(
            label,
            service
                .list::<Subscription>(actor, first(1, filter))
                .await?
                .count,
            root() + page,
        ));
    }

    let quotas = nearly_spent(&context, now).await?;
    tiles.push(tile(
        "Quotas nearly spent",
        quotas.len() as i64,
        "#quotas".into(),
    ));

    let backends = service
        .list::<Backend>(actor, first(1000, Filter::eq("type", "Single")))
        .await?
        .items;
    if !backends.is_empty() {
        let health = backends
            .iter()
            .flat_map(|backend| service.health_of(backend));
        let failing = health
            .filter(|backend| backend.state != HealthState::Up)
            .count();
        tiles.push(tile("Failing backends", failing as i64, href("/backends")));
    }

    if require_subscriber(actor).is_ok() {
        let states = [DeliveryState::Pending, DeliveryState::Failed]
            .map(|state| state.as_str().into())
            .into();
        let failing = Filter::In {
            field: "state".into(),
            values: states,
        }
        .and(Filter::compare(
            "failures",
            Comparison::Gt,
            Literal::Integer(0),
        ));

        tiles.push(tile(
            "Failing webhooks",
            context
                .request
                .notifier()
                .deliveries(actor, first(1, failing))
                .await?
                .count,
            href("/deliveries"),
        ));
    }

    let by_calls = ListQuery {
        order: vec![Ordering {
            field: "callCountTotal".into(),
            descending: true,
        }],
        ..first(6, Span::of(&context).filter())
    };
    let busiest = service
        .report(actor, ReportKind::Subscription, None, by_calls)
        .await?
        .items;

    let busiest = Table::new(
        &["Subscription", "Owner", "Calls", "Blocked", "Failed"],
        busiest.into_iter().filter_map(busy_row).take(5),
        "No subscription has called yet.",
    )
    .named(&context)
    .await?;
    let quotas = Table::new(
        &["Subscription", "Used", "Renews"],
        quotas.into_iter().take(10),
        "No subscription has reached 80% of a quota.",
    );

    let chart = traffic::card(&context, Filter::Constant(true)).await?;
    context.page(
        "Overview",
        &Overview {
            first_steps: first_steps(&context).await?,
            tiles,
            cards: vec![
                chart,
                Card::new("Top subscriptions", &busiest)?,
                Card::new("Quotas nearly spent", &quotas)?,
            ],
        },
    )
}

struct Step {
    label: &'static str,
    help: &'static str,
    href: String,
    is_done: bool,
}

/// There are none once a key exists.
async fn first_steps(context: &PageContext) -> Result<Vec<Step>> {
    let service = context.service();
    let actor = context.actor();
    let any = || first(1, Filter::Constant(true));
    if !actor.is_admin() || service.list::<Subscription>(actor, any()).await?.count > 0 {
        return Ok(Vec::new());
    }

    Ok(vec![
        Step {
            label: "Add an API",
            help: "It puts one of your backends behind a path of the gateway.",
            href: href("/new/apis"),
            is_done: service.list::<Api>(actor, any()).await?.count > 0,
        },
        Step {
            label: "Make a product",
            help: "It bundles APIs with limits. Publish it, and add the API on its page.",
            href: href("/new/products"),
            is_done: service.list::<Product>(actor, any()).await?.count > 0,
        },
        Step {
            label: "Issue a key",
            help: "A subscription has the keys, and its page a curl line to try them with.",
            href: href("/new/subscriptions"),
            is_done: false,
        },
    ])
}

fn busy_row(row: Report) -> Option<Vec<Cell>> {
    let path = row.subscription_id?;
    let name = row
        .name
        .filter(|name| !name.is_empty())
        .unwrap_or_else(|| bare(&path).to_owned());
    Some(vec![
        Cell::text(name).linked(&path),
        row.user_id
            .map_or_else(Cell::default, |user| Cell::name_of(&user).linked(&user)),
        Cell::number(row.call_count_total),
        Cell::number(row.call_count_blocked),
        Cell::number(row.call_count_failed),
    ])
}

/// A row for each subscription whose latest quota warning is of a period that still runs.
async fn nearly_spent(context: &PageContext, now: Timestamp) -> Result<Vec<Vec<Cell>>> {
    let recent = Filter::eq("action", Action::QuotaReached.as_str()).and(Filter::compare(
        "timestamp",
        Comparison::Ge,
        now - DAY * 31,
    ));
    let warnings = context
        .service()
        .audit(context.actor(), newest_first(first(1000, recent)))
        .await?
        .items;

    let mut seen = std::collections::HashSet::new();
    let row = |warning: Change| {
        let fields = warning.after?;
        let renews = fields
            .get("renewalDate")
            .and_then(|date| plain(date).parse::<Timestamp>().ok());
        let percent = fields.get("percent")?.as_i64()?;
        let used = Cell::meter(
            percent,
            100,
            if percent < 100 {
                format!("{percent}% or more")
            } else {
                "All of it".into()
            },
        );

        let name = Cell::text(
            fields
                .get("name")
                .map_or(bare(&warning.resource).into(), plain),
        )
        .linked(&warning.resource);
        (renews.is_none_or(|end| end > now) && seen.insert(warning.entity_key))
            .then(|| vec![name, used, Cell::date(renews)])
    };
    Ok(warnings.into_iter().filter_map(row).collect())
}
