//! A subscription's limits on its page: where it stands, and what an admin can change.

use actix_web::HttpResponse;
use serde_json::{Value, json};

use super::context::PageContext;
use super::entities::done;
use super::form::{Form, Input, field};
use super::periods::per;
use super::routing::admin_post;
use super::view::{Card, Cell, Table, grouped, href};
use crate::domain::allowance::Allowance;
use crate::domain::draft::{OneOrMany, Patch};
use crate::domain::inspector::LimitUsage;
use crate::domain::renewal::Renewal;
use crate::domain::subscription::{LimitsDraft, OwnLimit, Subscription, SubscriptionDraft};
use crate::domain::usage::LimitKind;
use crate::domain::{Entity, Error, Id, Result, Stored};
use crate::management::Route;
use crate::service::Mode;

const RATE_LIMIT: &str = "limits.rateLimit";
const QUOTA: &str = "limits.quota";

pub fn routes() -> Vec<Route> {
    vec![
        admin_post("/subscriptions/{id}/limits", set_limits),
        admin_post("/subscriptions/{id}/reset", reset_quota),
        admin_post("/subscriptions/{id}/top-up", top_up),
    ]
}

pub async fn cards(context: &PageContext, stored: &Stored<Subscription>) -> Result<Vec<Card>> {
    let usage = context
        .service()
        .usage(context.actor(), stored.id.clone())
        .await?;
    let table = Table::new(
        &["Limit", "Used", "Renews"],
        usage.iter().map(usage_row),
        "No rate limit or quota applies.",
    );

    let mut cards = vec![Card::new("Usage against limits", &table)?];
    if !context.actor().is_admin() {
        return Ok(cards);
    }

    if stored.terms.limits.prepaid_calls().is_some() {
        cards.push(Card::new("Prepaid calls", &top_up_form(context, stored))?);
    } else if usage.iter().any(|limit| limit.kind == LimitKind::Quota) {
        let form = Form::new(
            context,
            href(&format!("{}/reset", stored.path())),
            "Reset the quota…",
            Vec::new(),
        );
        cards
            .push(Card::new("Quota", &form)?.intro("A reset gives back the calls of this period."));
    }

    let form = limits_form(context, stored).showing(&figures(stored), stored.version);
    cards.push(
        Card::new("Its own limits", &form)?
            .intro("They take the place of its product's. Leave one empty to use the product's."),
    );
    Ok(cards)
}

fn usage_row(limit: &LimitUsage) -> Vec<Cell> {
    let period = match limit.period.as_ref().and_then(Renewal::from_period) {
        None if limit.scope.starts_with("/subscriptions/") => "prepaid".to_owned(),
        period => per(period.unwrap_or(Renewal::Never)),
    };
    let name = Cell::text(format!(
        "{}, {period}",
        if limit.kind == LimitKind::Rate {
            "Rate limit"
        } else {
            "Quota"
        }
    ));

    let used = format!(
        "{} of {} {}",
        grouped(limit.used.unsigned_abs()),
        grouped(limit.limit.unsigned_abs()),
        limit.unit
    );

    let exceptions = (!limit.not_applied_to.is_empty())
        .then(|| format!("except for {}", limit.not_applied_to.join(", ")));
    vec![
        name.noted(
            exceptions
                .as_ref()
                .or(limit.operation.as_ref())
                .or(limit.api.as_ref()),
        ),
        Cell::meter(limit.used, limit.limit, used),
        Cell::date(limit.renewal_date),
    ]
}

fn limits_form(context: &PageContext, subscription: &Subscription) -> Form {
    let fields = vec![
        field(RATE_LIMIT, "Rate limit", Input::Text).help("Such as 100/1m, or 10/1s, 5000/1d."),
        field(QUOTA, "Quota", Input::Text)
            .help("Such as 5000/month, 5000/calendar-month or 1000/prepaid."),
    ];

    Form::new(
        context,
        href(&format!("{}/limits", subscription.path())),
        "Save limits",
        fields,
    )
}

fn figures(subscription: &Subscription) -> Value {
    let limits = &subscription.terms.limits;
    let rate_limits: Vec<String> = limits.rate_limits.iter().map(OwnLimit::to_string).collect();
    json!({"limits": {"rateLimit": rate_limits.join(", "), "quota": limits.quota.as_ref().map(OwnLimit::to_string)}})
}

fn posted_limits(form: &Form) -> Result<LimitsDraft> {
    let given = |name| Some(form.value(name)).filter(|text| !text.is_empty());

    let rate_limits = given(RATE_LIMIT).map(Allowance::parse_list).transpose();
    let rate_limits = rate_limits.map_err(|reason| Error::invalid(RATE_LIMIT, reason))?;
    let quota = given(QUOTA).map(str::parse::<Allowance>).transpose();
    let quota = quota.map_err(|reason| Error::invalid(QUOTA, reason))?;

    let rate_limits = rate_limits
        .into_iter()
        .flatten()
        .map(OwnLimit::from)
        .collect();
    Ok(LimitsDraft {
        rate_limit: Patch::Set(OneOrMany(rate_limits)),
        quota: quota.map(OwnLimit::from).into(),
    })
}

async fn read(context: &PageContext) -> Result<Stored<Subscription>> {
    context
        .service()
        .get(context.actor(), context.request.target())
        .await
}

async fn set_limits(context: PageContext) -> Result<HttpResponse> {
    let stored = read(&context).await?;
    let form = limits_form(&context, &stored).posted(&context);

    let save = async {
        let draft = SubscriptionDraft {
            limits: Patch::Set(posted_limits(&form)?),
            ..SubscriptionDraft::default()
        };
        let mode = Mode::Update(form.precondition());
        context
            .save::<Subscription>(stored.id.clone(), mode, draft)
            .await
    };

    let form = match save.await {
        Ok(_) => return Ok(done(&stored.path(), "saved")),
        Err(Error::PreconditionFailed) => form.overtaken_by(&figures(&stored), stored.version),
        Err(error) => form.refused(error)?,
    };
    form.page(&context, "Its own limits", Vec::new())
}

async fn reset_quota(context: PageContext) -> Result<HttpResponse> {
    let stored = read(&context).await?;
    let consequence =
        "Its calls so far in this period no longer count against its quota. Reports keep them.";
    if let Some(page) = context.ask_first(
        "Reset the quota?",
        consequence,
        "Yes, reset",
        &stored.path(),
    ) {
        return page;
    }

    context
        .service()
        .reset_quota(context.actor(), stored.id.clone())
        .await?;
    Ok(done(&stored.path(), "saved"))
}

/// Each form has an idempotency key of its own, so that a second click adds nothing.
fn top_up_form(context: &PageContext, subscription: &Subscription) -> Form {
    let fields = vec![
        field("calls", "Calls to add", Input::Number).required(),
        field("once", "", Input::Hidden).with(Id::generate()),
    ];

    Form::new(
        context,
        href(&format!("{}/top-up", subscription.path())),
        "Top up",
        fields,
    )
}

async fn top_up(context: PageContext) -> Result<HttpResponse> {
    let stored = read(&context).await?;
    let form = top_up_form(&context, &stored).posted(&context);

    let add = async {
        let calls = form
            .value("calls")
            .parse()
            .map_err(|_| Error::field("calls", "This needs a whole number."))?;
        let key = Some(form.value("once").to_owned());
        context
            .service()
            .top_up(context.actor(), stored.id.clone(), calls, key)
            .await
    };

    match add.await {
        Ok(_) => Ok(done(&stored.path(), "added")),
        Err(error) => form
            .refused(error)?
            .page(&context, "Prepaid calls", Vec::new()),
    }
}
