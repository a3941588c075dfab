//! Whose request it is, and under which product.

use std::sync::Arc;

use compact_str::CompactString;
use http::HeaderName;

use super::terms::TermsEntry;
use crate::domain::group::Group;
use crate::domain::key::Slot;
use crate::domain::metadata::Metadata;
use crate::domain::product::{Product, ProductState};
use crate::domain::secret::Fingerprint;
use crate::domain::usage::CounterId;
use crate::domain::{Id, Identifier, Timestamp};
use crate::policy::limit::{Counted, Limit, LimitRef, LimitRequest};

/// They are in the order of [`Identity::ids`].
pub static IDENTITY_HEADERS: [HeaderName; 3] = [
    HeaderName::from_static("x-subscription-id"),
    HeaderName::from_static("x-user-id"),
    HeaderName::from_static("x-product-id"),
];

/// A refused request has as much of this as was found before the refusal.
#[derive(Default)]
pub struct Identity {
    pub subscription: Option<SubscriptionRef>,
    pub product: Option<Arc<ProductEntry>>,
    /// The key that was found valid.
    pub key: Option<(Fingerprint, KeySlot)>,
    /// Those of the subscription whose key was found valid, if it has any.
    pub terms: Option<Arc<TermsEntry>>,
    /// Whether `Authorization` holds a subscription's key.
    pub has_bearer_key: bool,
    /// Whether it was let through with no key because of `forwardPreflight`.
    pub is_forwarded_preflight: bool,
    /// They are looked up only if a policy might read them.
    pub details: Option<Box<IdentityDetails>>,
}

#[derive(Default)]
pub struct IdentityDetails {
    pub presented_key: Option<Vec<u8>>,
    pub subscription_name: Option<Box<str>>,
    pub email: Option<Arc<str>>,
    pub user_metadata: Option<Arc<Metadata>>,
    /// It lacks `developers`, which every user is in.
    pub user_groups: Vec<Arc<Group>>,
    /// It is `None` for a product that only `developers` see, as most are.
    pub product_groups: Option<Vec<Arc<Group>>>,
}

impl Identity {
    pub fn details(&self) -> &IdentityDetails {
        static NONE: IdentityDetails = IdentityDetails {
            presented_key: None,
            subscription_name: None,
            email: None,
            user_metadata: None,
            user_groups: Vec::new(),
            product_groups: None,
        };

        self.details.as_deref().unwrap_or(&NONE)
    }

    /// An on-error section must not reveal who owns a refused key.
    pub fn admitted_subscription(&self) -> Option<&SubscriptionRef> {
        self.subscription.as_ref().filter(|_| self.key.is_some())
    }

    pub fn admitted_product(&self) -> Option<&ProductEntry> {
        self.product
            .as_deref()
            .filter(|_| self.subscription.is_none() || self.key.is_some())
    }

    /// It is `None` without a subscription, and for a limit that counts by key.
    pub fn demand_on<'a>(&self, limit: &'a Limit) -> Option<LimitRequest<'a>> {
        self.subscription
            .as_ref()?
            .demand_on(limit, self.terms.as_deref())
    }

    pub fn subscription_metadata(&self) -> Option<&Metadata> {
        self.terms.as_ref().map(|terms| &terms.metadata)
    }

    pub fn owner(&self) -> Option<&str> {
        self.subscription.as_ref()?.user.as_deref()
    }

    /// The ids of the subscription, its owner and the product.
    pub fn ids(&self) -> [Option<&str>; 3] {
        [
            self.subscription
                .as_ref()
                .map(|subscription| subscription.id.as_str()),
            self.owner(),
            self.product.as_ref().map(|product| product.id.as_str()),
        ]
    }
}

/// What a request keeps of its subscription. It takes a copy, since by the request's end the original
/// has left the processor's cache. The ids lie inline where they fit, for the same reason.
#[derive(Clone, PartialEq)]
pub struct SubscriptionRef {
    pub serial: i64,
    pub id: CompactString,
    pub user: Option<CompactString>,
    pub quota_origin: Timestamp,
}

impl SubscriptionRef {
    /// One call's demand on a limit. It is `None` for a limit that counts by key.
    pub fn demand_on<'a>(
        &self,
        limit: &'a Limit,
        terms: Option<&TermsEntry>,
    ) -> Option<LimitRequest<'a>> {
        let Counted::PerSubscription(number) = limit.counted else {
            return None;
        };

        Some(LimitRequest {
            limit: LimitRef::Borrowed(limit),
            cost: 1,
            counter: CounterId::of_subscription(self.serial, number),
            origin: limit.origin.unwrap_or(self.quota_origin),
            reset: terms
                .and_then(|terms| terms.quota_reset)
                .unwrap_or(Timestamp::MIN),
            subscription: Some(self.id.clone()),
        })
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum KeySlot {
    Current(Slot),
    InGrace { until: Timestamp },
}

pub struct ProductEntry {
    pub id: Id,
    pub folded_id: String,
    pub name: String,
    pub is_open: bool,
    pub is_published: bool,
    pub approval_required: bool,
    pub subscriptions_limit: Option<i32>,
    /// It is `None` if only `developers` see it.
    pub groups: Option<Vec<Id>>,
}

impl From<Product> for ProductEntry {
    fn from(product: Product) -> Self {
        Self {
            id: product.id.clone(),
            folded_id: product.id.folded_id(),
            groups: (product.groups != Product::default_groups()).then(|| product.group_ids()),
            name: product.name,
            is_open: !product.subscription_required,
            is_published: product.state == ProductState::Published,
            approval_required: product.approval_required,
            subscriptions_limit: product.subscriptions_limit,
        }
    }
}
