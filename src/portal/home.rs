//! The portal's first page, which depends on who asks.

use actix_web::HttpResponse;
use askama::Template;

use super::catalog::{Plans, plans};
use super::context::{PageContext, redirect};
use super::markdown::Markdown;
use super::overview;
use super::routing::public;
use crate::domain::{Error, Result};
use crate::management::{ListenerKind, Route};

pub fn routes() -> Vec<Route> {
    vec![public("", show)]
}

#[derive(Template)]
#[template(path = "home.html")]
struct Home {
    text: Option<Markdown>,
    plans: Plans,
}

async fn show(context: PageContext) -> Result<HttpResponse> {
    let site = context.site();
    let is_for_strangers = site.home.is_some()
        || context.offers_sign_up()
        || context.request.listener() == ListenerKind::Portal;

    match &context.current_user {
        Some(_) if context.is_developer() => Ok(redirect("/subscriptions")),
        Some(_) => overview::show(context).await,
        None if is_for_strangers => {
            let home = Home {
                text: site.home.as_deref().map(Markdown::new),
                plans: plans(&context).await?,
            };
            context.page(&site.title, &home)
        }
        None => Err(Error::Unauthenticated("")),
    }
}
