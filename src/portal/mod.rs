//! Web pages for admins and developers. They call the same service functions as the REST API.

mod account;
mod activity;
mod catalog;
mod chart;
mod check;
mod editors;
mod entities;
mod form;
mod overview;
mod policy;
mod product;
mod sign_in;
mod subscription;
mod subscriptions;
mod view;
mod visit;

use actix_web::HttpResponse;
use actix_web::http::{Method, header};

pub use sign_in::link_path;

use self::visit::{get, redirect};
use crate::management::{Request, Route};

pub const ROOT: &str = "/portal";

pub fn routes() -> Vec<Route> {
    let asset = |name: &str, media_type: &'static str, content: &'static str| {
        let serve = move |_: Request| async move {
            Ok(HttpResponse::Ok()
                .content_type(media_type)
                .insert_header((header::CACHE_CONTROL, "max-age=300"))
                .body(content))
        };
        Route::new(Method::GET, format!("{ROOT}/assets/{name}"), serve).without_token()
    };
    let own = vec![
        asset("portal.css", "text/css; charset=utf-8", include_str!("assets/portal.css")),
        asset("portal.js", "text/javascript; charset=utf-8", include_str!("assets/portal.js")),
        asset("icon.svg", "image/svg+xml", include_str!("assets/icon.svg")),
        get("", |visit| async move {
            if visit.is_developer() { Ok(redirect("/subscriptions")) } else { overview::show(visit).await }
        }),
    ];
    let pages = [
        sign_in::routes(),
        subscriptions::routes(),
        subscription::routes(),
        editors::routes(),
        product::routes(),
        policy::routes(),
    ];
    let more = [activity::routes(), check::routes(), catalog::routes(), account::routes()];
    [own].into_iter().chain(pages).chain(more).flatten().chain(visit::fallback()).collect()
}
