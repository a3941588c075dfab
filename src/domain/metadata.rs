//! A few named texts that an admin keeps on a subscription or a user, such as its id in a CRM.

use std::collections::{BTreeMap, HashSet};

use serde::{Deserialize, Serialize, Serializer};
use utoipa::ToSchema;

use super::fold;

const MAX_ENTRIES: usize = 20;
const MAX_NAME_LENGTH: usize = 40;
const MAX_VALUE_CHARS: usize = 500;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(transparent)]
pub struct Metadata(pub BTreeMap<String, String>);

/// A name must be able to stand in a `$filter` as it is.
pub fn is_name(text: &str) -> bool {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-' | b'.');

    (1..=MAX_NAME_LENGTH).contains(&text.len()) && text.bytes().all(is_plain)
}

impl Metadata {
    pub fn checked(self) -> Result<Self, String> {
        if self.0.len() > MAX_ENTRIES {
            return Err(format!("must have at most {MAX_ENTRIES} entries"));
        }

        let mut names = HashSet::new();
        for (name, value) in &self.0 {
            if !is_name(name) {
                return Err(format!(
                    "must have names of 1 to {MAX_NAME_LENGTH} letters, digits, '_', '-' or '.'"
                ));
            }
            if !names.insert(fold(name)) {
                return Err(format!(
                    "has the name '{name}' twice, since names ignore letter case"
                ));
            }
            if value.chars().count() > MAX_VALUE_CHARS {
                return Err(format!(
                    "must have at most {MAX_VALUE_CHARS} characters in '{name}'"
                ));
            }
        }
        Ok(self)
    }

    pub fn folded(&self) -> Self {
        Self(
            self.0
                .iter()
                .map(|(name, value)| (fold(name), fold(value)))
                .collect(),
        )
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Replies show none as null, which the change log then leaves out. It fits `serialize_with`.
    pub fn or_null<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        Some(self)
            .filter(|metadata| !metadata.is_empty())
            .serialize(to)
    }
}
