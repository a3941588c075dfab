//! The policy editor.

use actix_web::HttpResponse;
use askama::Template;
use serde_json::{Value, json};

use super::entities::done;
use super::form::{Form, Input, field};
use super::routing::{admin_post, get};
use super::view::{Card, Cards, href, render};
use super::visit::Visit;
use crate::domain::draft::Bounds;
use crate::domain::policy::{PolicyDocument, PolicyFormat, PolicyOwner};
use crate::domain::{Entity, Error, Kind, Result, Secret};
use crate::management::Route;
use crate::policy::plan::EMPTY_POLICY;
use crate::policy::{line_of, text_as};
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
pub async fn current(visit: &Visit, owner: PolicyOwner) -> Result<(String, i64)> {
    match visit
        .service()
        .get::<PolicyDocument>(visit.actor(), owner)
        .await
    {
        Err(Error::NotFound(Kind::Policy)) => Ok((EMPTY_POLICY.into(), 0)),
        found => found.map(|stored| (text_as(&stored, PolicyFormat::Xml), stored.version)),
    }
}

/// Returns the form to show again, if it was not saved. `shown` gives its fields from a policy's text.
pub async fn save(
    visit: &Visit,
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
        visit
            .service()
            .save::<PolicyDocument>(visit.actor(), owner.clone(), mode, draft, Bounds::Current)
            .await
    };
    match saved.await {
        Ok(_) => Ok(None),
        Err(Error::PreconditionFailed | Error::AlreadyExists | Error::NotFound(Kind::Policy)) => {
            current(visit, owner)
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

fn editor(visit: &Visit, owner: &PolicyOwner) -> Form {
    Form::new(
        visit,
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

async fn show(visit: Visit) -> Result<HttpResponse> {
    let owner: PolicyOwner = visit.request.target();
    let (xml, version) = current(&visit, owner.clone()).await?;
    let document = PolicyDocument {
        owner: owner.clone(),
        text: Secret::new(&xml),
        format: PolicyFormat::Xml,
    };
    visit.service().record_shown(
        visit.actor(),
        document.path(),
        (version > 0).then_some(&document),
    );

    let form = editor(&visit, &owner).showing(&json!({"policy": xml}), version);
    let cards = warnings(&visit, owner.clone())
        .await?
        .into_iter()
        .chain([Card::new("", &form)?]);
    visit.page(&title(&owner), &Cards(cards.collect()))
}

#[derive(Template)]
#[template(path = "warnings.html")]
struct Warnings {
    warnings: Vec<String>,
}

/// A card of what the owner's policies leave out, if they do and the visitor may know.
pub async fn warnings(visit: &Visit, owner: PolicyOwner) -> Result<Option<Card>> {
    if !visit.actor().is_admin() {
        return Ok(None);
    }

    let warnings = visit
        .service()
        .policy_warnings(visit.actor(), owner)
        .await?;
    if warnings.is_empty() {
        return Ok(None);
    }
    Card::new("Policies that do not apply", &Warnings { warnings }).map(Some)
}

async fn submit(visit: Visit) -> Result<HttpResponse> {
    let owner: PolicyOwner = visit.request.target();
    let form = editor(&visit, &owner).posted(&visit);
    let text = form.value("policy").to_owned();
    let Some(form) = save(
        &visit,
        owner.clone(),
        form,
        Ok(text.clone()),
        |xml| json!({"policy": xml}),
    )
    .await?
    else {
        return Ok(done(&format!("{}/policy", owner.path()), "saved"));
    };
    let excerpt = form
        .fields
        .iter()
        .find_map(|field| line_of(field.error.as_ref()?))
        .map(|faulty| {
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
    visit.page_with(form.status(), &title(&owner), render(&Cards(cards))?)
}
