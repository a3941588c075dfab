//! The products that a developer can subscribe to.

use actix_web::HttpResponse;
use askama::Template;

use super::context::PageContext;
use super::form::{Form, Input, field};
use super::product::access;
use super::routing::{get, post};
use super::subscription::after_new_key;
use super::view::{Card, Cards, Cell, Table, href, page_query, render};
use crate::domain::draft::{Bounds, Patch};
use crate::domain::product::Product;
use crate::domain::state::State;
use crate::domain::subscription::{Subscription, SubscriptionDraft};
use crate::domain::{Error, Id, Result, Stored};
use crate::management::Route;
use crate::service::{Mode, PublicApi};

pub fn routes() -> Vec<Route> {
    vec![
        get("/catalog", list),
        get("/catalog/{id}", product),
        post("/catalog/{id}", subscribe),
    ]
}

/// Descriptions may hold HTML, which is shown as the text it is.
#[derive(Template)]
#[template(ext = "html", source = r#"<p class="prose">{{ self.0 }}</p>"#)]
struct Prose<'a>(&'a str);

#[derive(Template)]
#[template(path = "public_api.html")]
struct ApiView<'a> {
    api: &'a PublicApi,
    gateway: &'a str,
    operations: Option<Table>,
}

async fn list(context: PageContext) -> Result<HttpResponse> {
    let row = |product: Stored<Product>| {
        vec![
            Cell::text(&product.name)
                .linked(&format!("/catalog/{}", product.id))
                .noted(product.description.as_ref()),
            Cell::text(access(&product)),
        ]
    };

    let page = context
        .service()
        .published_products(context.actor(), page_query(&context)?)
        .await?;
    context.page(
        "Products",
        &Card::new(
            "",
            &Table::paged(
                &context,
                &["Product", "Access"],
                page,
                row,
                "Nothing is published yet. Come back later.",
            ),
        )?,
    )
}

fn request_form(context: &PageContext, product: &Product) -> Form {
    let name = field("name", "Name", Input::Text)
        .help("To tell it from your others, such as the app that will use it.");
    let terms =
        terms_of(product).map(|_| field("_terms", "I accept the terms", Input::Check).required());
    let button = if product.approval_required {
        "Request access"
    } else {
        "Subscribe"
    };

    Form::new(
        context,
        href(&format!("/catalog/{}", product.id)),
        button,
        [name].into_iter().chain(terms).collect(),
    )
}

fn terms_of(product: &Product) -> Option<&str> {
    product
        .terms
        .as_deref()
        .filter(|terms| !terms.trim().is_empty())
}

fn show(
    context: &PageContext,
    product: &Product,
    apis: &[PublicApi],
    form: &Form,
) -> Result<HttpResponse> {
    let mut cards = Vec::from_iter(
        product
            .description
            .as_deref()
            .map(|text| Card::new("", &Prose(text))),
    );

    for api in apis {
        let rows = api.operations.iter().map(|it| {
            vec![
                Cell::code(format!("{} {}", it.method, it.url_template)),
                Cell::text(&it.name).noted(it.description.as_ref()),
            ]
        });
        let operations = (!api.operations.is_empty())
            .then(|| Table::new(&["Operation", "What it does"], rows, ""));
        cards.push(Card::new(
            api.name.clone(),
            &ApiView {
                api,
                gateway: &context.request.management().gateway_url,
                operations,
            },
        ));
    }

    cards.extend(terms_of(product).map(|terms| Card::new("Terms", &Prose(terms))));
    if !product.subscription_required {
        cards.push(Card::new(
            "",
            &Prose("This product is open: call its APIs without a key."),
        ));
    } else if context.is_developer() {
        cards.push(Card::new("Get a key", form));
    }

    context.page_with(
        form.status(),
        &product.name,
        render(&Cards(cards.into_iter().collect::<Result<_>>()?))?,
    )
}

async fn product(context: PageContext) -> Result<HttpResponse> {
    let (product, apis) = context
        .service()
        .published_product(context.actor(), context.request.target())
        .await?;
    show(&context, &product, &apis, &request_form(&context, &product))
}

async fn subscribe(context: PageContext) -> Result<HttpResponse> {
    context.service().own_account(context.actor()).await?;
    let (product, apis) = context
        .service()
        .published_product(context.actor(), context.request.target())
        .await?;
    let form = request_form(&context, &product).posted(&context);
    let request = async {
        if terms_of(&product).is_some() && form.value("_terms") != "true" {
            return Err(Error::field("terms", "Accept the terms to subscribe."));
        }

        let draft = SubscriptionDraft {
            product_id: Patch::Set(product.id.to_string()),
            ..form.draft(true)?
        };
        context
            .service()
            .save::<Subscription>(
                context.actor(),
                Id::generate(),
                Mode::Create,
                draft,
                Bounds::Current,
            )
            .await
    };

    match request.await {
        Ok(saved) => {
            let notice = if saved.stored.state == State::Active {
                "subscribed"
            } else {
                "requested"
            };
            after_new_key(&context, saved.stored, notice).await
        }
        Err(error) => show(&context, &product, &apis, &form.refused(error)?),
    }
}
