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

impl Section {
    /// Whether its statements act on the request. Those of the other sections act on the response.
    pub fn is_before_forwarding(self) -> bool {
        matches!(self, Self::Inbound | Self::Backend)
    }
}
