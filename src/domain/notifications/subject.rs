//! Kinds of event and their fields.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use crate::domain::change::Fields;
use crate::domain::draft::draft;
use crate::domain::error::Problems;
use crate::domain::secret::{Digest, hex};
use crate::domain::{Entity, Error, Id, Kind, Result, fold, vocabulary};

pub const SUBSCRIPTION_LIFECYCLE: &str = "SUBSCRIPTION_LIFECYCLE";
pub const KEY_LIFECYCLE: &str = "KEY_LIFECYCLE";
pub const QUOTA: &str = "QUOTA";
const MAX_FIELDS: usize = 100;

/// The fields that each built-in event has, and then each type's own text and integer fields.
pub const COMMON_FIELDS: [&str; 7] = [
    "eventType",
    "subscriptionId",
    "name",
    "userId",
    "productId",
    "scope",
    "state",
];
const BUILT_IN: [(&str, &[&str], &[&str]); 3] = [
    (
        SUBSCRIPTION_LIFECYCLE,
        &["previousState", "expirationDate"],
        &["daysUntilExpiry"],
    ),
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
        let display_name = if self.display_name.is_empty() {
            self.name.clone()
        } else {
            self.display_name
        };
        Self {
            id,
            display_name,
            subject_type: subject_type.to_string(),
            ..self
        }
    }

    /// The field's value in an event. Null counts as absent.
    pub fn value_in<'a>(&self, content: &'a Fields) -> Option<&'a Value> {
        let mut path = self.name.split('.');
        let nested = path
            .next()
            .and_then(|first| content.get(first))
            .and_then(|first| path.try_fold(first, |value, name| value.get(name)));
        nested
            .or_else(|| content.get(&self.name))
            .filter(|value| !value.is_null())
    }
}

/// A whole number, or text that spells one.
pub fn integer(value: &Value) -> Option<i64> {
    value
        .as_i64()
        .or_else(|| value.as_str()?.trim().parse().ok())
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

/// Checks the name of a subject type or of an event subscription.
pub fn check_name(target: &str, name: &str, problems: &mut Problems) {
    if !(1..=50).contains(&name.len())
        || !name
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    {
        problems.invalid(target, "must be 1 to 50 letters, digits, '-' or '_'");
    }
}

impl SubjectType {
    pub fn built_in() -> impl Iterator<Item = Self> {
        BUILT_IN.into_iter().map(|(name, texts, integers)| {
            let id = Id::unchecked(name);
            let texts = COMMON_FIELDS
                .iter()
                .chain(texts)
                .map(|name| (name, ContentType::Text));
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
            problems.add(
                "name",
                format!("'{id}' is built in, and cannot be declared."),
            );
        }

        let Some(fields) = draft
            .fields
            .value()
            .filter(|fields| fields.len() <= MAX_FIELDS)
        else {
            return Err(Error::invalid(
                "fields",
                format!("is required, with at most {MAX_FIELDS} fields"),
            ));
        };

        for (index, field) in fields.iter().enumerate() {
            problems.required("fields.name", &field.name, 255);
            problems.optional("fields.displayName", Some(&field.display_name), 255);
            if fields
                .iter()
                .take(index)
                .any(|earlier| fold(&earlier.name) == fold(&field.name))
            {
                problems.add(
                    "fields.name",
                    format!("The field '{}' is declared twice.", field.name),
                );
            }
        }

        problems.finish()?;
        Ok(Self {
            fields: fields.iter().map(|field| field.clone().of(&id)).collect(),
            id,
        })
    }

    pub fn field(&self, name: &str) -> Option<&FieldMapping> {
        self.fields
            .iter()
            .find(|field| fold(&field.name) == fold(name))
    }

    /// A field of the wrong type would silently match no filter.
    pub fn check_content(&self, content: &Fields) -> Result<()> {
        let mut problems = Problems::default();
        for (field, value) in self
            .fields
            .iter()
            .filter_map(|field| Some((field, field.value_in(content)?)))
        {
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
