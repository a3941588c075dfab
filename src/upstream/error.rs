//! Why a request to a backend failed, and which side was at fault.

use std::io;
use std::time::Duration;

use crate::net::Body;

#[derive(Debug, thiserror::Error)]
pub enum UpstreamError {
    #[error("cannot connect: {0}")]
    Connect(io::Error),
    #[error("the backend closed the connection before its response was complete")]
    Closed,
    #[error("the connection failed: {0}")]
    Broken(io::Error),
    #[error("no backend is up")]
    NoneAvailable { wait: Duration },
    #[error("the request cannot be put into HTTP/2")]
    InvalidRequest,
    #[error("{0}")]
    InvalidResponse(&'static str),
    #[error("the backend did not answer in time")]
    BackendTimeout,
    #[error("the client's body was cut short or malformed")]
    InvalidClientBody,
    #[error("the client stopped sending")]
    ClientTimeout,
    #[error("the client has left")]
    ClientLeft,
    #[error("the request is no longer admitted")]
    NoLongerAdmitted,
}

impl UpstreamError {
    /// Under TLS 1.3 a backend refuses a client certificate only once the request has been written.
    pub fn is_failure_to_connect(&self) -> bool {
        let Self::Broken(error) = self else {
            return matches!(self, Self::Connect(_));
        };

        let cause = error.get_ref().and_then(|cause| cause.downcast_ref());
        matches!(cause, Some(rustls::Error::AlertReceived(_)))
    }

    pub fn is_backends_fault(&self) -> bool {
        match self {
            Self::Connect(_)
            | Self::Closed
            | Self::Broken(_)
            | Self::InvalidResponse(_)
            | Self::BackendTimeout => true,
            Self::NoneAvailable { .. }
            | Self::InvalidRequest
            | Self::InvalidClientBody
            | Self::ClientTimeout
            | Self::ClientLeft
            | Self::NoLongerAdmitted => false,
        }
    }
}

/// One endpoint's failure to give a response.
pub struct Failure {
    pub error: UpstreamError,
    /// The request's body, if it is still whole and sending it again can do no harm.
    pub repeatable: Option<Body>,
}

impl Failure {
    pub fn repeatable(error: UpstreamError, body: Body) -> Self {
        Self {
            error,
            repeatable: Some(body),
        }
    }
}

impl From<UpstreamError> for Failure {
    fn from(error: UpstreamError) -> Self {
        Self {
            error,
            repeatable: None,
        }
    }
}
