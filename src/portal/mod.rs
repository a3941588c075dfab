//! Web pages for admins and developers. They call the same service functions as the REST API.

mod account;
mod activity;
mod api;
mod backend;
mod bill;
mod catalog;
mod certificate;
mod chart;
mod check;
mod context;
mod entities;
mod form;
mod fragment;
mod frame;
mod key;
mod overview;
mod policy;
mod product;
mod routing;
mod sign_in;
mod subscription;
mod subscription_calls;
mod subscription_cells;
mod subscription_limits;
mod subscription_list;
mod token;
mod trace;
mod user;
mod view;

use actix_web::HttpResponse;
use actix_web::http::{Method, header};

pub use sign_in::link_path;

use self::context::{ROOT, redirect};
use self::routing::get;
use crate::management::{Request, Route};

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
        asset(
            "portal.css",
            "text/css; charset=utf-8",
            include_str!("assets/portal.css"),
        ),
        asset(
            "portal.js",
            "text/javascript; charset=utf-8",
            include_str!("assets/portal.js"),
        ),
        asset("icon.svg", "image/svg+xml", include_str!("assets/icon.svg")),
        get("", |context| async move {
            if context.is_developer() {
                Ok(redirect("/subscriptions"))
            } else {
                overview::show(context).await
            }
        }),
    ];

    let pages = [
        sign_in::routes(),
        subscription_list::routes(),
        subscription::routes(),
        subscription_limits::routes(),
        api::routes(),
        backend::routes(),
        certificate::routes(),
        fragment::routes(),
        trace::routes(),
        user::routes(),
        token::routes(),
        product::routes(),
        policy::routes(),
    ];

    let more = [
        activity::routes(),
        check::routes(),
        key::routes(),
        bill::routes(),
        catalog::routes(),
        account::routes(),
    ];
    [own]
        .into_iter()
        .chain(pages)
        .chain(more)
        .flatten()
        .chain(routing::fallback())
        .collect()
}
