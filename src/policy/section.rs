//! The four parts of a policy.

use crate::domain::vocabulary;

vocabulary! {
    pub enum Section {
        Inbound = "inbound",
        Backend = "backend",
        Outbound = "outbound",
        OnError = "on-error",
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    Request,
    Response,
}

impl Section {
    /// The message that its statements act on.
    pub fn side(self) -> Side {
        match self {
            Self::Inbound | Self::Backend => Side::Request,
            Self::Outbound | Self::OnError => Side::Response,
        }
    }
}
