//! `GET /audit`.

use actix_web::HttpResponse;
use actix_web::http::Method;

use super::description::Description;
use super::request::Request;
use super::route::Route;
use crate::domain::Result;
use crate::domain::change::Change;

pub fn route() -> Route {
    let description = Description::new("Audit", "List who changed what").list::<Change>();
    Route::new(Method::GET, "/audit", list).described(description)
}

async fn list(request: Request) -> Result<HttpResponse> {
    let query = request.list_query()?;
    let page = request.service().audit(&request.actor, query).await?;

    Ok(request.respond_page(page))
}
