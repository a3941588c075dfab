//! Numbers that may be written as strings, as Microsoft's own templates have them.

use serde::de::Error;
use serde::{Deserialize, Deserializer};
use serde_json::Value;

const EXPECTED: &str = "must be a whole number that is not negative";

pub fn optional<'de, D: Deserializer<'de>>(from: D) -> Result<Option<u32>, D::Error> {
    let number = match Value::deserialize(from)? {
        Value::Null => return Ok(None),
        Value::String(text) => text.trim().parse().ok(),
        other => other.as_u64().and_then(|number| number.try_into().ok()),
    };
    number.map(Some).ok_or_else(|| Error::custom(EXPECTED))
}

pub fn required<'de, D: Deserializer<'de>>(from: D) -> Result<u32, D::Error> {
    optional(from)?.ok_or_else(|| Error::custom(EXPECTED))
}
