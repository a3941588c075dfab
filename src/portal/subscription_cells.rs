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

pub fn scope_cell(subscription: &Subscription, context: &PageContext) -> Cell {
    match &subscription.scope {
        Scope::AllApis => Cell::text("Every API"),
        Scope::Product(id) | Scope::Api(id) if context.is_developer() => Cell::text(id),
        Scope::Product(id) => Cell::text(id).linked(&subscription.scope.to_string()),
        Scope::Api(id) => Cell::text(format!("API {id}")).linked(&subscription.scope.to_string()),
    }
}

pub fn owner_cell(subscription: &Subscription, context: &PageContext) -> Cell {
    match &subscription.user {
        Some(user) if !context.is_developer() => Cell::text(user).linked(&format!("/users/{user}")),
        user => Cell::optional(user.as_ref()),
    }
}
