//! Refuses an import that would not fit in memory, before it is parsed.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::domain::{Error, Result};
use crate::management::request::{BodyLimit, Request};
use crate::{input, memory};

const LIMIT: BodyLimit = BodyLimit(1 << 30, "1 GiB");

/// The body as it arrives, as text, and as the items' own strings.
const PER_BYTE: u64 = 3;
/// An item as it is parsed, checked, and then held in the index.
const PER_OBJECT: u64 = 2000;
/// A value in a tree of JSON, where each comma announces one. Only one item is such a tree at a time,
/// but that item may be the whole body.
const PER_COMMA: u64 = 100;
/// An import that needs less than this is no more than any other request.
const ALWAYS_ALLOWED: u64 = 32 << 20;

/// What the imports that are running may still take.
static PROMISED: AtomicU64 = AtomicU64::new(0);

/// One import's share of the memory, until it is dropped.
pub struct Budget {
    free: u64,
    taken: u64,
}

impl Budget {
    pub async fn of_free_memory() -> Result<Self> {
        let free = tokio::task::spawn_blocking(memory::available)
            .await
            .map_err(Error::internal)?;
        Ok(Self { free, taken: 0 })
    }

    pub async fn read_body(&mut self, request: &mut Request) -> Result<Vec<u8>> {
        let affordable = usize::try_from(self.room() / PER_BYTE).unwrap_or(usize::MAX);
        let body = match request
            .body(BodyLimit(affordable.min(LIMIT.0), LIMIT.1))
            .await
        {
            Err(Error::TooLarge(_)) if affordable < LIMIT.0 => return Err(self.exceeded()),
            body => body?,
        };

        let (body, needed) = tokio::task::spawn_blocking(move || {
            let count = |byte| memchr::memchr_iter(byte, &body).count() as u64;
            let items = if input::starts_like_json(&body) {
                count(b'{')
            } else {
                count(b'\n').max(count(b'\r'))
            };
            let needed =
                body.len() as u64 * PER_BYTE + (items * PER_OBJECT).max(count(b',') * PER_COMMA);
            (body, needed)
        })
        .await
        .map_err(Error::internal)?;
        if needed > self.room() {
            return Err(self.exceeded());
        }

        PROMISED.fetch_add(needed, Ordering::Relaxed);
        self.taken = needed;
        Ok(body)
    }

    fn room(&self) -> u64 {
        self.free
            .saturating_sub(PROMISED.load(Ordering::Relaxed))
            .max(ALWAYS_ALLOWED)
    }

    fn exceeded(&self) -> Error {
        Error::TooLarge(format!(
            "This import needs more than the {} MiB of memory that the server has free. Split it, or give the server more.",
            self.room() >> 20
        ))
    }
}

impl Drop for Budget {
    fn drop(&mut self) {
        PROMISED.fetch_sub(self.taken, Ordering::Relaxed);
    }
}
