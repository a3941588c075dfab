//! Why a request to a backend failed, and which side was at fault.

use std::io;

#[derive(Debug, thiserror::Error)]
pub enum UpstreamError {
    #[error("cannot connect: {0}")]
    Connect(io::Error),
    #[error("the backend closed the connection before its response was complete")]
    Closed,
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
