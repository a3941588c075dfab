//! Event subscriptions, in Mastercard's model: a filter whose matches are kept for pulling, and pushed.

use serde::{Serialize, Serializer};
use utoipa::ToSchema;

use super::subject::check_name;
use super::{Condition, ConditionDraft, Event, SubjectType};
use crate::domain::backend_url::BackendUrl;
use crate::domain::change::Fields;
use crate::domain::draft::draft;
use crate::domain::entity::changed;
use crate::domain::error::Problems;
use crate::domain::{Entity, Id, Kind, Result, Secret, Timestamp, vocabulary};

#[derive(Clone, Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct EventSubscription {
    #[schema(value_type = String)]
    pub id: Id,
    pub name: String,
    #[schema(value_type = String)]
    pub subject_type: Id,
    #[serde(rename = "subscriberId")]
    pub owner: String,
    pub active: bool,
    pub specifications: Vec<Condition>,
}

draft! {
    pub struct EventSubscriptionDraft ignoring ["subscriberId"] {
        name: String,
        subject_type: String,
        active: bool,
        specifications: Vec<ConditionDraft>,
    }
}

impl EventSubscription {
    /// The draft is the whole of it: nothing is kept from an earlier version.
    pub fn new(
        id: Id,
        owner: String,
        draft: EventSubscriptionDraft,
        subject: &SubjectType,
    ) -> Result<Self> {
        let mut problems = Problems::default();
        let name = draft.name.value().cloned().unwrap_or_default();
        check_name("name", &name, &mut problems);
        if draft.active.value().is_none() {
            problems.invalid("active", "is required: true or false");
        }

        problems.finish()?;
        let specifications = Condition::check_all(
            draft.specifications.value().cloned().unwrap_or_default(),
            subject,
        )?;
        Ok(Self {
            id,
            name,
            subject_type: subject.id.clone(),
            owner,
            active: draft.active.value() == Some(&true),
            specifications,
        })
    }

    pub fn wants(&self, event: &Event) -> bool {
        self.active
            && self.subject_type == event.subject
            && Condition::all_hold(&self.specifications, &event.content)
    }
}

impl Entity for EventSubscription {
    type Id = Id;
    const KIND: Kind = Kind::EventSubscription;

    fn id(&self) -> &Id {
        &self.id
    }

    fn path(&self) -> String {
        format!("/events/subscriptions/{}", self.id)
    }
}

/// Where one subscriber's notifications are pushed. Its id is its owner.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct PushTarget {
    #[serde(rename = "subscriberId")]
    #[schema(value_type = String)]
    pub id: Id,
    pub push_url: BackendUrl,
    #[serde(skip)]
    pub signing_secret: Secret,
}

impl Entity for PushTarget {
    type Id = Id;
    const KIND: Kind = Kind::PushTarget;

    fn id(&self) -> &Id {
        &self.id
    }

    fn changed_secrets(&self, before: &Self) -> Vec<&'static str> {
        changed([
            ("pushUrl", self.push_url != before.push_url),
            (
                "signingSecret",
                self.signing_secret != before.signing_secret,
            ),
        ])
    }

    fn path(&self) -> String {
        "/events/subscriber".into()
    }

    fn without_secrets(self) -> Self {
        Self {
            push_url: self.push_url.redacted(),
            ..self
        }
    }
}

vocabulary! {
    pub enum PushStatus {
        Pending = "PENDING",
        Delivered = "DELIVERED",
        Failed = "FAILED",
        /// The subscriber had no push URL.
        NotApplicable = "NOT_APPLICABLE",
    }
}

#[derive(Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Notification {
    pub subject: String,
    pub subscription_name: String,
    pub push_status: PushStatus,
    /// Whole milliseconds, so that a range taken from one reply fits the next exactly.
    #[serde(serialize_with = "with_milliseconds")]
    pub created_timestamp: Timestamp,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub idempotency_key: Option<String>,
    #[schema(value_type = Object)]
    pub content: Fields,
}

fn with_milliseconds<S: Serializer>(instant: &Timestamp, to: S) -> Result<S::Ok, S::Error> {
    to.serialize_str(
        &instant
            .to_datetime()
            .to_rfc3339_opts(chrono::SecondsFormat::Millis, true),
    )
}
