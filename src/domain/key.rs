//! One of a subscription's two keys.

use super::secret::Digest;
use super::{Result, Secret, Timestamp, vocabulary};

const MAX_LENGTH: usize = 256;
const MAX_PREFIX_LENGTH: usize = 32;

vocabulary! {
    pub enum Slot {
        Primary = "primary",
        Secondary = "secondary",
    }
}

impl Slot {
    pub const BOTH: [Self; 2] = [Self::Primary, Self::Secondary];

    /// Whether a field of this name holds a key.
    pub fn is_field(name: &str) -> bool {
        Self::BOTH
            .iter()
            .any(|slot| slot.field().eq_ignore_ascii_case(name))
    }

    pub fn field(self) -> &'static str {
        match self {
            Self::Primary => "primaryKey",
            Self::Secondary => "secondaryKey",
        }
    }
}

vocabulary! {
    pub enum KeyStorage {
        /// Keys can be read back.
        Encrypted = "encrypted",
        /// Only digests are kept.
        Hashed = "hashed",
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct SubscriptionKey {
    /// Absent when only the digest is stored, or the caller may not read it.
    pub text: Option<Secret>,
    pub digest: Digest,
    pub created: Timestamp,
    pub last_used: Option<Timestamp>,
    /// The key this one replaced, while it still works.
    pub grace: Option<Grace>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Grace {
    pub digest: Digest,
    pub ends: Timestamp,
}

/// Where in its subscription a key is.
#[derive(Clone, Copy)]
pub struct KeyPlace {
    pub slot: Slot,
    /// It is set for a key that has been replaced, and works until then.
    pub grace_ends: Option<Timestamp>,
}

impl SubscriptionKey {
    /// A key with a prefix ends in the CRC-32 of all before it, by which a secret scanner can tell it from noise.
    pub fn generate(prefix: Option<&str>, now: Timestamp) -> Result<Self> {
        let random = Secret::random_hex::<16>()?;
        let Some(prefix) = prefix else {
            return Ok(Self::new(random, now));
        };

        let mut checksum = flate2::Crc::new();
        checksum.update(prefix.as_bytes());
        checksum.update(random.expose().as_bytes());

        let text = format!("{prefix}{}{:08x}", random.expose(), checksum.sum());
        Ok(Self::new(Secret::new(text), now))
    }

    /// A key of the caller's choosing.
    pub fn supplied(text: Secret, now: Timestamp) -> Result<Self, String> {
        let bytes = text.expose().as_bytes();
        if bytes.is_empty()
            || bytes.len() > MAX_LENGTH
            || !bytes.iter().all(|byte| matches!(byte, b' '..=b'~'))
        {
            return Err(format!(
                "must be 1 to {MAX_LENGTH} printable ASCII characters"
            ));
        }
        if bytes.trim_ascii().len() != bytes.len() {
            return Err("must not start or end with a space, which a header cannot carry".into());
        }
        Ok(Self::new(text, now))
    }

    fn new(text: Secret, now: Timestamp) -> Self {
        Self {
            digest: text.digest(),
            text: Some(text),
            created: now,
            last_used: None,
            grace: None,
        }
    }

    /// Takes this key's place. It works on until `grace_ends`; an earlier key in grace dies now.
    pub fn replace_with(&mut self, next: Self, grace_ends: Option<Timestamp>) {
        let grace = grace_ends.map(|ends| Grace {
            digest: self.digest,
            ends,
        });
        *self = Self { grace, ..next };
    }
}

/// A prefix must need no escaping in a URL or a header.
pub fn checked_prefix(text: String) -> Result<String, String> {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-');
    if text.is_empty() || text.len() > MAX_PREFIX_LENGTH || !text.bytes().all(is_plain) {
        return Err(format!(
            "must be 1 to {MAX_PREFIX_LENGTH} letters, digits, '_' or '-', such as acme_live_"
        ));
    }

    Ok(text)
}
