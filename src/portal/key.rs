//! The page of a key that was pasted into the search box.

use actix_web::HttpResponse;

use super::context::PageContext;
use super::entities::done;
use super::form::{Form, Input, field};
use super::routing::post;
use super::view::{Card, Cards, Cell, Copyable, DefinitionList, href};
use crate::domain::{Error, Result, Secret, bare};
use crate::management::Route;
use crate::service::KeyHolder;

pub fn routes() -> Vec<Route> {
    vec![post("/keys/revoke", revoke)]
}

/// It is `None` if the text is no key that this user may know of.
pub async fn page_for(context: &PageContext, text: &str) -> Result<Option<HttpResponse>> {
    let holder = match context
        .service()
        .look_up_key(context.actor(), &Secret::new(text))
        .await
    {
        Err(Error::NotFound(_) | Error::Forbidden(_)) => return Ok(None),
        holder => holder?,
    };

    let key = field("key", "Key", Input::Hidden).with(text);
    let mut form = Form::new(context, href("/keys/revoke"), "Revoke this key", vec![key]);
    form.is_destructive = true;

    let cards = vec![
        Card::new("", &facts(&holder))?,
        Card::new("Has it leaked?", &form)?
            .intro("It stops at once, for good. The subscription's other keys work on."),
    ];
    context.page("Key found", &Cards(cards)).map(Some)
}

fn facts(holder: &KeyHolder) -> DefinitionList {
    let subscription = Cell::text(bare(&holder.subscription_id)).linked(&holder.subscription_id);
    let mut facts = vec![
        ("Subscription", subscription.noted(holder.name.as_ref())),
        ("Slot", Cell::text(holder.slot)),
        ("State", Cell::badge(holder.state)),
        ("Opens", Cell::code(&holder.scope)),
        (
            "Owner",
            Cell::optional(holder.user_id.as_deref().map(bare)).noted(holder.email.as_ref()),
        ),
    ];

    if holder.in_grace {
        facts.push((
            "Replaced, and works until",
            Cell::date(holder.grace_end_date),
        ));
    }
    DefinitionList(facts)
}

async fn revoke(context: PageContext) -> Result<HttpResponse> {
    let key = Secret::new(context.value("key"));
    let holder = context.service().revoke_key(context.actor(), &key).await?;

    let Some(new_key) = holder.new_key else {
        return Ok(done(&holder.subscription_id, "revoked"));
    };
    let new_key = Copyable {
        label: format!("New {} key", holder.slot),
        text: new_key.expose().into(),
    };
    let card = Card::new("Its replacement", &new_key)?
        .intro("Copy it now. Keys are stored hashed, so it cannot be shown again.")
        .link("Go to the subscription", href(&holder.subscription_id));
    context.page("The key is revoked", &card)
}
