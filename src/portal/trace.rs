//! "Trace a request": what each statement did.

use std::collections::BTreeMap;

use actix_web::HttpResponse;

use super::context::PageContext;
use super::form::{Form, Input, field};
use super::routing::{admin_post, get};
use super::view::{Card, Cards, Cell, Table, grouped, href};
use crate::domain::inspector::{TraceRequest, TraceStep};
use crate::domain::{Error, Result, Secret};
use crate::management::Route;

const TITLE: &str = "Trace a request";

pub fn routes() -> Vec<Route> {
    vec![
        get("/trace", |context| async move {
            form(&context)?.page(&context, TITLE, Vec::new())
        }),
        admin_post("/trace", trace),
    ]
}

fn form(context: &PageContext) -> Result<Form> {
    context.actor().require_admin()?;

    let methods = ["GET", "POST", "PUT", "PATCH", "DELETE", "HEAD", "OPTIONS"];
    let fields = vec![
        field("path", "Path", Input::Text).required().help("As the caller sends it, such as /orders/1. The request is real, and reaches the backend."),
        field("method", "Method", Input::choice(&methods)),
        field("key", "Key", Input::Text).help("Its subscription must allow tracing."),
        field("headers", "Headers", Input::Area).help("One to a line, as Name: value."),
        field("body", "Body", Input::Source),
    ];
    Ok(Form::new(context, href("/trace"), "Send", fields))
}

fn asked(form: &Form) -> Result<TraceRequest> {
    let given = |name| Some(form.value(name)).filter(|text| !text.is_empty());

    let mut headers = BTreeMap::new();
    for line in form
        .value("headers")
        .lines()
        .filter(|line| !line.trim().is_empty())
    {
        let (name, value) = line
            .split_once(':')
            .ok_or_else(|| Error::field("headers", "Write each as Name: value."))?;
        headers.insert(name.to_owned(), Secret::new(value));
    }

    Ok(TraceRequest {
        path: form.value("path").into(),
        method: given("method").map(str::to_owned),
        key: given("key").map(Secret::new),
        headers,
        body: given("body").map(Secret::new),
    })
}

async fn trace(context: PageContext) -> Result<HttpResponse> {
    let form = form(&context)?.posted(&context);
    let sending = async { context.request.trace(context.actor(), asked(&form)?).await };
    let trace = match sending.await {
        Ok(trace) => trace,
        Err(error) => return form.refused(error)?.page(&context, TITLE, Vec::new()),
    };

    let columns = &["Statement", "Section", "Where", "Values", "µs"];
    let steps = Table::new(columns, trace.steps.iter().map(row), "No statement ran.");
    let title = format!(
        "The status was {}. {}",
        trace.status,
        trace.error.unwrap_or_default()
    );
    context.page(
        TITLE,
        &Cards(vec![
            Card::new(title.trim_end(), &steps)?,
            Card::new("", &form)?,
        ]),
    )
}

fn row(step: &TraceStep) -> Vec<Cell> {
    vec![
        Cell::text(format!("{}{}", "· ".repeat(step.depth), step.statement))
            .noted(step.error.as_ref()),
        Cell::text(&step.section),
        Cell::text(step.place()),
        Cell::code(step.values.join(", ")),
        Cell::text(grouped(step.microseconds)),
    ]
}
