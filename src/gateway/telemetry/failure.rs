//! The true reason for a refusal, which its reply does not always give.

use compact_str::{CompactString, ToCompactString};

use crate::domain::calls::{Failure, Reason};
use crate::domain::state::State;
use crate::domain::usage::LimitKind;
use crate::policy::{KeyError, Refusal};

/// It is `None` for an answer that is no failure.
pub fn failure_of(refusal: &Refusal) -> Option<Failure> {
    let (reason, detail) = match refusal {
        Refusal::Cors => return None,
        Refusal::BackendStatus(status) => return Some(backends_own(status.as_u16())),
        Refusal::NotFound => (Reason::NotFound, ""),
        Refusal::MissingKey => (Reason::MissingKey, ""),
        Refusal::InvalidKey(error) => (reason_of(*error), ""),
        Refusal::AddressNotAllowed => (Reason::AddressNotAllowed, ""),
        Refusal::RateLimited { limit, .. } => (Reason::RateLimited, limit.as_str()),
        Refusal::OutOfCalls { limit, .. } | Refusal::OutOfBandwidth { limit, .. } => {
            (Reason::QuotaExceeded, limit.as_str())
        }
        Refusal::OutOfTokens {
            kind: LimitKind::Rate,
            ..
        } => (Reason::RateLimited, "tokens-per-minute"),
        Refusal::OutOfTokens { .. } => (Reason::QuotaExceeded, "token-quota"),
        Refusal::AddressForbidden | Refusal::HeaderCheck { .. } => {
            (Reason::PolicyRefused, refusal.reason())
        }
        Refusal::Policy(_) if refusal.status().is_server_error() => {
            (Reason::PolicyError, refusal.reason())
        }
        Refusal::Policy(_) => (Reason::PolicyRefused, refusal.reason()),
        Refusal::NeedsProxy(_) => (
            Reason::PolicyError,
            "forward authentication cannot carry it out",
        ),
        Refusal::UnreadablePolicy => (Reason::PolicyError, "a stored policy cannot be read"),
        Refusal::BadRequest(detail) => (Reason::BadRequest, *detail),
        Refusal::DotSegment | Refusal::HeadersTooLarge | Refusal::NotATunnel => {
            (Reason::BadRequest, "")
        }
        Refusal::ClientTimeout => (Reason::ClientTimeout, ""),
        Refusal::ClientLeft => (Reason::ClientLeft, ""),
        Refusal::Unavailable => (Reason::Unavailable, ""),
        Refusal::BackendUnreachable => (Reason::BackendUnreachable, ""),
        Refusal::BackendDown { .. } => (Reason::BackendDown, ""),
        Refusal::InvalidResponse => (Reason::BackendInvalidReply, ""),
        Refusal::BackendTimeout => (Reason::BackendTimeout, ""),
    };

    Some(Failure {
        reason,
        detail: CompactString::new(detail),
    })
}

pub fn backends_own(status: u16) -> Failure {
    Failure {
        reason: Reason::BackendStatus,
        detail: status.to_compact_string(),
    }
}

/// A policy has answered with this error status by itself.
pub fn policys_own(status: u16) -> Failure {
    Failure {
        reason: Reason::PolicyRefused,
        ..backends_own(status)
    }
}

fn reason_of(error: KeyError) -> Reason {
    match error {
        KeyError::Ambiguous => Reason::TwoKeys,
        KeyError::Unknown | KeyError::Inactive(State::Active) => Reason::UnknownKey,
        KeyError::GraceEnded => Reason::GraceEnded,
        KeyError::Inactive(State::Submitted) => Reason::Submitted,
        KeyError::Inactive(State::Suspended) => Reason::Suspended,
        KeyError::Inactive(State::Rejected) => Reason::Rejected,
        KeyError::Inactive(State::Cancelled) => Reason::Cancelled,
        KeyError::Inactive(State::Expired) | KeyError::Expired(_) => Reason::Expired,
        KeyError::OwnerBlocked => Reason::OwnerBlocked,
        KeyError::OutOfScope => Reason::OutOfScope,
        KeyError::AddressNotAllowed => Reason::AddressNotAllowed,
    }
}
