//! "Check a key": why a request passes or fails.

use actix_web::HttpResponse;

use super::context::PageContext;
use super::form::{Form, Input, field};
use super::routing::{get, post};
use super::view::{Card, Cards, Cell, DefinitionList, href};
use crate::domain::inspector::KeyCheck;
use crate::domain::{Error, Result, Secret};
use crate::management::Route;

const TITLE: &str = "Check a key";

pub fn routes() -> Vec<Route> {
    vec![
        get("/check", |context| async move {
            form(&context)?.page(&context, TITLE, Vec::new())
        }),
        post("/check", check),
    ]
}

fn form(context: &PageContext) -> Result<Form> {
    context.actor().require_admin()?;
    let fields = vec![
        field("key", "Key", Input::Text).help("No call is made, and no quota is used."),
        field("path", "Path", Input::Text)
            .help("As the caller sends it, such as /orders/1. Empty to check the key alone."),
        field(
            "method",
            "Method",
            Input::choice(&["GET", "POST", "PUT", "PATCH", "DELETE", "HEAD", "OPTIONS"]),
        ),
        field("address", "Caller's IP address", Input::Text)
            .help("Optional. For allowed addresses and an ip-filter."),
    ];
    Ok(Form::new(context, href("/check"), "Check", fields))
}

async fn check(context: PageContext) -> Result<HttpResponse> {
    let form = form(&context)?.posted(&context);
    let diagnose = async {
        let address = Some(form.value("address"))
            .filter(|text| !text.is_empty())
            .map(str::parse)
            .transpose();
        let address = address.map_err(|_| Error::field("address", "This is not an IP address."))?;
        let path = Some(form.value("path").to_owned()).filter(|path| !path.is_empty());

        context
            .service()
            .diagnose(
                context.actor(),
                KeyCheck {
                    key: Secret::new(form.value("key")),
                    method: Some(form.value("method").into()),
                    path,
                    address,
                },
            )
            .await
    };

    let diagnosis = match diagnose.await {
        Ok(diagnosis) => diagnosis,
        Err(error) => return form.refused(error)?.page(&context, TITLE, Vec::new()),
    };
    let entity = |collection: &str, id: Option<String>| {
        id.map_or_else(
            || Cell::optional(None::<&str>),
            |id| Cell::text(&id).linked(&format!("/{collection}/{id}")),
        )
    };

    let mut facts = vec![
        ("Reason", Cell::text(diagnosis.reason)),
        ("API", entity("apis", diagnosis.api)),
        (
            "Subscription",
            entity("subscriptions", diagnosis.subscription),
        ),
    ];
    if !diagnosis.unjudged.is_empty() {
        facts.push((
            "A real call must also pass",
            Cell::text(diagnosis.unjudged.join(", ")),
        ));
    }

    let verdict = diagnosis
        .refused_with
        .map_or("The call would pass".into(), |status| {
            format!("The call would be refused with {status}")
        });
    context.page(
        TITLE,
        &Cards(vec![
            Card::new(verdict, &DefinitionList(facts))?,
            Card::new("", &form)?,
        ]),
    )
}
