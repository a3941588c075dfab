//! Usage reports, as JSON or CSV, alike in both dialects.

use actix_web::HttpResponse;
use actix_web::http::{Method, header};

use super::report_table::{columns, to_csv};
use crate::domain::Result;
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
    let text = to_csv(kind, items).await?;

    let mut response = HttpResponse::Ok();
    if let Some(cursor) = next {
        response.insert_header((
            header::LINK,
            format!("<{}>; rel=\"next\"", request.next_link(&cursor)),
        ));
    }
    Ok(response.content_type("text/csv; charset=utf-8").body(text))
}
