//! What requests add up to.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::time::micros;
use super::vocabulary;

/// The finest slice of time that reports tell apart.
pub const BUCKET: Duration = Duration::from_secs(15 * 60);

/// Whose calls a tally counts. Ids are folded, and empty where there is none.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct UsageKey<'a> {
    pub bucket: i64,
    pub subscription: &'a str,
    pub user: &'a str,
    pub product: &'a str,
    pub api: &'a str,
    pub operation: &'a str,
}

/// This is stored in the journal as it is, so its fields and their order are a stored format.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Tally {
    pub success: u64,
    pub blocked: u64,
    pub failed: u64,
    pub other: u64,
    pub bytes: u64,
    pub api_time: Timings,
    pub service_time: Timings,
    /// Few tallies have any, so [`RequestCounts::Metered`] stores it apart.
    #[serde(skip)]
    pub metered: Metered,
}

/// What calls have used besides themselves. It is a stored format too.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Metered {
    pub prompt_tokens: u64,
    pub completion_tokens: u64,
    /// They come from `increment-count`.
    pub units: u64,
}

/// The times are in microseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Timings {
    pub count: u64,
    pub sum: u64,
    pub min: u64,
    pub max: u64,
}

/// What the journal holds for a key; a stored format too.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum RequestCounts {
    /// Times are in microseconds. This is half the size of its tally.
    One {
        status: u16,
        bytes: u64,
        api_time: u64,
        service_time: Option<u64>,
    },
    Many(Tally),
    Metered(Tally, Metered),
}

impl RequestCounts {
    pub fn one(
        status: u16,
        bytes: u64,
        api_time: Duration,
        service_time: Option<Duration>,
    ) -> Self {
        let micros = |time| micros(time).unsigned_abs();
        Self::One {
            status,
            bytes,
            api_time: micros(api_time),
            service_time: service_time.map(micros),
        }
    }

    pub fn with(self, metered: Metered) -> Self {
        if metered == Metered::default() {
            self
        } else {
            Self::Metered(self.into(), metered)
        }
    }
}

impl From<Tally> for RequestCounts {
    fn from(tally: Tally) -> Self {
        if tally.metered == Metered::default() {
            Self::Many(tally)
        } else {
            Self::Metered(tally, tally.metered)
        }
    }
}

impl From<RequestCounts> for Tally {
    fn from(calls: RequestCounts) -> Self {
        match calls {
            RequestCounts::Many(tally) => tally,
            RequestCounts::Metered(tally, metered) => Self { metered, ..tally },
            RequestCounts::One {
                status,
                bytes,
                api_time,
                service_time,
            } => {
                let mut tally = Self {
                    bytes,
                    api_time: Timings::of(api_time),
                    service_time: service_time.map(Timings::of).unwrap_or_default(),
                    ..Self::default()
                };
                match status {
                    ..=301 | 304 | 307 => tally.success = 1,
                    401 | 403 | 429 => tally.blocked = 1,
                    400 | 500.. => tally.failed = 1,
                    _ => tally.other = 1,
                }
                tally
            }
        }
    }
}

impl Tally {
    pub fn add(&mut self, other: &Self) {
        self.success += other.success;
        self.blocked += other.blocked;
        self.failed += other.failed;
        self.other += other.other;
        self.bytes += other.bytes;
        self.api_time.add(&other.api_time);
        self.service_time.add(&other.service_time);
        self.metered.prompt_tokens += other.metered.prompt_tokens;
        self.metered.completion_tokens += other.metered.completion_tokens;
        self.metered.units += other.metered.units;
    }
}

impl Timings {
    fn of(micros: u64) -> Self {
        Self {
            count: 1,
            sum: micros,
            min: micros,
            max: micros,
        }
    }

    fn add(&mut self, other: &Self) {
        if self.count == 0 {
            *self = *other;
        } else if other.count > 0 {
            *self = Self {
                count: self.count + other.count,
                sum: self.sum + other.sum,
                min: self.min.min(other.min),
                max: self.max.max(other.max),
            };
        }
    }
}

/// When each of a subscription's keys was last used, in microseconds; a stored format too.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct KeyUse {
    pub serial: i64,
    pub primary: Option<i64>,
    pub secondary: Option<i64>,
    /// Of a replaced key that still works.
    pub in_grace: Option<i64>,
}

impl KeyUse {
    pub fn latest(&self) -> Option<i64> {
        self.primary.max(self.secondary).max(self.in_grace)
    }
}

vocabulary! {
    pub enum LimitKind {
        /// A sliding window.
        Rate = "rate-limit",
        /// Fixed windows, kept in the database.
        Quota = "quota",
    }
}

/// The number of the counter of prepaid calls, which stays the same under every product.
pub const PREPAID_COUNTER: u64 = 1;

/// Names one rate-limit or quota counter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CounterId(pub [u8; 16]);

impl CounterId {
    /// The serial comes first, so that one subscription's counters lie together.
    pub fn of_subscription(serial: i64, limit: u64) -> Self {
        Self((u128::from(serial.unsigned_abs()) << 64 | u128::from(limit)).to_be_bytes())
    }

    pub fn belongs_to(self, serial: i64) -> bool {
        self.0.starts_with(&serial.to_be_bytes())
    }

    /// Names a counter by a keyed digest. The top bit keeps it apart from every serial.
    pub fn of_digest(mut digest: [u8; 16]) -> Self {
        digest[0] |= 0x80;
        Self(digest)
    }
}
