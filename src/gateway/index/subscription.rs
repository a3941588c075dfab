//! A subscription in the form that requests use it. An entry never changes; a write replaces it.

use std::sync::Arc;

use foldhash::HashSet;

use crate::domain::Timestamp;
use crate::domain::key::Slot;
use crate::domain::secret::Fingerprint;
use crate::domain::state::State;

use crate::policy::context::{KeySlot, SubscriptionRef, TermsEntry};
use crate::store::IndexedSubscription;

/// A scope, by folded id.
#[derive(PartialEq, Eq, Hash)]
pub enum ScopeId {
    Product(String),
    Api(String),
    AllApis,
}

/// The scopes of the subscriptions read so far, for the next ones to share.
#[derive(Default)]
pub struct SharedScopes(HashSet<Arc<ScopeId>>);

impl SharedScopes {
    fn share(&mut self, scope: ScopeId) -> Arc<ScopeId> {
        if let Some(known) = self.0.get(&scope) {
            return known.clone();
        }

        let first = Arc::new(scope);
        self.0.insert(first.clone());
        first
    }
}

/// There may be millions of these, so it is kept small.
#[derive(PartialEq)]
pub struct SubscriptionEntry {
    pub reference: SubscriptionRef,
    pub name: Option<Box<str>>,
    pub scope: Arc<ScopeId>,
    pub state: State,
    /// It is [`Timestamp::MAX`] for one that never expires.
    pub expires: Timestamp,
    keys: [Fingerprint; 2],
    extras: Option<Box<Extras>>,
}

/// What most subscriptions lack, behind one pointer.
#[derive(Default, PartialEq)]
struct Extras {
    in_grace: [Option<KeyInGrace>; 2],
    terms: Option<Arc<TermsEntry>>,
}

/// A replaced key, and when it stops working.
type KeyInGrace = (Fingerprint, Timestamp);

impl SubscriptionEntry {
    pub fn new(stored: IndexedSubscription, scopes: &mut SharedScopes) -> Self {
        let terms = stored
            .terms
            .map(|terms| Arc::new(TermsEntry::new(*terms, stored.product.as_deref())));
        let scope = match (stored.product, stored.api) {
            (Some(product), _) => ScopeId::Product(product),
            (None, Some(api)) => ScopeId::Api(api),
            (None, None) => ScopeId::AllApis,
        };
        let in_grace = stored
            .grace
            .map(|grace| grace.map(|grace| (grace.digest.fingerprint(), grace.ends)));
        let extras = Extras { in_grace, terms };

        Self {
            reference: SubscriptionRef {
                serial: stored.serial,
                id: stored.id.into(),
                user: stored.user.map(Into::into),
                quota_origin: stored.quota_origin,
            },
            name: stored.name.map(Into::into),
            scope: scopes.share(scope),
            state: stored.state,
            expires: stored.expiration.unwrap_or(Timestamp::MAX),
            keys: stored.digests.map(|digest| digest.fingerprint()),
            extras: (extras != Extras::default()).then(|| Box::new(extras)),
        }
    }

    fn in_grace(&self) -> impl Iterator<Item = &KeyInGrace> {
        self.extras
            .iter()
            .flat_map(|extras| extras.in_grace.iter().flatten())
    }

    pub fn terms(&self) -> Option<&Arc<TermsEntry>> {
        self.extras.as_ref()?.terms.as_ref()
    }

    pub fn fingerprints(&self) -> impl Iterator<Item = &Fingerprint> {
        self.keys.iter().chain(self.in_grace().map(|(key, _)| key))
    }

    pub fn slot_of(&self, key: &Fingerprint) -> Option<KeySlot> {
        for (slot, current) in Slot::BOTH.into_iter().zip(&self.keys) {
            if current == key {
                return Some(KeySlot::Current(slot));
            }
        }

        let (_, until) = self.in_grace().find(|(replaced, _)| replaced == key)?;
        Some(KeySlot::InGrace { until: *until })
    }
}
