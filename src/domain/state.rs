//! The subscription state machine.

use super::vocabulary;

vocabulary! {
    pub enum State {
        Submitted = "submitted",
        Active = "active",
        Suspended = "suspended",
        Rejected = "rejected",
        Cancelled = "cancelled",
        Expired = "expired",
    }
}

impl State {
    /// The states this one may become.
    pub fn moves(self) -> &'static [Self] {
        match self {
            Self::Submitted => &[Self::Active, Self::Rejected, Self::Cancelled],
            Self::Active => &[Self::Suspended, Self::Cancelled, Self::Expired],
            Self::Suspended => &[Self::Active, Self::Cancelled, Self::Expired],
            Self::Expired => &[Self::Active, Self::Cancelled],
            Self::Rejected | Self::Cancelled => &[],
        }
    }

    pub fn may_become(self, to: Self) -> bool {
        self == to || self.moves().contains(&to)
    }

    pub fn moves_in_words(self) -> String {
        match self.moves() {
            [] => "none, it is final".into(),
            moves => moves
                .iter()
                .map(|state| state.as_str())
                .collect::<Vec<_>>()
                .join(", "),
        }
    }

    /// Whether the subscription counts towards `subscriptionsLimit` and may have keys regenerated.
    pub fn is_live(self) -> bool {
        matches!(self, Self::Submitted | Self::Active | Self::Suspended)
    }
}
