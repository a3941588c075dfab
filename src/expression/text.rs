//! C#'s `string`, which is indexed in UTF-16 code units.

use std::fmt::{self, Display, Write};
use std::ops::Deref;
use std::sync::Arc;

/// It has no `Debug`, since it may hold a secret.
#[derive(Clone, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Text(Arc<[u16]>);

impl Text {
    /// Whether nothing else holds it, as with a string that has just been made.
    pub fn is_unshared(&self) -> bool {
        Arc::strong_count(&self.0) == 1
    }

    pub fn to_upper(&self) -> Self {
        self.iter().copied().map(upper).collect()
    }

    pub fn to_lower(&self) -> Self {
        self.iter().copied().map(lower).collect()
    }
}

/// Half of a surrogate pair reads as the replacement character.
pub fn char_of(unit: u16) -> char {
    char::from_u32(unit.into()).unwrap_or(char::REPLACEMENT_CHARACTER)
}

pub fn upper(unit: u16) -> u16 {
    with_case(unit, char::to_uppercase)
}

pub fn lower(unit: u16) -> u16 {
    with_case(unit, char::to_lowercase)
}

/// .NET maps one unit to one unit, so `ß` stays as it is.
fn with_case<I: ExactSizeIterator<Item = char>>(unit: u16, map: fn(char) -> I) -> u16 {
    let Some(mut mapped) = char::from_u32(unit.into()).map(map) else {
        return unit;
    };

    match (mapped.len(), mapped.next()) {
        (1, Some(only)) => u16::try_from(u32::from(only)).unwrap_or(unit),
        _ => unit,
    }
}

impl Deref for Text {
    type Target = [u16];

    fn deref(&self) -> &[u16] {
        &self.0
    }
}

impl From<&str> for Text {
    fn from(text: &str) -> Self {
        if text.is_ascii() {
            // This knows its length, and so allocates once.
            text.bytes().map(u16::from).collect()
        } else {
            text.encode_utf16().collect()
        }
    }
}

impl From<String> for Text {
    fn from(text: String) -> Self {
        text.as_str().into()
    }
}

impl From<&[u16]> for Text {
    fn from(units: &[u16]) -> Self {
        Self(units.into())
    }
}

impl From<Vec<u16>> for Text {
    fn from(units: Vec<u16>) -> Self {
        Self(units.into())
    }
}

impl FromIterator<u16> for Text {
    fn from_iter<I: IntoIterator<Item = u16>>(units: I) -> Self {
        Self(units.into_iter().collect())
    }
}

impl Display for Text {
    fn fmt(&self, to: &mut fmt::Formatter<'_>) -> fmt::Result {
        for decoded in char::decode_utf16(self.iter().copied()) {
            to.write_char(decoded.unwrap_or(char::REPLACEMENT_CHARACTER))?;
        }
        Ok(())
    }
}
