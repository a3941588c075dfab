//! The page of webhook subscriptions.

use actix_web::HttpResponse;
use serde_json::json;

use super::context::PageContext;
use super::entities::done;
use super::form::{Form, Input, Source, field};
use super::periods::Choices;
use super::pickers;
use super::routing::{get, post};
use super::view::{Card, Cards, Cell, Copyable, Table, href, page_query, plain, render};
use crate::domain::backend_url::without_path;
use crate::domain::entity::Precondition;
use crate::domain::notifications::{Webhook, WebhookDraft};
use crate::domain::{Result, Stored};
use crate::management::Route;
use crate::service::require_subscriber;

const VERSION: &str = "v1.0";
const LISTS: Choices = &[
    ("/subscriptions", "Subscriptions"),
    ("/users", "Users"),
    ("/products", "Products"),
    ("/apis", "APIs"),
];

pub fn routes() -> Vec<Route> {
    vec![
        get("/webhooks", |context| async move {
            show(&context, form(&context)).await
        }),
        post("/webhooks", create),
        post("/webhooks/{id}/renew", renew),
        post("/webhooks/{id}/delete", delete),
    ]
}

fn form(context: &PageContext) -> Form {
    let fields = vec![
        field("notificationUrl", "URL", Input::Text)
            .required()
            .help("It must answer the handshake now."),
        field(
            "resource",
            "Tell it of changes to",
            Input::Pick(Source::Fixed(LISTS)),
        ),
    ];
    Form::new(context, href("/webhooks"), "Create", fields)
}

async fn show(context: &PageContext, form: Form) -> Result<HttpResponse> {
    let actor = context.actor();
    let own_name = require_subscriber(actor)?;
    let notifier = context.request.notifier();
    let page = if actor.is_admin() {
        notifier.all_webhooks(actor, page_query(context)?).await?
    } else {
        notifier.webhooks(actor, page_query(context)?).await?
    };

    let row = |webhook: Stored<Webhook>| {
        let button = |label, step| {
            let path = format!("/webhooks/{}/{step}", webhook.id);
            if webhook.owner == own_name {
                Cell::button(label, &path, context)
            } else {
                Cell::default()
            }
        };
        vec![
            Cell::text(without_path(webhook.notification_url.expose())),
            Cell::code(plain(&json!(webhook.resource))),
            Cell::text(&webhook.owner),
            Cell::date(Some(webhook.expires)),
            button("Renew", "renew"),
            button("Delete…", "delete"),
        ]
    };
    let table = Table::paged(
        context,
        &["Receiver", "Watches", "Made by", "Expires", "", ""],
        page,
        row,
        "No webhooks yet.",
    );

    let form = pickers::fill(context, form).await?;
    let cards = vec![
        Card::new("", &table)?.link("Deliveries", href("/deliveries")),
        Card::new("New webhook", &form)?.intro("It expires unless whoever made it renews it."),
    ];
    context.page_with(form.status(), "Webhooks", render(&Cards(cards))?)
}

async fn create(context: PageContext) -> Result<HttpResponse> {
    let form = form(&context).posted(&context);
    let webhook = match context
        .request
        .notifier()
        .create_webhook(context.actor(), VERSION, form.draft(true)?)
        .await
    {
        Ok(webhook) => webhook,
        Err(error) => return show(&context, form.refused(error)?).await,
    };

    let secret = Copyable {
        label: "Signing secret".into(),
        text: webhook.signing_secret.expose().into(),
    };
    let card = Card::new("Its signing secret", &secret)?
        .intro("Copy it now. It is not shown again.")
        .link("Done", href("/webhooks"));
    context.page("Webhook created", &card)
}

async fn renew(context: PageContext) -> Result<HttpResponse> {
    let id = context.request.target();
    context
        .request
        .notifier()
        .renew_webhook(
            context.actor(),
            VERSION,
            id,
            Precondition::Any,
            WebhookDraft::default(),
        )
        .await?;
    Ok(done("/webhooks", "renewed"))
}

async fn delete(context: PageContext) -> Result<HttpResponse> {
    let id = context.request.target();
    let notifier = context.request.notifier();
    notifier
        .webhook(context.actor(), context.request.target())
        .await?;

    if let Some(page) = context.ask_first(
        "Delete this webhook?",
        "Its receiver hears of no more changes.",
        "Delete",
        "/webhooks",
    ) {
        return page;
    }
    notifier
        .delete_webhook(context.actor(), id, Precondition::Any)
        .await?;
    Ok(done("/webhooks", "deleted"))
}
