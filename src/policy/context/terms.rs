//! A subscription's terms in the form that requests use them.

use std::ops::Deref;
use std::sync::Arc;

use crate::domain::policy::PolicyOwner;
use crate::domain::renewal::CALENDAR_ORIGIN;
use crate::domain::subscription::{OwnLimit, Terms};
use crate::domain::usage::{LimitKind, PREPAID_COUNTER};
use crate::domain::{Id, Identifier};
use crate::policy::limit::{Counted, Limit, counter_number};

pub struct TermsEntry {
    terms: Terms,
    /// The rate limits come before the quota.
    pub own_limits: Vec<Limit>,
}

impl TermsEntry {
    pub fn new(terms: Terms, product: Option<&str>) -> Self {
        let owner = product.map(|id| PolicyOwner::Product(Id::unchecked(id)).folded_id());
        let owner = owner.unwrap_or_default();

        let mut own_limits = Vec::new();
        for (ordinal, own) in terms.limits.rate_limits.iter().enumerate() {
            own_limits.push(limit(own, LimitKind::Rate, &owner, ordinal == 0));
        }
        if let Some(own) = &terms.limits.quota {
            let mut quota = limit(own, LimitKind::Quota, &owner, true);
            if terms.prepaid_since.is_some() {
                quota.counted = Counted::PerSubscription(PREPAID_COUNTER);
                quota.origin = terms.prepaid_since;
            }
            own_limits.push(quota);
        }

        Self { terms, own_limits }
    }

    /// The own limit of the same kind, and if possible of the same period.
    pub fn closest_to(&self, replaced: &Limit) -> Option<&Limit> {
        let of_kind = self
            .own_limits
            .iter()
            .filter(|own| own.kind == replaced.kind);
        of_kind.min_by_key(|own| own.period != replaced.period)
    }

    pub fn replaces(&self, limit: &Limit) -> bool {
        limit.is_replaceable && self.own_limits.iter().any(|own| own.kind == limit.kind)
    }
}

/// It goes on with the counter of the product's limit, so that a new figure applies to what has been used.
fn limit(own: &OwnLimit, kind: LimitKind, owner: &str, is_first: bool) -> Limit {
    let allowance = own.allowance();

    Limit {
        description: Arc::new(format!("the subscription's own {kind}, {own}")),
        counted: Counted::PerSubscription(counter_number(
            kind,
            [owner, "", ""],
            allowance.renewal,
            is_first,
        )),
        origin: own.calendar.then_some(CALENDAR_ORIGIN),
        ..Limit::plain(kind, Some(own.calls), allowance.renewal)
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
