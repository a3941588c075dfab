//! The people who own subscriptions.

use serde::{Serialize, Serializer};
use utoipa::ToSchema;

use super::draft::{Edit, draft};
use super::entity::{changed, serialize_path};
use super::error::Problems;
use super::group::{group_ids, id_paths};
use super::metadata::Metadata;
use super::{Entity, Id, Kind, Result, Secret, Timestamp, vocabulary};

pub const MAX_PASSWORD_CHARS: usize = 1024;

vocabulary! {
    pub enum UserState {
        Active = "active",
        Blocked = "blocked",
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct User {
    #[serde(serialize_with = "user_path")]
    #[schema(value_type = String)]
    pub id: Id,
    pub first_name: String,
    pub last_name: String,
    pub email: String,
    pub state: UserState,
    pub registration_date: Timestamp,
    pub note: Option<String>,
    #[serde(serialize_with = "Metadata::or_null")]
    #[schema(value_type = Option<Metadata>)]
    pub metadata: Metadata,
    /// Its groups besides `developers`, which every user is in.
    #[serde(rename = "groupIds", serialize_with = "id_paths")]
    #[schema(value_type = Vec<String>)]
    pub groups: Vec<Id>,
    /// The issuer and the subject that it signs in as through OpenID Connect. Clearing it unlinks the two.
    pub external_id: Option<String>,
    #[serde(skip)]
    pub password_hash: Option<Secret>,
}

pub fn user_path<S: Serializer>(id: &Id, to: S) -> Result<S::Ok, S::Error> {
    serialize_path("users", id, to)
}

draft! {
    pub struct UserDraft ignoring ["registrationDate", "groups"] {
        first_name: String,
        last_name: String,
        email: String,
        /// Write-only. For signing in to the portal.
        password: Secret,
        state: UserState,
        note: String,
        metadata: Metadata,
        group_ids: Vec<String>,
        external_id: String,
    }
}

impl User {
    pub fn new(id: Id, now: Timestamp) -> Self {
        Self {
            id,
            first_name: String::new(),
            last_name: String::new(),
            email: String::new(),
            state: UserState::Active,
            registration_date: now,
            note: None,
            metadata: Metadata::default(),
            groups: Vec::new(),
            external_id: None,
            password_hash: None,
        }
    }

    pub fn full_name(&self) -> String {
        format!("{} {}", self.first_name, self.last_name)
            .trim()
            .to_owned()
    }

    /// The draft's password must already have been replaced by its hash.
    pub fn apply(&mut self, draft: UserDraft, edit: Edit) -> Result<()> {
        let mut problems = Problems::default();
        // Azure's administrator has no last name, and keeps none once imported.
        let needs_last_name = edit.is_new || !self.last_name.is_empty();
        draft
            .first_name
            .apply_or(String::new(), &mut self.first_name);
        draft.last_name.apply_or(String::new(), &mut self.last_name);
        draft.email.apply_or(String::new(), &mut self.email);
        draft.note.apply(&mut self.note);
        draft
            .metadata
            .parse("metadata", &mut problems, Metadata::checked)
            .apply_or(Metadata::default(), &mut self.metadata);
        draft
            .group_ids
            .parse("groupIds", &mut problems, group_ids)
            .apply_or(Vec::new(), &mut self.groups);
        draft.external_id.apply(&mut self.external_id);
        draft.password.apply(&mut self.password_hash);

        self.state = draft
            .state
            .uncleared("state", edit, &mut problems)
            .unwrap_or(self.state);

        problems.required("firstName", &self.first_name, 100);
        if needs_last_name || !self.last_name.is_empty() {
            problems.required("lastName", &self.last_name, 100);
        }
        problems.required("email", &self.email, 254);
        if !self.email.trim().is_empty() && !is_email(&self.email) {
            problems.invalid("email", "must be an address such as ada@example.com");
        }
        problems.optional("externalId", self.external_id.as_deref(), 600);
        problems.optional("note", self.note.as_deref(), 4000);
        problems.finish()
    }
}

pub fn is_email(text: &str) -> bool {
    let has_both_parts = text
        .rsplit_once('@')
        .is_some_and(|(local, host)| !local.is_empty() && !host.is_empty());
    has_both_parts && !text.chars().any(|c| c.is_whitespace() || c.is_control())
}

impl Entity for User {
    type Id = Id;
    const KIND: Kind = Kind::User;

    fn id(&self) -> &Id {
        &self.id
    }

    fn changed_secrets(&self, before: &Self) -> Vec<&'static str> {
        changed([("password", self.password_hash != before.password_hash)])
    }

    fn path(&self) -> String {
        format!("/users/{}", self.id)
    }
}
