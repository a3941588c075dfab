//! One entry of the change log.

use serde::Serialize;
use serde_json::{Map, Value};
use utoipa::ToSchema;

use super::{Kind, Timestamp, vocabulary};

vocabulary! {
    pub enum Action {
        Created = "created",
        Updated = "updated",
        Deleted = "deleted",
        /// A subscription's `notificationDate` has come.
        Expiring = "expiring",
        /// A subscription has used 80% or 100% of a quota.
        QuotaReached = "quotaReached",
        /// An admin made a link that signs a user in to the portal.
        SignInLinkIssued = "signInLinkIssued",
        /// An admin was shown keys, a policy or another secret.
        SecretsRead = "secretsRead",
        Exported = "exported",
    }
}

/// The reason for deleting something along with the entity at `path`.
pub fn deleted_with(path: &str) -> String {
    format!("{path} was deleted")
}

pub type Fields = Map<String, Value>;

#[derive(Clone, Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Change {
    /// Follows commit order, with no gaps.
    #[serde(rename = "id")]
    pub seq: i64,
    pub timestamp: Timestamp,
    pub actor: String,
    pub action: Action,
    #[serde(rename = "entityType")]
    pub kind: Kind,
    /// The entity's path, such as `/subscriptions/s1`.
    pub resource: String,
    #[serde(skip)]
    pub entity_key: String,
    /// Why, where the action alone does not say.
    pub reason: Option<String>,
    #[schema(value_type = Option<Object>)]
    pub before: Option<Fields>,
    #[schema(value_type = Option<Object>)]
    pub after: Option<Fields>,
}

impl Change {
    /// Drops the fields that an update left as they were, and spells out the nulls of the others.
    pub fn differences_only(mut self) -> Self {
        if let (Some(before), Some(after)) = (&mut self.before, &mut self.after) {
            for name in before
                .keys()
                .chain(after.keys())
                .cloned()
                .collect::<Vec<_>>()
            {
                before.entry(name.clone()).or_insert(Value::Null);
                after.entry(name).or_insert(Value::Null);
            }
            before.retain(|name, value| after.get(name) != Some(value));
            after.retain(|name, _| before.contains_key(name));
        }
        self
    }
}
