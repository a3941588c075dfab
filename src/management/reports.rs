//! Usage reports, as JSON or CSV, alike in both dialects.

use actix_web::HttpResponse;
use actix_web::http::{Method, header};
use serde_json::Value;

use crate::domain::{Error, Result};
use crate::input::Object;
use crate::management::description::Description;
use crate::management::request::Request;
use crate::management::route::Route;
use crate::odata::Page;
use crate::service::{Report, ReportKind};

pub fn routes() -> Vec<Route> {
    let mut routes = Vec::new();

    for &kind in ReportKind::ALL {
        let description = describe_report(
            kind,
            Description::new("Reports", format!("Sum up calls {kind}")),
        );
        let handler = move |request| report(request, kind);
        routes.push(
            Route::new(Method::GET, format!("/reports/{kind}"), handler).described(description),
        );
    }
    routes
}

pub fn describe_report(kind: ReportKind, description: Description) -> Description {
    let description = description
        .required_query("$filter", "timestamp ge datetime'2026-01-01T00:00:00'")
        .paging()
        .collection::<Report>()
        .text(200, "text/csv");

    match kind {
        ReportKind::Time => description.required_query("interval", "PT15M"),
        _ => description,
    }
}

pub async fn report(request: Request, kind: ReportKind) -> Result<HttpResponse> {
    request.actor.require_reader()?;
    let interval = request.query_parsed("interval")?;
    let mut query = request.list_query()?;
    let wants_csv = request.header_has(header::ACCEPT, "text/csv");

    // A spreadsheet follows no link, so it gets every row unless it asks for a page.
    if wants_csv && request.query_value("$top").is_none() {
        query.top = i64::MAX;
    }

    let page = request
        .service()
        .report(&request.actor, kind, interval, query)
        .await?;
    if !wants_csv {
        return Ok(request.respond_page(page.map(|row| columns(kind, &row))));
    }

    let Page { items, next, .. } = page;
    let text = tokio::task::spawn_blocking(move || to_csv(kind, &items))
        .await
        .map_err(Error::internal)?
        .map_err(Error::internal)?;
    let mut response = HttpResponse::Ok();
    if let Some(cursor) = next {
        response.insert_header((
            header::LINK,
            format!("<{}>; rel=\"next\"", request.next_link(&cursor)),
        ));
    }
    Ok(response.content_type("text/csv; charset=utf-8").body(text))
}

/// The row, without the identity columns of the other kinds.
fn columns(kind: ReportKind, row: &Report) -> Object {
    const IDENTITY: [&str; 8] = [
        "name",
        "timestamp",
        "interval",
        "subscriptionId",
        "userId",
        "productId",
        "apiId",
        "operationId",
    ];

    let own: &[&str] = match kind {
        ReportKind::Subscription => &["name", "subscriptionId", "userId", "productId"],
        ReportKind::User => &["name", "userId"],
        ReportKind::Product => &["name", "productId"],
        ReportKind::Api => &["name", "apiId"],
        ReportKind::Operation => &["name", "apiId", "operationId"],
        ReportKind::Time => &["timestamp", "interval"],
    };

    let mut columns = crate::management::response::members(row);
    columns.retain(|name, _| own.contains(&name.as_str()) || !IDENTITY.contains(&name.as_str()));
    columns
}

fn to_csv(kind: ReportKind, rows: &[Report]) -> anyhow::Result<Vec<u8>> {
    let mut csv = csv::WriterBuilder::new()
        .terminator(csv::Terminator::CRLF)
        .from_writer(Vec::new());
    csv.write_record(columns(kind, &Report::default()).keys())?;
    for row in rows {
        csv.write_record(columns(kind, row).values().map(cell))?;
    }
    Ok(csv.into_inner()?)
}

/// A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first. Where
/// the list separator is a semicolon, or a tab, a cell also starts after each of those.
fn cell(value: &Value) -> String {
    let defuse = |part: &str| {
        let is_formula = part
            .trim_start_matches([' ', '"'])
            .starts_with(['=', '+', '-', '@', '\t', '\r', '\n']);
        format!("{}{part}", if is_formula { "'" } else { "" })
    };
    match value {
        Value::Null => String::new(),
        Value::String(text) => text
            .split_inclusive([';', '\t', '\n'])
            .map(defuse)
            .collect(),
        other => other.to_string(),
    }
}
