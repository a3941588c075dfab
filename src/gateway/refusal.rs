//! Every answer that the gateway gives by itself. Where Azure has words for one, they are Azure's.

use std::borrow::Cow;
use std::time::Duration;

use actix_web::http::StatusCode;

use super::decision::KeyFault;
use super::telemetry::Outcome;

/// For a request whose client left before any response, as in nginx's logs.
pub const CLIENT_LEFT: u16 = 499;

#[derive(Clone, Debug)]
pub enum Refusal {
    NotFound,
    MissingKey,
    InvalidKey(KeyFault),
    RateLimited {
        wait: Duration,
    },
    /// No wait, for a quota that never renews.
    OutOfCalls {
        wait: Option<Duration>,
    },
    OutOfBandwidth {
        wait: Option<Duration>,
    },
    AddressForbidden,
    HeaderCheck {
        status: StatusCode,
        message: String,
    },
    /// The empty 200 that answers a preflight, or ends a request from an origin that `cors` does not list.
    Cors,
    DotSegment,
    BadRequest(&'static str),
    HeadersTooLarge,
    ClientTooSlow,
    /// Nobody gets this one. On HTTP/2 a request outlives its connection, and must end in something.
    ClientLeft,
    /// `/verify` was asked about a request whose policy it cannot carry out.
    NeedsProxy(&'static str),
    UnreadablePolicy,
    Unavailable,
    BackendUnreachable,
    BadReply,
    BackendTooSlow,
}

impl Refusal {
    pub fn status(&self) -> StatusCode {
        match self {
            Self::Cors => StatusCode::OK,
            Self::DotSegment | Self::BadRequest(_) => StatusCode::BAD_REQUEST,
            Self::MissingKey | Self::InvalidKey(_) => StatusCode::UNAUTHORIZED,
            Self::OutOfCalls { .. }
            | Self::OutOfBandwidth { .. }
            | Self::AddressForbidden
            | Self::NeedsProxy(_) => StatusCode::FORBIDDEN,
            Self::NotFound => StatusCode::NOT_FOUND,
            Self::ClientTooSlow => StatusCode::REQUEST_TIMEOUT,
            Self::ClientLeft => {
                StatusCode::from_u16(CLIENT_LEFT).unwrap_or(StatusCode::BAD_REQUEST)
            }
            Self::RateLimited { .. } => StatusCode::TOO_MANY_REQUESTS,
            Self::HeadersTooLarge => StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE,
            Self::HeaderCheck { status, .. } => *status,
            Self::UnreadablePolicy => StatusCode::INTERNAL_SERVER_ERROR,
            Self::BackendUnreachable | Self::BadReply => StatusCode::BAD_GATEWAY,
            Self::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
            Self::BackendTooSlow => StatusCode::GATEWAY_TIMEOUT,
        }
    }

    pub fn message(&self) -> Cow<'_, str> {
        Cow::Borrowed(match self {
            Self::NotFound => "Resource not found",
            Self::MissingKey => {
                "Access denied due to missing subscription key. Make sure to include subscription key when making requests to an API."
            }
            Self::InvalidKey(_) => {
                "Access denied due to invalid subscription key. Make sure to provide a valid key for an active subscription."
            }
            Self::RateLimited { wait } => {
                return format!(
                    "Rate limit is exceeded. Try again in {} seconds.",
                    whole_seconds(*wait)
                )
                .into();
            }
            Self::OutOfCalls { wait } => return out_of("call volume", *wait).into(),
            Self::OutOfBandwidth { wait } => return out_of("bandwidth", *wait).into(),
            Self::AddressForbidden => "Forbidden",
            Self::HeaderCheck { message, .. } => message,
            Self::Cors | Self::ClientLeft => "",
            Self::DotSegment => "The path must not hold a '.' or '..' segment.",
            Self::BadRequest(reason) => reason,
            Self::HeadersTooLarge => "The request's headers are too large.",
            Self::ClientTooSlow => "The request's body did not arrive in time.",
            Self::NeedsProxy(_) => {
                "This API's policy cannot be carried out through forward authentication."
            }
            Self::UnreadablePolicy => "Internal server error",
            Self::Unavailable => {
                "The gateway cannot decide on this call right now. Try again shortly."
            }
            Self::BackendUnreachable => "The backend could not be reached.",
            Self::BadReply => "The backend's reply was missing or invalid.",
            Self::BackendTooSlow => "The backend did not answer in time.",
        })
    }

    pub fn body(&self) -> Vec<u8> {
        let mut body = Vec::with_capacity(160);
        if !matches!(self, Self::Cors) {
            body.extend(
                [
                    br#"{ "statusCode": "#,
                    self.status().as_str().as_bytes(),
                    br#", "message": "#,
                ]
                .concat(),
            );
            // Writing a string to a vector cannot fail.
            drop(serde_json::to_writer(&mut body, &self.message()));
            body.extend(b" }");
        }
        body
    }

    pub fn retry_after(&self) -> Option<u64> {
        match self {
            Self::RateLimited { wait } => Some(whole_seconds(*wait)),
            Self::OutOfCalls { wait } | Self::OutOfBandwidth { wait } => wait.map(whole_seconds),
            Self::Unavailable => Some(1),
            _ => None,
        }
    }

    pub fn outcome(&self) -> Outcome {
        match self {
            Self::NotFound => Outcome::NotFound,
            Self::MissingKey => Outcome::MissingKey,
            Self::InvalidKey(_) => Outcome::InvalidKey,
            Self::RateLimited { .. } => Outcome::RateLimited,
            Self::OutOfCalls { .. } | Self::OutOfBandwidth { .. } => Outcome::QuotaExceeded,
            Self::AddressForbidden | Self::HeaderCheck { .. } | Self::NeedsProxy(_) => {
                Outcome::Forbidden
            }
            Self::Cors => Outcome::Cors,
            Self::ClientLeft => Outcome::Abandoned,
            Self::DotSegment
            | Self::BadRequest(_)
            | Self::HeadersTooLarge
            | Self::ClientTooSlow => Outcome::BadRequest,
            Self::UnreadablePolicy | Self::Unavailable => Outcome::Unavailable,
            Self::BackendUnreachable | Self::BadReply => Outcome::BackendError,
            Self::BackendTooSlow => Outcome::BackendTimeout,
        }
    }
}

/// Rounded up, so that a caller who waits this long is not refused again.
pub fn whole_seconds(wait: Duration) -> u64 {
    (wait.as_secs() + u64::from(wait.subsec_nanos() > 0)).max(1)
}

fn out_of(what: &str, wait: Option<Duration>) -> String {
    let Some(seconds) = wait.map(whole_seconds) else {
        return format!("Out of {what} quota.");
    };
    let days = if seconds >= 86_400 {
        format!("{}.", seconds / 86_400)
    } else {
        String::new()
    };
    let (hours, minutes, seconds) = (seconds / 3600 % 24, seconds / 60 % 60, seconds % 60);
    format!(
        "Out of {what} quota. Quota will be replenished in {days}{hours:02}:{minutes:02}:{seconds:02}."
    )
}
