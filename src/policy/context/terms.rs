//! A subscription's terms in the form that requests use them.

use std::ops::Deref;
use std::sync::Arc;

use crate::domain::policy::PolicyOwner;
use crate::domain::renewal::{CALENDAR_ORIGIN, PREPAID_ORIGIN};
use crate::domain::subscription::{OwnLimit, Terms};
use crate::domain::usage::{LimitKind, PREPAID_COUNTER};
use crate::domain::{Id, Identifier};
use crate::policy::limit::{Counted, Limit, counter_number};

pub struct TermsEntry {
    terms: Terms,
    pub own_limits: Vec<Limit>,
}

impl TermsEntry {
    pub fn new(terms: Terms, product: Option<&str>) -> Self {
        let owner = product.map(|id| PolicyOwner::Product(Id::unchecked(id)).folded_id());
        let owner = owner.unwrap_or_default();

        let mut own_limits = Vec::new();
        for (ordinal, own) in terms.limits.rate_limits.iter().enumerate() {
            own_limits.push(limit(own, LimitKind::Rate, &owner, ordinal));
        }
        if let Some(own) = &terms.limits.quota {
            own_limits.push(limit(own, LimitKind::Quota, &owner, 0));
        }

        Self { terms, own_limits }
    }

    pub fn replaces(&self, limit: &Limit) -> bool {
        limit.is_replaceable && self.own_limits.iter().any(|own| own.kind == limit.kind)
    }
}

/// It goes on with the counter of the product's limit, so that a new figure applies to what has been used.
fn limit(own: &OwnLimit, kind: LimitKind, owner: &str, ordinal: usize) -> Limit {
    let (number, origin) = match own.period {
        None => (PREPAID_COUNTER, Some(PREPAID_ORIGIN)),
        Some(_) => (
            counter_number(kind, [owner, "", ""], ordinal),
            own.calendar.then_some(CALENDAR_ORIGIN),
        ),
    };

    Limit {
        description: Arc::new(format!(
            "the subscription's own {kind}, {}",
            own.allowance()
        )),
        counted: Counted::PerSubscription(number),
        origin,
        ..Limit::plain(kind, Some(own.calls), own.allowance().renewal)
    }
}

impl Deref for TermsEntry {
    type Target = Terms;

    fn deref(&self) -> &Terms {
        &self.terms
    }
}

/// The limits follow from the terms.
impl PartialEq for TermsEntry {
    fn eq(&self, other: &Self) -> bool {
        self.terms == other.terms
    }
}
