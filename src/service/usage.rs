//! Where one subscription stands against each of its limits.

use futures_util::future::BoxFuture;
use serde::Serialize;
use utoipa::ToSchema;

use super::Service;
use crate::domain::subscription::Subscription;
use crate::domain::{Actor, Id, Result, Timestamp};
use crate::policy::limits::LimitKind;

/// The gateway's live counts, which run ahead of the store's.
pub trait Gauge: Send + Sync {
    fn limits_of<'a>(&'a self, subscription: &'a Subscription) -> BoxFuture<'a, Result<Vec<LimitUsage>>>;
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct LimitUsage {
    #[serde(rename = "type")]
    pub kind: LimitKind,
    /// The owner of the policy that sets it.
    pub scope: String,
    /// Set where it counts only calls to one API or operation.
    pub api: Option<String>,
    pub operation: Option<String>,
    /// `calls` or `kilobytes`.
    pub unit: &'static str,
    pub limit: i64,
    pub used: i64,
    pub remaining: i64,
    /// In seconds. Zero is a lifetime.
    pub renewal_period: u64,
    /// When a quota starts afresh, or the oldest call leaves a rate limit's window.
    pub renewal_date: Option<Timestamp>,
}

impl Service {
    pub async fn usage(&self, actor: &Actor, id: Id) -> Result<Vec<LimitUsage>> {
        let subscription = self.get::<Subscription>(actor, id).await?;
        self.gauge.limits_of(&subscription).await
    }
}
