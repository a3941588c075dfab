//! Events, and the built-in ones that changes amount to.

use serde_json::{Value, json};

use super::subject::{COMMON_FIELDS, KEY_LIFECYCLE, QUOTA, SUBSCRIPTION_LIFECYCLE};
use crate::domain::change::{Action, Change, Fields};
use crate::domain::key::Slot;
use crate::domain::{Actor, Id, Kind, Timestamp, bare};

pub struct Event {
    pub subject: Id,
    pub content: Fields,
    pub idempotency_key: Option<String>,
}

impl Event {
    /// The change log holds no secret, so neither do these.
    pub fn all_of(change: &Change) -> Vec<Self> {
        let Some(fields) = change
            .after
            .as_ref()
            .or(change.before.as_ref())
            .filter(|_| change.kind == Kind::Subscription)
        else {
            return Vec::new();
        };

        let after = |name: &str| fields.get(name).cloned().unwrap_or_default();
        let before = |name: &str| {
            change
                .before
                .as_ref()
                .and_then(|before| before.get(name))
                .cloned()
                .unwrap_or_default()
        };

        let seconds_until = |name: &str| {
            Some(
                after(name)
                    .as_str()?
                    .parse::<Timestamp>()
                    .ok()?
                    .since(change.timestamp)
                    .as_secs(),
            )
        };

        let lifecycle = |event_type, previous: Value| {
            let days = seconds_until("expirationDate").map(|seconds| seconds.div_ceil(86_400));
            (
                SUBSCRIPTION_LIFECYCLE,
                event_type,
                json!({"previousState": previous, "expirationDate": after("expirationDate"), "daysUntilExpiry": days}),
            )
        };

        let mut events = match change.action {
            Action::Created => vec![lifecycle("created", Value::Null)],
            Action::Deleted => vec![lifecycle("deleted", Value::Null)],
            Action::Expiring => vec![lifecycle("expiring", Value::Null)],
            Action::Updated if after("state") != before("state") => {
                vec![lifecycle("stateChanged", before("state"))]
            }
            Action::Updated | Action::SignInLinkIssued | Action::SecretsRead | Action::Exported => {
                Vec::new()
            }
            Action::QuotaReached => vec![(
                QUOTA,
                "thresholdReached",
                Value::from_iter(
                    ["percent", "limit", "unit", "renewalDate"].map(|name| (name, after(name))),
                ),
            )],
        };
        for slot in Slot::BOTH
            .into_iter()
            .filter(|_| change.action == Action::Updated)
        {
            let [created, grace] =
                ["CreatedDate", "GraceEndDate"].map(|date| format!("{}{date}", slot.field()));
            let event_type = match (
                after(&created) != before(&created),
                after(&grace) != before(&grace),
            ) {
                (true, _) if change.actor == Actor::SYSTEM => "rotated",
                (true, _) => "regenerated",
                (false, true) => "graceEnded",
                (false, false) => continue,
            };

            events.push((
                KEY_LIFECYCLE,
                event_type,
                json!({"slot": slot, "graceSeconds": seconds_until(&grace).unwrap_or(0)}),
            ));
        }

        let id_in = |name: &str| json!(after(name).as_str().map(bare));
        let event = |(number, (subject, event_type, own)): (usize, (&str, &str, Value))| {
            let common = [
                json!(event_type),
                id_in("id"),
                after("name"),
                id_in("userId"),
                id_in("productId"),
                after("scope"),
                after("state"),
            ];

            let mut content: Fields = COMMON_FIELDS
                .into_iter()
                .map(str::to_owned)
                .zip(common)
                .collect();
            content.extend(own.as_object().cloned().unwrap_or_default());
            content.insert("metadata".into(), after("metadata"));
            content.insert("timestamp".into(), json!(change.timestamp));

            Self {
                subject: Id::unchecked(subject),
                content,
                idempotency_key: Some(format!(
                    "{}-{}-{number}",
                    change.timestamp.micros(),
                    change.seq
                )),
            }
        };
        events.into_iter().enumerate().map(event).collect()
    }
}
