//! Questions that only the running gateway can answer: where a subscription stands, why a request fails,
//! and how a backend is doing.

use std::net::IpAddr;

use futures_util::future::LocalBoxFuture;
use serde::Serialize;
use utoipa::ToSchema;

use super::subscription::Subscription;
use super::usage::LimitKind;
use super::{Id, Result, Secret, Timestamp, vocabulary};

/// The gateway's live counts, which run ahead of the store's.
pub trait GatewayInspector: Send + Sync {
    fn limits_of<'a>(
        &'a self,
        subscription: &'a Subscription,
    ) -> LocalBoxFuture<'a, Result<Vec<LimitUsage>>>;

    fn diagnose(&self, check: KeyCheck) -> LocalBoxFuture<'_, Result<Diagnosis>>;

    /// A pool gives each of its members.
    fn health_of(&self, backend: &Id) -> Vec<BackendHealth>;
}

/// A call that is only imagined.
pub struct KeyCheck {
    pub key: Secret,
    pub method: String,
    pub path: String,
    pub address: Option<IpAddr>,
}

pub struct Diagnosis {
    pub refused_with: Option<u16>,
    pub reason: String,
    pub api: Option<String>,
    pub subscription: Option<String>,
    /// The checks that need a real request.
    pub unjudged: Vec<String>,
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
    /// The APIs and operations whose policies leave it out, by having no `<base />`.
    pub not_applied_to: Vec<String>,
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

vocabulary! {
    pub enum HealthState {
        Up = "up",
        /// The last attempt to connect failed. It is used only if no other member can be.
        Unreachable = "unreachable",
        /// It is failing its health check.
        Down = "down",
        /// Its circuit breaker has tripped.
        Tripped = "tripped",
    }
}

/// How one node sees a backend.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct BackendHealth {
    pub id: String,
    pub state: HealthState,
    /// How many requests and checks have failed since the node started.
    pub failures: u64,
    pub last_failure: Option<String>,
    pub last_failure_date: Option<Timestamp>,
}
