//! How a request ended.

use std::time::Duration;

use crate::domain::calls::Failure;
use crate::domain::usage::LimitKind;
use crate::domain::vocabulary;
use crate::policy::Refusal;

vocabulary! {
    pub enum Outcome {
        /// The backend answered, with whatever status.
        Forwarded = "forwarded",
        /// A policy or the cache answered.
        Answered = "answered",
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
        PolicyError = "policy_error",
        Unavailable = "unavailable",
        /// The client left before there was an answer.
        Abandoned = "abandoned",
    }
}

impl From<&Refusal> for Outcome {
    fn from(refusal: &Refusal) -> Self {
        match refusal {
            Refusal::NotFound => Self::NotFound,
            Refusal::MissingKey => Self::MissingKey,
            Refusal::InvalidKey(_) => Self::InvalidKey,
            Refusal::RateLimited { .. }
            | Refusal::OutOfTokens {
                kind: LimitKind::Rate,
                ..
            } => Self::RateLimited,
            Refusal::OutOfCalls { .. }
            | Refusal::OutOfBandwidth { .. }
            | Refusal::OutOfTokens { .. } => Self::QuotaExceeded,
            Refusal::AddressForbidden
            | Refusal::AddressNotAllowed
            | Refusal::HeaderCheck { .. }
            | Refusal::NeedsProxy(_) => Self::Forbidden,
            Refusal::Cors => Self::Cors,
            Refusal::ClientLeft => Self::Abandoned,
            Refusal::DotSegment
            | Refusal::BadRequest(_)
            | Refusal::HeadersTooLarge
            | Refusal::NotATunnel
            | Refusal::ClientTimeout => Self::BadRequest,
            Refusal::UnreadablePolicy | Refusal::Unavailable => Self::Unavailable,
            Refusal::BackendUnreachable
            | Refusal::BackendDown { .. }
            | Refusal::InvalidResponse => Self::BackendError,
            Refusal::BackendTimeout => Self::BackendTimeout,
            Refusal::BackendStatus(_) => Self::Forwarded,
            Refusal::Policy(_) => match refusal.status().as_u16() {
                413 => Self::BadRequest,
                429 => Self::RateLimited,
                500.. => Self::PolicyError,
                _ => Self::Forbidden,
            },
        }
    }
}

pub struct Completion {
    pub outcome: Outcome,
    pub status: u16,
    pub failure: Option<Failure>,
    /// The size of both bodies.
    pub bytes: u64,
    pub elapsed: Duration,
    pub backend_time: Option<Duration>,
}

pub fn milliseconds(time: Duration) -> f64 {
    time.as_micros() as f64 / 1000.0
}
