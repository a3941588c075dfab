//! Kinds of event and their fields, and the built-in events that changes amount to.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::ToSchema;

use crate::domain::change::{Action, Change, Fields};
use crate::domain::draft::draft;
use crate::domain::error::Problems;
use crate::domain::key::Slot;
use crate::domain::secret::{Digest, hex};
use crate::domain::{Actor, Entity, Error, Id, Kind, Result, Timestamp, fold, vocabulary};

const SUBSCRIPTION_LIFECYCLE: &str = "SUBSCRIPTION_LIFECYCLE";
const KEY_LIFECYCLE: &str = "KEY_LIFECYCLE";
const QUOTA: &str = "QUOTA";
const MAX_FIELDS: usize = 100;

/// The fields that each built-in event has, and then each type's own text and integer fields.
const COMMON_FIELDS: [&str; 7] =
    ["eventType", "subscriptionId", "name", "userId", "productId", "scope", "state"];
const BUILT_IN: [(&str, &[&str], &[&str]); 3] = [
    (SUBSCRIPTION_LIFECYCLE, &["previousState", "expirationDate"], &["daysUntilExpiry"]),
    (KEY_LIFECYCLE, &["slot"], &["graceSeconds"]),
    (QUOTA, &["unit", "renewalDate"], &["percent", "limit"]),
];

vocabulary! {
    pub enum ContentType {
        Text = "TEXT",
        Integer = "INTEGER",
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct FieldMapping {
    #[serde(default)]
    pub id: String,
    /// A dotted path into an event's content.
    pub name: String,
    #[serde(default)]
    pub display_name: String,
    #[serde(default)]
    pub subject_type: String,
    #[serde(default = "text")]
    pub content_type: ContentType,
}

fn text() -> ContentType {
    ContentType::Text
}

impl FieldMapping {
    fn of(self, subject_type: &Id) -> Self {
        let id = hex(&Digest::of(fold(&format!("{subject_type}/{}", self.name)).as_bytes()).0[..8]);
        let display_name = if self.display_name.is_empty() { self.name.clone() } else { self.display_name };
        Self { id, display_name, subject_type: subject_type.to_string(), ..self }
    }

    /// The field's value in an event. Null counts as absent.
    pub fn value_in<'a>(&self, content: &'a Fields) -> Option<&'a Value> {
        let mut path = self.name.split('.');
        let nested = path
            .next()
            .and_then(|first| content.get(first))
            .and_then(|first| path.try_fold(first, |value, name| value.get(name)));
        nested.or_else(|| content.get(&self.name)).filter(|value| !value.is_null())
    }
}

/// A whole number, or text that spells one.
pub fn integer(value: &Value) -> Option<i64> {
    value.as_i64().or_else(|| value.as_str()?.trim().parse().ok())
}

#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
pub struct SubjectType {
    #[serde(rename = "name")]
    #[schema(value_type = String)]
    pub id: Id,
    pub fields: Vec<FieldMapping>,
}

draft! {
    pub struct SubjectTypeDraft ignoring ["name"] {
        fields: Vec<FieldMapping>,
    }
}

/// For the names of subject types and of event subscriptions.
pub fn check_name(target: &str, name: &str, problems: &mut Problems) {
    if !(1..=50).contains(&name.len())
        || !name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    {
        problems.add(target, format!("'{target}' must be 1 to 50 letters, digits, '-' or '_'."));
    }
}

impl SubjectType {
    pub fn built_in() -> impl Iterator<Item = Self> {
        BUILT_IN.into_iter().map(|(name, texts, integers)| {
            let id = Id::unchecked(name);
            let texts = COMMON_FIELDS.iter().chain(texts).map(|name| (name, ContentType::Text));
            let field = |(name, content_type): (&&str, _)| {
                FieldMapping {
                    id: String::new(),
                    name: (*name).into(),
                    display_name: String::new(),
                    subject_type: String::new(),
                    content_type,
                }
                .of(&id)
            };
            Self {
                fields: texts
                    .chain(integers.iter().map(|name| (name, ContentType::Integer)))
                    .map(field)
                    .collect(),
                id,
            }
        })
    }

    pub fn declare(id: Id, draft: SubjectTypeDraft) -> Result<Self> {
        let mut problems = Problems::default();
        check_name("name", id.as_str(), &mut problems);
        if Self::built_in().any(|built_in| built_in.id == id) {
            problems.add("name", format!("'{id}' is built in, and cannot be declared."));
        }
        let Some(fields) = draft.fields.value().filter(|fields| fields.len() <= MAX_FIELDS) else {
            return Err(Error::field(
                "fields",
                format!("'fields' is required, with at most {MAX_FIELDS} fields."),
            ));
        };
        for (index, field) in fields.iter().enumerate() {
            problems.required("fields.name", &field.name, 255);
            problems.optional("fields.displayName", Some(&field.display_name), 255);
            if fields.iter().take(index).any(|earlier| fold(&earlier.name) == fold(&field.name)) {
                problems.add("fields.name", format!("The field '{}' is declared twice.", field.name));
            }
        }
        problems.finish()?;
        Ok(Self { fields: fields.iter().map(|field| field.clone().of(&id)).collect(), id })
    }

    pub fn field(&self, name: &str) -> Option<&FieldMapping> {
        self.fields.iter().find(|field| fold(&field.name) == fold(name))
    }

    /// A field of the wrong type would silently match no filter.
    pub fn check_content(&self, content: &Fields) -> Result<()> {
        let mut problems = Problems::default();
        for (field, value) in self.fields.iter().filter_map(|field| Some((field, field.value_in(content)?))) {
            let fits = if field.content_type == ContentType::Integer {
                integer(value).is_some()
            } else {
                !value.is_object() && !value.is_array()
            };
            if !fits {
                problems.add(
                    &format!("content.{}", field.name),
                    format!("'{}' is declared as {}.", field.name, field.content_type),
                );
            }
        }
        problems.finish()
    }
}

impl Entity for SubjectType {
    type Id = Id;
    const KIND: Kind = Kind::SubjectType;

    fn id(&self) -> &Id {
        &self.id
    }

    fn path(&self) -> String {
        format!("/events/subjectTypes/{}", self.id)
    }
}

pub struct Event {
    pub subject: Id,
    pub content: Fields,
    pub idempotency_key: Option<String>,
}

impl Event {
    /// The change log holds no secret, so neither do these.
    pub fn all_of(change: &Change) -> Vec<Self> {
        let Some(fields) =
            change.after.as_ref().or(change.before.as_ref()).filter(|_| change.kind == Kind::Subscription)
        else {
            return Vec::new();
        };
        let now = |name: &str| fields.get(name).cloned().unwrap_or_default();
        let earlier = |name: &str| {
            change.before.as_ref().and_then(|before| before.get(name)).cloned().unwrap_or_default()
        };
        let seconds_until = |name: &str| {
            Some(now(name).as_str()?.parse::<Timestamp>().ok()?.since(change.timestamp).as_secs())
        };
        let lifecycle = |event_type, previous: Value| {
            let days = seconds_until("expirationDate").map(|seconds| seconds.div_ceil(86_400));
            (
                SUBSCRIPTION_LIFECYCLE,
                event_type,
                json!({"previousState": previous, "expirationDate": now("expirationDate"), "daysUntilExpiry": days}),
            )
        };

        let mut events = match change.action {
            Action::Created => vec![lifecycle("created", Value::Null)],
            Action::Deleted => vec![lifecycle("deleted", Value::Null)],
            Action::Expiring => vec![lifecycle("expiring", Value::Null)],
            Action::Updated if now("state") != earlier("state") => {
                vec![lifecycle("stateChanged", earlier("state"))]
            }
            Action::Updated | Action::SignInLinkIssued => Vec::new(),
            Action::QuotaReached => vec![(
                QUOTA,
                "thresholdReached",
                Value::from_iter(["percent", "limit", "unit", "renewalDate"].map(|name| (name, now(name)))),
            )],
        };
        for slot in Slot::BOTH.into_iter().filter(|_| change.action == Action::Updated) {
            let [created, grace] =
                ["CreatedDate", "GraceEndDate"].map(|date| format!("{}{date}", slot.field()));
            let event_type = match (now(&created) != earlier(&created), now(&grace) != earlier(&grace)) {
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

        let bare = |name: &str| json!(now(name).as_str().and_then(|path| path.rsplit('/').next()));
        let event = |(number, (subject, event_type, own)): (usize, (&str, &str, Value))| {
            let common = [
                json!(event_type),
                bare("id"),
                now("name"),
                bare("userId"),
                bare("productId"),
                now("scope"),
                now("state"),
            ];
            let mut content: Fields = COMMON_FIELDS.into_iter().map(str::to_owned).zip(common).collect();
            content.extend(own.as_object().cloned().unwrap_or_default());
            content.insert("timestamp".into(), json!(change.timestamp));
            Self {
                subject: Id::unchecked(subject),
                content,
                idempotency_key: Some(format!("{}-{}-{number}", change.timestamp.micros(), change.seq)),
            }
        };
        events.into_iter().enumerate().map(event).collect()
    }
}
