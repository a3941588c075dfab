//! A mail as it waits in the queue: what it is about, and not yet its words.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Secret, vocabulary};

vocabulary! {
    pub enum MailKind {
        Confirmation = "confirmation",
        Reset = "reset",
        Invitation = "invitation",
        Request = "request",
        Approved = "approved",
        Rejected = "rejected",
        Expiring = "expiring",
        KeyReplaced = "key-replaced",
        Quota = "quota",
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Mail {
    pub kind: MailKind,
    pub to: String,
    /// What its link leads to: the secret of a one-time link, or a subscription's path.
    pub target: Secret,
    /// What the text's placeholders stand for.
    pub values: BTreeMap<String, String>,
}

impl Mail {
    pub fn new(kind: MailKind, to: &str, target: Secret) -> Self {
        Self {
            kind,
            to: to.to_owned(),
            target,
            values: BTreeMap::new(),
        }
    }
}
