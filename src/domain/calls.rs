//! Why a subscription's calls fail, and a sample of those calls.

use std::net::IpAddr;
use std::time::Duration;

use compact_str::CompactString;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::time::DAY;
use super::{Timestamp, vocabulary};

/// How long the counts and the sample are kept.
pub const KEPT_FOR: Duration = DAY;

/// How many of a subscription's calls are kept for each reason, and of those that did not fail.
pub const SAMPLE_SIZE: usize = 10;

vocabulary! {
    pub enum Reason {
        MissingKey = "missing_key",
        UnknownKey = "unknown_key",
        TwoKeys = "two_keys",
        GraceEnded = "grace_ended",
        Submitted = "submitted",
        Suspended = "suspended",
        Rejected = "rejected",
        Cancelled = "cancelled",
        Expired = "expired",
        OwnerBlocked = "owner_blocked",
        OutOfScope = "out_of_scope",
        AddressNotAllowed = "address_not_allowed",
        RateLimited = "rate_limited",
        QuotaExceeded = "quota_exceeded",
        PolicyRefused = "policy_refused",
        PolicyError = "policy_error",
        NotFound = "not_found",
        BadRequest = "bad_request",
        ClientTimeout = "client_timeout",
        ClientLeft = "client_left",
        Unavailable = "unavailable",
        BackendUnreachable = "backend_unreachable",
        BackendDown = "backend_down",
        BackendTimeout = "backend_timeout",
        BackendInvalidReply = "backend_invalid_reply",
        /// The backend itself answered with a status of 400 or more.
        BackendStatus = "backend_status",
    }
}

/// Why one call failed.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Failure {
    pub reason: Reason,
    /// Which limit, check or status. It may be empty, and holds nothing of the request.
    pub detail: CompactString,
}

impl Failure {
    pub fn detail(&self) -> Option<String> {
        (!self.detail.is_empty()).then(|| self.detail.to_string())
    }
}

/// What the journal holds for one subscription and reason; a stored format. Times are in microseconds.
#[derive(Clone, Serialize, Deserialize)]
pub struct FailureRecord<'a> {
    pub serial: i64,
    pub reason: &'a str,
    pub detail: &'a str,
    pub calls: i64,
    pub last_at: i64,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct FailureCount {
    #[schema(value_type = Reason)]
    pub reason: String,
    pub detail: Option<String>,
    pub count: i64,
    pub last_date: Timestamp,
}

/// It has no path and no headers, which is where keys travel. It is a stored format too.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct RecentCall {
    pub timestamp: Timestamp,
    pub request_id: String,
    #[schema(value_type = Option<String>)]
    pub client: Option<IpAddr>,
    pub method: String,
    pub api_id: Option<String>,
    pub operation_id: Option<String>,
    pub status: u16,
    /// It is null for a call that did not fail.
    #[schema(value_type = Option<Reason>)]
    pub reason: Option<String>,
    pub detail: Option<String>,
    pub duration_ms: f64,
}

#[derive(Serialize, ToSchema)]
pub struct Calls {
    /// The counts start here.
    pub since: Timestamp,
    /// The most frequent comes first.
    pub refusals: Vec<FailureCount>,
    /// The newest comes first.
    pub recent: Vec<RecentCall>,
}
