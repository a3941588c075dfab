//! What is recorded of each request: usage, metrics and the access log.

mod access_log;
mod metrics;
mod recorder;
mod usage_writer;

pub use access_log::{AccessEntry, AccessLog};
pub use metrics::{ApiMetrics, Metrics, PoolGauges};
pub use recorder::Recorder;
pub use usage_writer::UsageWriter;

crate::domain::vocabulary! {
    pub enum Outcome {
        /// The backend answered, with whatever status.
        Forwarded = "forwarded",
        Verified = "verified",
        Cors = "cors",
        NotFound = "not_found",
        MissingKey = "missing_key",
        InvalidKey = "invalid_key",
        RateLimited = "rate_limited",
        QuotaExceeded = "quota_exceeded",
        Forbidden = "forbidden",
        BadRequest = "bad_request",
        BackendError = "backend_error",
        BackendTimeout = "backend_timeout",
        Unavailable = "unavailable",
        /// The client left before there was an answer.
        Abandoned = "abandoned",
    }
}
