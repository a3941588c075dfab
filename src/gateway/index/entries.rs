//! Entities in the form that calls use them. An entry never changes; a write replaces it.
//! A `key` field is the entity's folded id.

use std::sync::Arc;

use compact_str::CompactString;
use foldhash::HashSet;
use http::HeaderName;

use crate::domain::api::{Api, KeyNames};
use crate::domain::key::Slot;
use crate::domain::operation::Operation;
use crate::domain::policy::PolicyOwner;
use crate::domain::product::Product;
use crate::domain::secret::Fingerprint;
use crate::domain::state::State;
use crate::domain::template::UrlTemplate;
use crate::domain::{Id, Identifier, Timestamp, fold};
use crate::gateway::forward::Backend;
use crate::gateway::telemetry::ApiMetrics;
use crate::store::IndexedSubscription;

pub struct ApiEntry {
    pub id: Id,
    pub key: String,
    pub name: String,
    pub folded_name: String,
    pub path: String,
    pub route: String,
    pub policy_key: String,
    pub backend: Option<Backend>,
    pub subscription_required: bool,
    pub key_names: KeyNames,
    pub key_header: HeaderName,
    pub forwards_key: bool,
    pub operations_only: bool,
    pub metrics: Arc<ApiMetrics>,
}

impl ApiEntry {
    pub fn new(api: Api, metrics: Arc<ApiMetrics>) -> Self {
        Self {
            key: api.id.folded_id(),
            folded_name: fold(&api.name),
            route: api.route(),
            policy_key: PolicyOwner::Api(api.id.clone()).folded_id(),
            backend: api.service_url.as_ref().map(Backend::new),
            // The name was checked when it was saved.
            key_header: HeaderName::try_from(&api.key_names.header)
                .unwrap_or(HeaderName::from_static("ocp-apim-subscription-key")),
            id: api.id,
            name: api.name,
            path: api.path,
            subscription_required: api.subscription_required,
            key_names: api.key_names,
            forwards_key: api.forward_subscription_key,
            operations_only: api.operations_only,
            metrics,
        }
    }
}

pub struct OperationEntry {
    pub key: String,
    pub folded_name: String,
    pub method: String,
    pub template: UrlTemplate,
    pub policy_key: String,
}

impl From<Operation> for OperationEntry {
    fn from(operation: Operation) -> Self {
        Self {
            key: operation.id.operation.folded_id(),
            folded_name: fold(&operation.name),
            method: operation.method,
            template: operation.url_template,
            policy_key: PolicyOwner::Operation(operation.id).folded_id(),
        }
    }
}

pub struct ProductEntry {
    pub id: Id,
    pub key: String,
    pub name: String,
    pub is_open: bool,
    pub policy_key: String,
}

impl From<Product> for ProductEntry {
    fn from(product: Product) -> Self {
        Self {
            id: product.id.clone(),
            key: product.id.folded_id(),
            name: product.name,
            is_open: !product.subscription_required,
            policy_key: PolicyOwner::Product(product.id).folded_id(),
        }
    }
}

/// A scope, by folded id.
#[derive(PartialEq, Eq, Hash)]
pub enum ScopeKey {
    Product(String),
    Api(String),
    AllApis,
}

/// The scopes of the subscriptions read so far, for the next ones to share.
pub type SharedScopes = HashSet<Arc<ScopeKey>>;

/// What a request keeps of its subscription. It takes a copy, since by the request's end the original has
/// left the processor's cache. The ids lie inline where they fit, for the same reason.
#[derive(Clone, PartialEq)]
pub struct SubscriptionRef {
    pub serial: i64,
    pub id: CompactString,
    pub user: Option<CompactString>,
    pub quota_origin: Timestamp,
}

/// A subscription. There may be millions, so it is kept small.
#[derive(PartialEq)]
pub struct SubscriptionEntry {
    pub account: SubscriptionRef,
    pub name: Option<Box<str>>,
    pub scope: Arc<ScopeKey>,
    pub state: State,
    /// [`Timestamp::MAX`] if it never does.
    pub expires: Timestamp,
    keys: [Fingerprint; 2],
    in_grace: Option<Box<[Option<KeyInGrace>; 2]>>,
}

type KeyInGrace = (Fingerprint, Timestamp);

#[derive(Clone, Copy, PartialEq)]
pub enum KeySlot {
    Current(Slot),
    InGrace { until: Timestamp },
}

impl SubscriptionEntry {
    pub fn new(entry: IndexedSubscription, scopes: &mut SharedScopes) -> Self {
        let scope = match (entry.product, entry.api) {
            (Some(product), _) => ScopeKey::Product(product),
            (None, Some(api)) => ScopeKey::Api(api),
            (None, None) => ScopeKey::AllApis,
        };
        let scope = scopes.get(&scope).cloned().unwrap_or_else(|| {
            let first = Arc::new(scope);
            scopes.insert(first.clone());
            first
        });
        let in_grace = entry
            .grace
            .map(|grace| grace.map(|grace| (grace.digest.fingerprint(), grace.ends)));
        Self {
            account: SubscriptionRef {
                serial: entry.serial,
                id: entry.id.into(),
                user: entry.user.map(Into::into),
                quota_origin: entry.quota_origin,
            },
            name: entry.name.map(Into::into),
            scope,
            state: entry.state,
            expires: entry.expiration.unwrap_or(Timestamp::MAX),
            keys: entry.digests.map(|digest| digest.fingerprint()),
            in_grace: (in_grace != [None; 2]).then(|| Box::new(in_grace)),
        }
    }

    fn in_grace(&self) -> impl Iterator<Item = &KeyInGrace> {
        self.in_grace.iter().flat_map(|keys| keys.iter().flatten())
    }

    pub fn fingerprints(&self) -> impl Iterator<Item = &Fingerprint> {
        self.keys.iter().chain(self.in_grace().map(|(key, _)| key))
    }

    pub fn slot_of(&self, key: &Fingerprint) -> Option<KeySlot> {
        let current = Slot::BOTH
            .into_iter()
            .zip(&self.keys)
            .find(|(_, held)| *held == key)
            .map(|(slot, _)| KeySlot::Current(slot));
        current.or_else(|| {
            self.in_grace()
                .find(|(held, _)| held == key)
                .map(|(_, until)| KeySlot::InGrace { until: *until })
        })
    }
}
