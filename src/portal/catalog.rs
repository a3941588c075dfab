//! The products that a visitor may see, and subscribing to one.

use actix_web::HttpResponse;
use askama::Template;

use super::context::PageContext;
use super::form::{Form, Input, Source, field};
use super::links::root;
use super::markdown::Markdown;
use super::periods::per;
use super::pickers;
use super::routing::{post, public};
use super::subscription::after_new_key;
use super::view::{Card, Cards, Links, grouped, href, page_query, render};
use crate::domain::draft::Patch;
use crate::domain::path::{escape, escape_segments};
use crate::domain::product::Product;
use crate::domain::state::State;
use crate::domain::subscription::{Subscription, SubscriptionDraft};
use crate::domain::usage::LimitKind;
use crate::domain::{Error, Id, Result};
use crate::management::Route;
use crate::service::{Mode, PublicApi, PublicLimit};

pub fn routes() -> Vec<Route> {
    vec![
        public("/catalog", |context| async move {
            context.page("Products", &plans(&context).await?)
        }),
        public("/catalog/{id}", product),
        post("/catalog/{id}", subscribe),
    ]
}

#[derive(Template)]
#[template(path = "plans.html")]
pub struct Plans {
    plans: Vec<Plan>,
    next: Option<String>,
    empty: &'static str,
}

struct Plan {
    name: String,
    href: String,
    action: &'static str,
    terms: Vec<String>,
    description: Option<Markdown>,
}

#[derive(Template)]
#[template(
    ext = "html",
    source = "<ul>{% for line in self.0 %}<li>{{ line }}</li>{% endfor %}</ul>"
)]
struct Bullets(Vec<String>);

#[derive(Template)]
#[template(path = "public_api.html")]
struct ApiView<'a> {
    api: &'a PublicApi,
    gateway: &'a str,
    description: Option<Markdown>,
}

pub async fn plans(context: &PageContext) -> Result<Plans> {
    let service = context.service();
    let page = service
        .published_products(context.actor(), page_query(context)?)
        .await?;
    let limits = service
        .public_limits(
            page.items
                .iter()
                .map(|product| product.id.clone())
                .collect(),
        )
        .await?;

    let mut plans = Vec::new();
    for (product, limits) in page.items.iter().zip(&limits) {
        plans.push(Plan {
            name: product.name.clone(),
            href: href(&format!("/catalog/{}", product.id)),
            action: if product.subscription_required {
                "Get a key"
            } else {
                "See its APIs"
            },
            terms: in_words(product, limits),
            description: product.description.as_deref().map(Markdown::new),
        });
    }

    Ok(Plans {
        plans,
        next: page
            .next
            .map(|cursor| format!("?%24skiptoken={}", cursor.encode())),
        empty: if context.actor().is_guest() {
            "Sign in to see the products."
        } else {
            "Nothing is published yet. Come back later."
        },
    })
}

fn in_words(product: &Product, limits: &[PublicLimit]) -> Vec<String> {
    let mut lines = Vec::new();

    for limit in limits {
        let bound = if limit.kind == LimitKind::Rate {
            "Up to "
        } else {
            ""
        };
        let unit = if limit.amount == 1 {
            limit.unit.trim_end_matches('s')
        } else {
            limit.unit
        };
        lines.push(format!(
            "{bound}{} {unit} {}",
            grouped(limit.amount.unsigned_abs()),
            per(limit.period)
        ));
    }
    if let Some(period) = &product.subscription_period {
        lines.push(match period.parts() {
            (0, length) => format!("Lasts {} days", length.as_secs().div_ceil(86_400)),
            (1, _) => "Lasts a month".into(),
            (months, _) => format!("Lasts {months} months"),
        });
    }

    let access = match (product.subscription_required, product.approval_required) {
        (false, _) => "Open: no key is needed",
        (true, true) => "Keys work once an admin approves",
        (true, false) => "Keys work at once",
    };
    lines.push(access.into());
    lines
}

fn request_form(context: &PageContext, product: &Product) -> Form {
    let mut fields = vec![
        field("name", "Name", Input::Text)
            .help("To tell it from your others, such as the app that will use it."),
    ];
    if !context.actor().groups.is_empty() {
        fields.push(
            field(
                "groupId",
                "Who it belongs to",
                Input::Pick(Source::OwnGroups),
            )
            .help("A group's members share its keys."),
        );
    }
    if terms_of(product).is_some() {
        fields.push(
            field("_terms", "I accept the terms", Input::Check)
                .required()
                .help("They are at the end of this page."),
        );
    }

    let button = if product.approval_required {
        "Request access"
    } else {
        "Subscribe"
    };
    Form::new(
        context,
        href(&format!("/catalog/{}", product.id)),
        button,
        fields,
    )
}

fn terms_of(product: &Product) -> Option<&str> {
    product
        .terms
        .as_deref()
        .filter(|terms| !terms.trim().is_empty())
}

fn ways_in(context: &PageContext, product: &Product) -> Links {
    let back = escape_segments(&format!("/catalog/{}", product.id));
    let link = |page| format!("{}/{page}?next={}", root(), escape(&back));

    let mut links = vec![("Sign in to get a key", link("sign-in"))];
    if context.offers_sign_up() {
        links.insert(0, ("Sign up to get a key", link("sign-up")));
    }
    Links(links)
}

async fn show(
    context: &PageContext,
    product: &Product,
    apis: &[PublicApi],
    form: Form,
) -> Result<HttpResponse> {
    let form = pickers::fill(context, form).await?;
    let limits = context
        .service()
        .public_limits(vec![product.id.clone()])
        .await?
        .pop()
        .unwrap_or_default();

    let mut cards = Vec::new();
    if product.subscription_required && context.actor().is_guest() {
        cards.push(Card::new("Get a key", &ways_in(context, product))?);
    } else if product.subscription_required && context.is_developer() {
        cards.push(Card::new("Get a key", &form)?);
    }
    cards.push(Card::new(
        "What you get",
        &Bullets(in_words(product, &limits)),
    )?);
    if let Some(description) = &product.description {
        cards.push(Card::new("", &Markdown::new(description))?);
    }

    for api in apis {
        let view = ApiView {
            api,
            gateway: &context.request.management().gateway_url,
            description: api.description.as_deref().map(Markdown::new),
        };
        cards.push(Card::new(api.name.clone(), &view)?.link(
            "Reference and console",
            href(&format!("/reference/{}", api.id)),
        ));
    }
    if let Some(terms) = terms_of(product) {
        cards.push(Card::new("Terms", &Markdown::new(terms))?);
    }
    context.page_with(form.status(), &product.name, render(&Cards(cards))?)
}

async fn product(context: PageContext) -> Result<HttpResponse> {
    let found = context
        .service()
        .published_product(context.actor(), context.request.target())
        .await;
    let (product, apis) = context.or_sign_in(found)?;

    show(&context, &product, &apis, request_form(&context, &product)).await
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
            .save::<Subscription>(Id::generate(), Mode::Create, draft)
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
        Err(error) => show(&context, &product, &apis, form.refused(error)?).await,
    }
}
