//! The policy editor.

use actix_web::HttpResponse;
use askama::Template;
use serde_json::{Value, json};

use super::context::PageContext;
use super::entities::done;
use super::form::{Form, Input, field};
use super::routing::{admin_post, get};
use super::view::{Card, Cards, href, render};
use crate::domain::policy::{PolicyDocument, PolicyFormat, PolicyOwner};
use crate::domain::{Entity, Error, Kind, Result, Secret};
use crate::management::Route;
use crate::policy::plan::EMPTY_POLICY;
use crate::policy::text_as;
use crate::service::{Mode, PolicyDraft};

pub fn routes() -> Vec<Route> {
    let owners = [
        "/tenant",
        "/products/{pid}",
        "/apis/{aid}",
        "/apis/{aid}/operations/{oid}",
    ];
    owners
        .into_iter()
        .flat_map(|owner| {
            [
                get(&format!("{owner}/policy"), show),
                admin_post(&format!("{owner}/policy"), submit),
            ]
        })
        .collect()
}

/// The policy's text and version, or an empty policy and zero.
pub async fn current(context: &PageContext, owner: PolicyOwner) -> Result<(String, i64)> {
    match context
        .service()
        .get::<PolicyDocument>(context.actor(), owner)
        .await
    {
        Err(Error::NotFound(Kind::Policy)) => Ok((EMPTY_POLICY.into(), 0)),
        found => found.map(|stored| (text_as(&stored, PolicyFormat::Xml), stored.version)),
    }
}

/// Returns the form to show again, if it was not saved. `shown` gives its fields from a policy's text.
pub async fn save(
    context: &PageContext,
    owner: PolicyOwner,
    form: Form,
    text: Result<String>,
    shown: fn(&str) -> Value,
) -> Result<Option<Form>> {
    let mode = if form.version() == 0 {
        Mode::Create
    } else {
        Mode::Update(form.precondition())
    };
    let saved = async {
        let draft = PolicyDraft {
            text: Secret::new(text?),
            format: PolicyFormat::Xml,
        };
        context
            .save::<PolicyDocument>(owner.clone(), mode, draft)
            .await
    };

    match saved.await {
        Ok(_) => Ok(None),
        Err(Error::PreconditionFailed | Error::AlreadyExists | Error::NotFound(Kind::Policy)) => {
            current(context, owner)
                .await
                .map(|(xml, version)| Some(form.overtaken_by(&shown(&xml), version)))
        }
        Err(error) => form.refused(error).map(Some),
    }
}

/// The lines around an error, numbered.
#[derive(Template)]
#[template(path = "excerpt.html")]
struct Excerpt<'a> {
    lines: Vec<(usize, &'a str)>,
    faulty: usize,
}

fn editor(context: &PageContext, owner: &PolicyOwner) -> Form {
    Form::new(
        context,
        href(&format!("{}/policy", owner.path())),
        "Save policy",
        vec![field("policy", "Policy", Input::Source)],
    )
}

fn title(owner: &PolicyOwner) -> String {
    if *owner == PolicyOwner::Global {
        "Global policy".into()
    } else {
        format!("Policy of {}", owner.path())
    }
}

async fn show(context: PageContext) -> Result<HttpResponse> {
    let owner: PolicyOwner = context.request.target();
    let (xml, version) = current(&context, owner.clone()).await?;
    let document = PolicyDocument {
        owner: owner.clone(),
        text: Secret::new(&xml),
        format: PolicyFormat::Xml,
    };
    context.service().record_shown(
        context.actor(),
        document.path(),
        (version > 0).then_some(&document),
    );

    let form = editor(&context, &owner).showing(&json!({"policy": xml}), version);
    let cards = warnings(&context, owner.clone())
        .await?
        .into_iter()
        .chain([Card::new("", &form)?]);
    context.page(&title(&owner), &Cards(cards.collect()))
}

#[derive(Template)]
#[template(path = "warnings.html")]
struct Warnings {
    warnings: Vec<String>,
}

/// A card of what the owner's policies leave out, if they do and the visitor may know.
pub async fn warnings(context: &PageContext, owner: PolicyOwner) -> Result<Option<Card>> {
    if !context.actor().is_admin() {
        return Ok(None);
    }

    let warnings = context
        .service()
        .policy_warnings(context.actor(), owner)
        .await?;
    if warnings.is_empty() {
        return Ok(None);
    }
    Card::new("Policies that do not apply", &Warnings { warnings }).map(Some)
}

async fn submit(context: PageContext) -> Result<HttpResponse> {
    let owner: PolicyOwner = context.request.target();
    let form = editor(&context, &owner).posted(&context);
    let text = form.value("policy").to_owned();
    let Some(form) = save(
        &context,
        owner.clone(),
        form,
        Ok(text.clone()),
        |xml| json!({"policy": xml}),
    )
    .await?
    else {
        return Ok(done(&format!("{}/policy", owner.path()), "saved"));
    };

    let excerpt = form.faulty_line.map(|faulty| {
        let lines = (1..)
            .zip(text.lines())
            .filter(|(number, _): &(usize, _)| number.abs_diff(faulty) <= 2)
            .collect();
        Card::new(format!("Line {faulty}"), &Excerpt { lines, faulty })
    });
    let cards = excerpt
        .into_iter()
        .chain([Card::new("", &form)])
        .collect::<Result<_>>()?;
    context.page_with(form.status(), &title(&owner), render(&Cards(cards))?)
}
