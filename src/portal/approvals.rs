//! The queue of requests that wait for an admin.

use actix_web::HttpResponse;

use super::context::PageContext;
use super::entities::Editable;
use super::routing::get;
use super::subscription_cells::{owner_cell, scope_cell};
use super::view::{Card, Cell, Table, page_query};
use crate::domain::state::State;
use crate::domain::subscription::Subscription;
use crate::domain::user::User;
use crate::domain::{Entity, Result, Stored};
use crate::management::Route;
use crate::odata::{Filter, ListQuery, Ordering};

pub fn routes() -> Vec<Route> {
    vec![get("/requests", show)]
}

async fn show(context: PageContext) -> Result<HttpResponse> {
    let actor = context.actor();
    actor.require_reader()?;

    let oldest_first = ListQuery {
        order: vec![Ordering {
            field: "createdDate".into(),
            descending: false,
        }],
        ..page_query(&context)?
    };
    let waiting = oldest_first.narrowed(Filter::eq("state", State::Submitted.as_str()));
    let page = context
        .service()
        .list::<Subscription>(actor, waiting)
        .await?;

    // People choose their own names, so the address is what tells who asks.
    let owners = page
        .items
        .iter()
        .filter_map(|request| request.user.as_ref())
        .map(Into::into)
        .collect();
    let owners = ListQuery::default().narrowed(Filter::In {
        field: "id".into(),
        values: owners,
    });
    let owners = context.service().list::<User>(actor, owners).await?.items;

    let row = |request: Stored<Subscription>| {
        let mut who = owner_cell(&request, &context);
        if let Some(user) = owners
            .iter()
            .find(|user| Some(&user.id) == request.user.as_ref())
        {
            who = who.noted(Some(&user.email));
        }
        vec![
            who,
            scope_cell(&request, &context),
            Cell::text(request.title()).linked(&request.path()),
            Cell::date(Some(request.created)),
            button(&context, &request, "Approve", State::Active),
            button(&context, &request, "Reject…", State::Rejected),
        ]
    };
    let columns = &["Who", "Asks for", "Subscription", "Since", "", ""];
    let table = Table::paged(&context, columns, page, row, "No request is waiting.");
    context.page("Requests", &Card::new("", &table.named(&context).await?)?)
}

fn button(context: &PageContext, request: &Stored<Subscription>, label: &str, to: State) -> Cell {
    if !context.actor().is_admin() {
        return Cell::default();
    }

    Cell::button(label, &format!("{}/state", request.path()), context)
        .posting("state", to)
        .posting("_version", request.version)
        .posting("_from", "requests")
}
