//! Which API a request is for, and whether its key opens it. No policy has run yet.

use std::borrow::Cow;
use std::sync::Arc;

use actix_web::dev::RequestHead;
use actix_web::http::header::HeaderMap;

use super::index::{
    ApiEntry, ApiNode, IndexData, KeySlot, OperationEntry, ProductEntry, ScopeKey, SubscriptionRef,
};
use super::refusal::Refusal;
use super::routing::operation_of;
use crate::domain::secret::{Digest, Fingerprint};
use crate::domain::state::State;
use crate::domain::template::Captures;
use crate::domain::{Timestamp, folded, path, query};
use crate::policy::Chain;
use crate::policy::limits::Limit;

/// The parts of a request that a decision rests on.
#[derive(Clone, Copy)]
pub struct RequestView<'a> {
    pub method: &'a str,
    pub path: &'a str,
    pub query: Option<&'a str>,
    pub headers: &'a HeaderMap,
}

impl<'a> RequestView<'a> {
    pub fn of(head: &'a RequestHead) -> Self {
        Self {
            method: head.method.as_str(),
            path: head.uri.path(),
            query: head.uri.query(),
            headers: &head.headers,
        }
    }
}

/// The first step of a decision: the API, and the key's digest. It sets the key's entry on its way
/// into the processor's cache, so other work is best done between this and [`Identity::decide`].
pub struct RouteMatch<'a> {
    pub index: &'a IndexData,
    pub inquiry: RequestView<'a>,
    /// With where in the path the API's prefix ends.
    route: Option<(&'a ApiNode, usize)>,
    key: Result<Option<Fingerprint>, KeyFault>,
}

impl<'a> RouteMatch<'a> {
    pub fn new(index: &'a IndexData, inquiry: RequestView<'a>) -> Self {
        let route = index
            .catalogue
            .route(inquiry.path)
            .filter(|_| inquiry.path.starts_with('/'));
        let key = route.map_or(Ok(None), |(node, _)| presented_key(&node.entry, inquiry));
        let key = key.map(|key| key.map(|key| Digest::of(&key).fingerprint()));
        if let Ok(Some(key)) = &key {
            index.keys.prefetch(key);
        }
        Self {
            index,
            inquiry,
            route,
            key,
        }
    }
}

/// What is known of a request. A refused one has as much as was found before the refusal.
#[derive(Default)]
pub struct Identity {
    pub api: Option<Arc<ApiEntry>>,
    /// Where in the path the API's prefix ends.
    pub prefix_end: usize,
    pub operation: Option<Arc<OperationEntry>>,
    pub captures: Captures,
    pub subscription: Option<SubscriptionRef>,
    /// These two are looked up only if a policy might read them.
    pub subscription_name: Option<Box<str>>,
    pub email: Option<Arc<str>>,
    pub product: Option<Arc<ProductEntry>>,
    /// The key that was found valid.
    pub key: Option<(Fingerprint, KeySlot)>,
    pub policies: Chain,
}

/// Why a key does not open an API. Callers are never told.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum KeyFault {
    #[error("The call carries two different keys.")]
    Ambiguous,
    #[error(
        "No subscription has this key. It may have been regenerated, or its subscription deleted."
    )]
    Unknown,
    #[error("This key was replaced, and its grace period has ended.")]
    GraceEnded,
    #[error("The subscription is {0}, not active.")]
    Inactive(State),
    #[error("The subscription expired at {0}.")]
    Expired(Timestamp),
    #[error("The subscription's owner is blocked.")]
    OwnerBlocked,
    #[error("The subscription's scope does not include this API.")]
    OutOfScope,
}

impl Identity {
    pub fn decide(&mut self, approach: &RouteMatch<'_>, now: Timestamp) -> Result<(), Refusal> {
        let RouteMatch {
            index,
            inquiry,
            route,
            key,
        } = *approach;
        if path::has_dot_segment(inquiry.path) {
            return Err(Refusal::DotSegment);
        }
        let (node, prefix_end) = route.ok_or(Refusal::NotFound)?;
        (self.api, self.prefix_end) = (Some(node.entry.clone()), prefix_end);
        let verdict = self
            .match_operation(index, node, inquiry)
            .and_then(|()| self.judge(index, node, key, now));
        let product = self.product.as_deref().filter(|_| verdict.is_ok());
        self.policies = index
            .catalogue
            .chain(product, &node.entry, self.operation.as_deref());
        if self.policies.needs_headers() {
            self.subscription_name = self
                .key
                .and_then(|(key, _)| index.keys.with_key(&key)?.name.clone());
            self.email = self
                .owner()
                .and_then(|user| index.catalogue.emails.get(&*folded(user)))
                .cloned();
        }
        verdict
    }

    fn match_operation(
        &mut self,
        index: &IndexData,
        node: &ApiNode,
        inquiry: RequestView<'_>,
    ) -> Result<(), Refusal> {
        if let Some((operation, captures)) =
            operation_of(&index.catalogue, node, inquiry, self.prefix_end)?
        {
            (self.operation, self.captures) = (Some(operation.clone()), captures);
        }
        Ok(())
    }

    /// Follows the table in Azure's documentation of subscriptions.
    fn judge(
        &mut self,
        index: &IndexData,
        node: &ApiNode,
        key: Result<Option<Fingerprint>, KeyFault>,
        now: Timestamp,
    ) -> Result<(), Refusal> {
        if let Some(key) = key.map_err(Refusal::InvalidKey)? {
            match self.identify(index, node, key, now) {
                Ok(()) => return Ok(()),
                Err(fault) if node.entry.subscription_required => {
                    return Err(Refusal::InvalidKey(fault));
                }
                Err(_) => self.subscription = None,
            }
        }
        self.product = open_product(index, node).cloned();
        if self.product.is_none() && node.entry.subscription_required {
            Err(Refusal::MissingKey)
        } else {
            Ok(())
        }
    }

    fn identify(
        &mut self,
        index: &IndexData,
        node: &ApiNode,
        key: Fingerprint,
        now: Timestamp,
    ) -> Result<(), KeyFault> {
        let entry = index.keys.with_key(&key).ok_or(KeyFault::Unknown)?;
        self.subscription = Some(entry.account.clone());
        let is_blocked = |user: &str| index.catalogue.blocked_users.contains(&*folded(user));
        let in_scope = match &*entry.scope {
            ScopeKey::Product(product) => {
                self.product = index.catalogue.products.get(product).cloned();
                self.product.is_some() && node.products.contains(product)
            }
            ScopeKey::Api(api) => *api == node.entry.key,
            ScopeKey::AllApis => true,
        };
        let slot = entry.slot_of(&key).ok_or(KeyFault::Unknown)?;
        match slot {
            KeySlot::InGrace { until } if until <= now => Err(KeyFault::GraceEnded),
            _ if entry.state != State::Active => Err(KeyFault::Inactive(entry.state)),
            _ if entry.expires <= now => Err(KeyFault::Expired(entry.expires)),
            _ if entry.account.user.as_deref().is_some_and(is_blocked) => {
                Err(KeyFault::OwnerBlocked)
            }
            _ if !in_scope => Err(KeyFault::OutOfScope),
            _ => {
                self.key = Some((key, slot));
                Ok(())
            }
        }
    }

    pub fn owner(&self) -> Option<&str> {
        self.subscription.as_ref()?.user.as_deref()
    }

    /// Of the subscription, its owner and the product.
    pub fn ids(&self) -> [Option<&str>; 3] {
        [
            self.subscription
                .as_ref()
                .map(|account| account.id.as_str()),
            self.owner(),
            self.product.as_ref().map(|product| product.id.as_str()),
        ]
    }

    /// False for a limit on another API or operation.
    pub fn is_counted_by(&self, limit: &Limit) -> bool {
        let api = self.api.as_ref().map(|api| (&api.key, &api.folded_name));
        let operation = self
            .operation
            .as_ref()
            .map(|operation| (&operation.key, &operation.folded_name));
        [(&limit.api, api), (&limit.operation, operation)]
            .into_iter()
            .all(|(target, own)| {
                target
                    .as_ref()
                    .is_none_or(|target| own.is_some_and(|(id, name)| target.matches(id, name)))
            })
    }

    /// Whether a request that was admitted earlier would still be.
    pub fn is_still_admitted(&self, index: &IndexData, now: Timestamp) -> bool {
        let Some(node) = self
            .api
            .as_ref()
            .and_then(|api| index.catalogue.apis.get(&api.key))
        else {
            return false;
        };
        match self.key {
            Some((key, _)) => Self::default().identify(index, node, key, now).is_ok(),
            None => !node.entry.subscription_required || open_product(index, node).is_some(),
        }
    }
}

fn open_product<'a>(index: &'a IndexData, node: &ApiNode) -> Option<&'a Arc<ProductEntry>> {
    node.products
        .iter()
        .filter_map(|key| index.catalogue.products.get(key))
        .find(|product| product.is_open)
}

/// The query is read only when the header is absent. An empty key is no key.
pub fn presented_key<'a>(
    api: &ApiEntry,
    inquiry: RequestView<'a>,
) -> Result<Option<Cow<'a, [u8]>>, KeyFault> {
    fn sole<'a>(
        mut keys: impl Iterator<Item = Cow<'a, [u8]>>,
    ) -> Result<Option<Cow<'a, [u8]>>, KeyFault> {
        let first = keys.next();
        if keys.all(|other| Some(other) == first) {
            Ok(first)
        } else {
            Err(KeyFault::Ambiguous)
        }
    }
    let key = match sole(
        inquiry
            .headers
            .get_all(&api.key_header)
            .map(|value| value.as_bytes().into()),
    )? {
        Some(key) => Some(key),
        None => {
            let pairs = query::pairs(inquiry.query.unwrap_or_default())
                .filter(|(name, _)| query::is_named(name, &api.key_names.query));
            sole(pairs.map(|(_, value)| query::decode(value)))?
        }
    };
    Ok(key.filter(|key| !key.is_empty()))
}
