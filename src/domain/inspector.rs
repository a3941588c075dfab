//! Questions that only the running gateway can answer: where a subscription stands, why a request fails,
//! and how a backend is doing.

use std::collections::BTreeMap;
use std::net::IpAddr;

use futures_util::future::LocalBoxFuture;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::period::Period;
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
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct KeyCheck {
    pub key: Secret,
    /// Without it, the check is whether the key works at all.
    pub path: Option<String>,
    /// It is GET unless it is given.
    pub method: Option<String>,
    #[schema(value_type = Option<String>)]
    pub address: Option<IpAddr>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Diagnosis {
    /// It is null if the call would pass.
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
    /// The owner of the policy that sets it, or else the subscription itself.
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
    /// In seconds, with a month at its mean length. Zero is a lifetime.
    pub renewal_period: u64,
    /// The same as an ISO 8601 duration. Null is a lifetime.
    pub period: Option<Period>,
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

/// A request that an admin has the gateway make, to see what its policies do.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct TraceRequest {
    /// The path and the query, as a caller would send them.
    pub path: String,
    /// It is GET unless it is given.
    pub method: Option<String>,
    /// Its subscription must have `allowTracing`.
    pub key: Option<Secret>,
    #[serde(default)]
    pub headers: BTreeMap<String, Secret>,
    pub body: Option<Secret>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct RequestTrace {
    pub status: u16,
    pub api: Option<String>,
    pub subscription: Option<String>,
    /// Why the gateway refused the request, or a statement failed.
    pub error: Option<String>,
    pub microseconds: u64,
    pub steps: Vec<TraceStep>,
}

impl RequestTrace {
    /// Long values are cut only after that, so that no secret is left in part.
    pub fn mask(&mut self, secrets: &[String]) {
        const MAX_LENGTH: usize = 2000;
        // A shorter one would hide digits and words all over.
        const SHORTEST_SECRET: usize = 4;

        let mut secrets: Vec<&String> = secrets
            .iter()
            .filter(|secret| secret.len() >= SHORTEST_SECRET)
            .collect();
        secrets.sort_by_key(|secret| std::cmp::Reverse(secret.len()));

        let in_steps = self
            .steps
            .iter_mut()
            .flat_map(|step| step.values.iter_mut().chain(&mut step.error));
        for text in in_steps.chain(&mut self.error) {
            for secret in &secrets {
                *text = text.replace(*secret, TraceStep::MASK);
            }
            text.truncate(text.floor_char_boundary(MAX_LENGTH));
        }
    }
}

/// One statement, as it ran for a traced request.
#[derive(Default, Serialize, Deserialize, ToSchema)]
pub struct TraceStep {
    pub statement: String,
    pub scope: String,
    pub section: String,
    /// The fragment that `line` is in, if it is not in the policy itself.
    pub fragment: Option<String>,
    /// It is zero for a statement that no policy has written.
    pub line: usize,
    /// How many statements it is inside.
    pub depth: usize,
    /// What its expressions gave, in order.
    pub values: Vec<String>,
    pub microseconds: u64,
    pub error: Option<String>,
}

impl TraceStep {
    /// It stands for a secret.
    pub const MASK: &str = "***";

    /// Such as `api, line 4`.
    pub fn place(&self) -> String {
        match (&self.fragment, self.line) {
            (_, 0) => "built in".into(),
            (Some(fragment), line) => format!("fragment {fragment}, line {line}"),
            (None, line) => format!("{}, line {line}", self.scope),
        }
    }
}
