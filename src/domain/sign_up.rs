//! How people become users without an admin making them.

use serde::{Deserialize, Serialize};

use super::draft::draft;
use super::{fold, vocabulary};

vocabulary! {
    pub enum SignUp {
        Off = "off",
        Invite = "invite",
        Open = "open",
    }
}

#[derive(Clone)]
pub struct SignUpRules {
    pub mode: SignUp,
    /// With none, any domain may sign up. An invitation needs none of them.
    pub domains: Vec<String>,
    pub sends_mail: bool,
}

impl SignUpRules {
    pub fn allows_domain_of(&self, email: &str) -> bool {
        let domain = email.rsplit_once('@').map(|(_, domain)| fold(domain));
        self.domains.is_empty()
            || self
                .domains
                .iter()
                .any(|allowed| Some(fold(allowed)) == domain)
    }
}

/// A sign-up or an invitation, whose link has not been used yet.
#[derive(Clone, Serialize, Deserialize)]
pub struct Registration {
    pub email: String,
    pub is_invitation: bool,
    pub groups: Vec<String>,
    /// The page that the person was on the way to.
    pub next_page: String,
}

draft! {
    pub struct InvitationDraft ignoring [] {
        email: String,
        /// The groups that the new user will be in.
        group_ids: Vec<String>,
    }
}

/// A person, as the identity provider vouches for them.
#[derive(Clone)]
pub struct ExternalIdentity {
    /// The issuer and the subject, with a space between them.
    pub id: String,
    /// It is `None` unless the provider has verified it.
    pub email: Option<String>,
    pub first_name: Option<String>,
    pub last_name: Option<String>,
    pub groups: Vec<String>,
}
