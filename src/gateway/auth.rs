//! Whether a request's key opens its API. This follows the table in Azure's documentation of subscriptions.

use std::borrow::Cow;
use std::sync::Arc;

use super::index::{ApiNode, IndexData, ScopeId};
use crate::domain::secret::{Digest, Fingerprint};
use crate::domain::state::State;
use crate::domain::{Timestamp, folded, query};
use crate::net::RequestHead;
use crate::policy::context::{ApiEntry, Identity, KeySlot, ProductEntry, RequestContext};
use crate::policy::{KeyError, Refusal};

/// The fingerprint of the key that a request carries, if it carries one.
pub type Credential = Result<Option<Fingerprint>, KeyError>;

pub fn credential(api: &ApiEntry, head: &RequestHead) -> Credential {
    let key = presented_key(api, head)?;
    Ok(key.map(|key| Digest::of(&key).fingerprint()))
}

/// The query is read only when the header is absent. An empty key is no key.
pub fn presented_key<'a>(
    api: &ApiEntry,
    head: &'a RequestHead,
) -> Result<Option<Cow<'a, [u8]>>, KeyError> {
    let in_header = head.headers.get_all(&api.key_header);
    let mut key = only_key(in_header.map(|value| value.as_bytes().into()))?;

    if key.is_none() {
        let in_query = query::pairs(head.uri.query().unwrap_or_default())
            .filter(|(name, _)| query::is_named(name, &api.key_names.query));
        key = only_key(in_query.map(|(_, value)| query::decode(value)))?;
    }
    Ok(key.filter(|key| !key.is_empty()))
}

fn only_key<'a>(
    mut keys: impl Iterator<Item = Cow<'a, [u8]>>,
) -> Result<Option<Cow<'a, [u8]>>, KeyError> {
    let first = keys.next();
    if keys.any(|other| Some(other) != first) {
        return Err(KeyError::Ambiguous);
    }
    Ok(first)
}

/// The query that the backend may see. It is `None` if there is nothing to remove.
pub fn query_without_key(api: &ApiEntry, query: &str) -> Option<String> {
    let is_key = |name: &str| query::is_named(name, &api.key_names.query);

    let has_key = !api.forwards_key && query.split('&').map(query::name_of).any(is_key);
    has_key.then(|| query::without(query, is_key))
}

/// Fills in `identity`, as far as the request gets.
pub fn authenticate(
    index: &IndexData,
    api: &ApiNode,
    credential: Credential,
    now: Timestamp,
    identity: &mut Identity,
) -> Result<(), Refusal> {
    if let Some(key) = credential.map_err(Refusal::InvalidKey)? {
        match check_key(index, api, key, now, identity) {
            Ok(()) => return Ok(()),
            Err(error) if api.entry.subscription_required => {
                return Err(Refusal::InvalidKey(error));
            }
            Err(_) => identity.subscription = None,
        }
    }

    identity.product = open_product(index, api).cloned();
    if identity.product.is_none() && api.entry.subscription_required {
        return Err(Refusal::MissingKey);
    }
    Ok(())
}

fn check_key(
    index: &IndexData,
    api: &ApiNode,
    key: Fingerprint,
    now: Timestamp,
    identity: &mut Identity,
) -> Result<(), KeyError> {
    let entry = index
        .subscriptions
        .with_key(&key)
        .ok_or(KeyError::Unknown)?;
    identity.subscription = Some(entry.reference.clone());

    let is_in_scope = match &*entry.scope {
        ScopeId::Product(product) => {
            identity.product = index.catalogue.products.get(product).cloned();
            identity.product.is_some() && api.products.contains(product)
        }
        ScopeId::Api(id) => *id == api.entry.folded_id,
        ScopeId::AllApis => true,
    };
    let is_blocked = |user: &str| index.catalogue.blocked_users.contains(&*folded(user));
    let slot = entry.slot_of(&key).ok_or(KeyError::Unknown)?;

    if matches!(slot, KeySlot::InGrace { until } if until <= now) {
        return Err(KeyError::GraceEnded);
    }
    if entry.state != State::Active {
        return Err(KeyError::Inactive(entry.state));
    }
    if entry.expires <= now {
        return Err(KeyError::Expired(entry.expires));
    }
    if entry.reference.user.as_deref().is_some_and(is_blocked) {
        return Err(KeyError::OwnerBlocked);
    }
    if !is_in_scope {
        return Err(KeyError::OutOfScope);
    }

    identity.key = Some((key, slot));
    Ok(())
}

fn open_product<'a>(index: &'a IndexData, api: &ApiNode) -> Option<&'a Arc<ProductEntry>> {
    api.products
        .iter()
        .filter_map(|id| index.catalogue.products.get(id))
        .find(|product| product.is_open)
}

/// Looks up what only a policy would read of the identity.
pub fn add_details(index: &IndexData, context: &mut RequestContext) {
    let identity = &mut context.identity;

    if let Some(api) = &context.route.api
        && let Ok(key) = presented_key(api, &context.request.head)
    {
        identity.presented_key = key.map(Cow::into_owned);
    }
    if let Some((key, _)) = &identity.key
        && let Some(entry) = index.subscriptions.with_key(key)
    {
        identity.subscription_name = entry.name.clone();
    }

    if let Some(user) = identity.owner() {
        identity.email = index.catalogue.emails.get(&*folded(user)).cloned();
    }
}

/// Whether a request that was admitted earlier would still be.
pub fn is_still_admitted(index: &IndexData, context: &RequestContext, now: Timestamp) -> bool {
    let routed_to = context.route.api.as_ref();
    let Some(api) = routed_to.and_then(|api| index.catalogue.apis.get(&api.folded_id)) else {
        return false;
    };

    match context.identity.key {
        Some((key, _)) => check_key(index, api, key, now, &mut Identity::default()).is_ok(),
        None if context.identity.is_forwarded_preflight => api.entry.forwards_preflight,
        None => !api.entry.subscription_required || open_product(index, api).is_some(),
    }
}
