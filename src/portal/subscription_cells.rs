//! A subscription's state, scope and owner, as lists and its own page show them.

use super::context::PageContext;
use super::view::Cell;
use crate::domain::scope::Scope;
use crate::domain::state::State;
use crate::domain::subscription::Subscription;

pub fn state_cell(subscription: &Subscription) -> Cell {
    Cell::badge(subscription.state)
        .noted((subscription.state == State::Submitted).then_some("Awaiting approval"))
}

/// A developer has no page to go to for it.
fn reference(path: &str, context: &PageContext) -> Cell {
    let cell = Cell::name_of(path);
    if context.is_developer() {
        cell
    } else {
        cell.linked(path)
    }
}

pub fn scope_cell(subscription: &Subscription, context: &PageContext) -> Cell {
    let path = subscription.scope.to_string();

    match &subscription.scope {
        Scope::AllApis => Cell::text("Every API"),
        Scope::Product(_) => reference(&path, context),
        Scope::Api(_) => reference(&path, context).noted(Some("API")),
    }
}

pub fn owner_cell(subscription: &Subscription, context: &PageContext) -> Cell {
    match (&subscription.user, &subscription.group) {
        (Some(user), _) => reference(&format!("/users/{user}"), context),
        (None, Some(group)) => reference(&format!("/groups/{group}"), context).noted(Some("Group")),
        (None, None) => Cell::optional(None::<&str>),
    }
}
