//! One of a subscription's two keys.

use super::secret::Digest;
use super::{Result, Secret, Timestamp, vocabulary};

const MAX_LENGTH: usize = 256;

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

impl SubscriptionKey {
    pub fn generate(now: Timestamp) -> Result<Self> {
        Ok(Self::new(Secret::random_hex::<16>()?, now))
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
