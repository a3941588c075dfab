//! JSON into typed values: names and enum words in any letter case, unknown fields refused by
//! name, and errors that never repeat a value, since it may be a secret.

use std::fmt;

use serde::de::value::{MapDeserializer, SeqDeserializer};
use serde::de::{self, DeserializeOwned, Expected, IntoDeserializer, Unexpected, Visitor};
use serde::{Deserializer, forward_to_deserialize_any};
use serde_json::Value;

use super::text::text;
use crate::domain::draft::Draft;
use crate::domain::{Error, Result};

pub type Object = serde_json::Map<String, Value>;

/// What is stored gets wrapped in a few more levels, and must stay within the 127 that can be read back.
const MAX_DEPTH: usize = 64;

/// Parses a request body that must be one JSON object.
pub fn object(bytes: &[u8]) -> Result<Object> {
    let text = text(bytes)?;
    if text.trim().is_empty() {
        return Err(Error::rejected("The body is empty. Send a JSON object."));
    }

    match serde_json::from_str(&text) {
        Ok(Value::Object(members)) => Ok(members),
        Ok(_) => Err(Error::rejected("The body must be a JSON object.")),
        Err(error) => Err(Error::rejected(format!(
            "The body is not valid JSON: {error}."
        ))),
    }
}

/// Removes a member, whatever its letter case.
pub fn take_member(members: &mut Object, name: &str) -> Option<Value> {
    let key = members
        .keys()
        .find(|key| key.eq_ignore_ascii_case(name))?
        .clone();
    members.shift_remove(&key)
}

/// Reads a draft, passing over the read-only fields of a response that was sent back.
pub fn draft<D: Draft>(mut members: Object) -> Result<D> {
    members.retain(|name, _| {
        !D::READ_ONLY
            .iter()
            .any(|known| known.eq_ignore_ascii_case(name))
    });
    from_object(members)
}

pub fn from_object<T: DeserializeOwned>(members: Object) -> Result<T> {
    from_value("", Value::Object(members))
}

/// `name` is what errors call the value.
pub fn from_value<T: DeserializeOwned>(name: &str, value: Value) -> Result<T> {
    let read = if is_deeper(&value, MAX_DEPTH) {
        Err(de::Error::custom(format_args!(
            "is nested deeper than the limit of {MAX_DEPTH} levels"
        )))
    } else {
        T::deserialize(Lenient {
            value,
            path: name.to_owned(),
        })
    };
    read.map_err(|Mismatch { path, reason }| {
        match path
            .filter(|path| !path.is_empty())
            .or_else(|| (!name.is_empty()).then(|| name.to_owned()))
        {
            Some(path) => Error::invalid(&path, reason),
            None => Error::rejected(format!("The body {reason}.")),
        }
    })
}

fn is_deeper(value: &Value, levels: usize) -> bool {
    let goes_on = |inner| is_deeper(inner, levels - 1);
    match value {
        Value::Array(items) => levels == 0 || items.iter().any(goes_on),
        Value::Object(members) => levels == 0 || members.values().any(goes_on),
        _ => false,
    }
}

#[derive(Debug, thiserror::Error)]
#[error("{reason}")]
struct Mismatch {
    path: Option<String>,
    reason: String,
}

impl Mismatch {
    /// Blames `path`, unless something deeper is already blamed.
    fn at(self, path: &str) -> Self {
        Self {
            path: self.path.or_else(|| Some(path.to_owned())),
            ..self
        }
    }
}

impl de::Error for Mismatch {
    fn custom<T: fmt::Display>(reason: T) -> Self {
        Self {
            path: None,
            reason: reason.to_string(),
        }
    }

    fn invalid_type(_: Unexpected<'_>, expected: &dyn Expected) -> Self {
        let expected = expected.to_string();
        Self::custom(match expected.as_str() {
            "i32" | "i64" | "u32" | "u64" => format!("must be a whole number that fits {expected}"),
            "a sequence" => "must be an array".into(),
            other if other.starts_with("struct") => "must be an object".into(),
            other => format!("must be {other}"),
        })
    }

    fn invalid_value(found: Unexpected<'_>, expected: &dyn Expected) -> Self {
        Self::invalid_type(found, expected)
    }

    fn missing_field(field: &'static str) -> Self {
        Self::custom(format_args!("needs the field '{field}'"))
    }

    fn duplicate_field(field: &'static str) -> Self {
        Self::custom(format_args!("has the field '{field}' twice"))
    }
}

struct Lenient {
    value: Value,
    path: String,
}

fn child_path(parent: &str, name: &str) -> String {
    if parent.is_empty() {
        name.to_owned()
    } else {
        format!("{parent}.{name}")
    }
}

fn find_word(words: &'static [&'static str], given: &str) -> Option<&'static str> {
    words
        .iter()
        .copied()
        .find(|word| word.eq_ignore_ascii_case(given.trim()))
}

/// Hands members to a visitor, and blames the member for whatever its own type objects to.
struct Members {
    rest: std::vec::IntoIter<(&'static str, Lenient)>,
    current: Option<Lenient>,
}

impl<'de> de::MapAccess<'de> for Members {
    type Error = Mismatch;

    fn next_key_seed<K: de::DeserializeSeed<'de>>(
        &mut self,
        seed: K,
    ) -> Result<Option<K::Value>, Mismatch> {
        let Some((name, value)) = self.rest.next() else {
            return Ok(None);
        };
        self.current = Some(value);
        seed.deserialize(name.into_deserializer()).map(Some)
    }

    fn next_value_seed<V: de::DeserializeSeed<'de>>(
        &mut self,
        seed: V,
    ) -> Result<V::Value, Mismatch> {
        let value = self
            .current
            .take()
            .ok_or_else(|| <Mismatch as de::Error>::custom("has no value"))?;
        let path = value.path.clone();
        seed.deserialize(value)
            .map_err(|mismatch| mismatch.at(&path))
    }
}

impl<'de> Deserializer<'de> for Lenient {
    type Error = Mismatch;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        let path = self.path;
        match self.value {
            Value::Null => visitor.visit_unit(),
            Value::Bool(flag) => visitor.visit_bool(flag),
            Value::Number(number) if let Some(whole) = number.as_u64() => visitor.visit_u64(whole),
            Value::Number(number) => match (number.as_i64(), number.as_f64().unwrap_or_default()) {
                (Some(whole), _) => visitor.visit_i64(whole),
                // Spreadsheets and PowerShell write 5 as 5.0.
                (None, float) if float.fract() == 0.0 && float.abs() < 1e15 => {
                    visitor.visit_i64(float as i64)
                }
                (None, float) => visitor.visit_f64(float),
            },
            // PostgreSQL cannot store it.
            Value::String(text) if text.contains('\0') => {
                Err(de::Error::custom("must not hold a NUL character"))
            }
            Value::String(text) => visitor.visit_string(text),
            Value::Array(items) => {
                let items = items.into_iter().map(|value| Self {
                    value,
                    path: path.clone(),
                });
                visitor.visit_seq(SeqDeserializer::new(items))
            }
            Value::Object(members) => {
                let members = members.into_iter().map(|(name, value)| {
                    (
                        name,
                        Self {
                            value,
                            path: path.clone(),
                        },
                    )
                });
                visitor.visit_map(MapDeserializer::new(members))
            }
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        if self.value.is_null() {
            visitor.visit_none()
        } else {
            visitor.visit_some(self)
        }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        mut self,
        name: &str,
        visitor: V,
    ) -> Result<V::Value, Mismatch> {
        if name == "OneOrMany" && !self.value.is_array() {
            self.value = Value::Array(vec![self.value]);
        }

        visitor.visit_newtype_struct(self)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Mismatch> {
        let Value::Object(members) = self.value else {
            return Err(de::Error::custom("must be an object"));
        };

        let mut known = Vec::with_capacity(members.len());
        for (name, value) in members {
            let Some(field) = find_word(fields, &name) else {
                let reason = format!("is not a known field. Known: {}", fields.join(", "));
                return Err(Mismatch {
                    path: Some(child_path(&self.path, &name)),
                    reason,
                });
            };
            known.push((
                field,
                Self {
                    value,
                    path: child_path(&self.path, field),
                },
            ));
        }

        visitor.visit_map(Members {
            rest: known.into_iter(),
            current: None,
        })
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &str,
        words: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Mismatch> {
        match self
            .value
            .as_str()
            .and_then(|given| find_word(words, given))
        {
            Some(word) => visitor.visit_enum(word.into_deserializer()),
            None => Err(de::Error::custom(format_args!(
                "must be one of {}",
                words.join(", ")
            ))),
        }
    }

    forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf unit
        unit_struct seq tuple tuple_struct map identifier ignored_any
    }
}

impl IntoDeserializer<'_, Mismatch> for Lenient {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

/// Whether its first character opens an object or an array, in UTF-8 or UTF-16.
pub fn starts_like_json(bytes: &[u8]) -> bool {
    let is_padding = |byte: &u8| {
        byte.is_ascii_whitespace() || matches!(byte, 0 | 0xef | 0xbb | 0xbf | 0xfe | 0xff)
    };

    matches!(
        bytes.iter().find(|byte| !is_padding(byte)),
        Some(b'{' | b'[')
    )
}
