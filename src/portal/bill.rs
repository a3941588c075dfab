//! A month's billable use, as a page and as a file.

use actix_web::HttpResponse;
use actix_web::http::header;
use askama::Template;

use super::context::PageContext;
use super::routing::get;
use super::view::{Cell, Table, href, page_query};
use crate::clock;
use crate::domain::month::Month;
use crate::domain::{Error, Result};
use crate::management::{Route, to_csv};
use crate::odata::{ListQuery, Page};
use crate::service::{Report, ReportKind};

pub fn routes() -> Vec<Route> {
    vec![get("/bill", show), get("/bill.csv", download)]
}

#[derive(Template)]
#[template(path = "bill.html")]
struct Bill {
    month: Month,
    download: String,
    table: Table,
}

async fn read(context: &PageContext, paging: ListQuery) -> Result<(Month, Page<Report>)> {
    let month = match context.query("month") {
        "" => Month::holding(clock::now()),
        given => given
            .parse()
            .map_err(|reason| Error::invalid("month", reason))?,
    };
    let filter = ListQuery::from_pairs([("$filter", month.filter().as_str())])?.filter;

    let query = ListQuery { filter, ..paging };
    let page = context
        .service()
        .report(context.actor(), ReportKind::Bill, None, query)
        .await?;
    Ok((month, page))
}

async fn show(context: PageContext) -> Result<HttpResponse> {
    let (month, page) = read(&context, page_query(&context)?).await?;

    let columns = &[
        "Subscription",
        "Product",
        "Owner",
        "Forwarded",
        "All calls",
        "Tokens",
        "Units",
    ];
    let bill = Bill {
        month,
        download: href("/bill.csv"),
        table: Table::paged(
            &context,
            columns,
            page,
            row,
            "No subscription made a call in this month.",
        )
        .named(&context)
        .await?,
    };
    context.page("Bill", &bill)
}

fn row(report: Report) -> Vec<Cell> {
    let entity = |path: &Option<String>| match path {
        Some(path) => Cell::name_of(path).linked(path),
        None => Cell::optional(None::<&str>),
    };

    vec![
        entity(&report.subscription_id),
        entity(&report.product_id),
        entity(&report.user_id).noted(report.email),
        Cell::number(report.call_count_forwarded),
        Cell::number(report.call_count_total),
        Cell::number(report.total_tokens),
        Cell::number(report.units),
    ]
}

async fn download(context: PageContext) -> Result<HttpResponse> {
    let every_row = ListQuery {
        top: i64::MAX,
        ..ListQuery::default()
    };
    let (month, page) = read(&context, every_row).await?;

    Ok(HttpResponse::Ok()
        .content_type("text/csv; charset=utf-8")
        .insert_header((
            header::CONTENT_DISPOSITION,
            format!("attachment; filename=\"bill-{month}.csv\""),
        ))
        .body(to_csv(ReportKind::Bill, page.items).await?))
}
