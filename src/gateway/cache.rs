//! The policies' cache: in Redis where there is one, and otherwise in this node's memory.

use std::time::{Duration, Instant};

use bytes::Bytes;
use quick_cache::Weighter;

use super::limits::Limiter;
use crate::domain::secret::{Digest, hex};
use crate::policy::{CacheKey, Refusal};

/// What an entry takes besides its value.
const OVERHEAD: u64 = 200;
const USUAL_ENTRY: u64 = 4096;

#[derive(Clone)]
struct Entry {
    value: Bytes,
    expires: Instant,
}

#[derive(Clone)]
struct BySize;

impl Weighter<[u8; 32], Entry> for BySize {
    fn weight(&self, _: &[u8; 32], entry: &Entry) -> u64 {
        OVERHEAD + entry.value.len() as u64
    }
}

pub struct Cache(quick_cache::sync::Cache<[u8; 32], Entry, BySize>);

impl Cache {
    pub fn new(max_bytes: u64) -> Self {
        let entries = (max_bytes / USUAL_ENTRY).min(10_000) as usize;
        Self(quick_cache::sync::Cache::with_weighter(
            entries, max_bytes, BySize,
        ))
    }

    pub async fn get(&self, key: &CacheKey, limiter: &Limiter) -> Option<Bytes> {
        let name = name_of(key, limiter);

        match limiter.redis().filter(|_| !key.is_internal) {
            Some(redis) => redis
                .on_cache_entry::<Option<Vec<u8>>>("GET", &hex(&name), &[])
                .await?
                .map(Bytes::from),
            None => self
                .0
                .get(&name)
                .filter(|entry| Instant::now() < entry.expires)
                .map(|entry| entry.value),
        }
    }

    pub async fn put(&self, key: &CacheKey, value: Bytes, lifetime: Duration, limiter: &Limiter) {
        if lifetime.is_zero() {
            return drop(self.remove(key, limiter).await);
        }
        let name = name_of(key, limiter);

        if let Some(redis) = limiter.redis().filter(|_| !key.is_internal) {
            let seconds = lifetime.as_secs().to_string();
            redis
                .on_cache_entry::<()>("SET", &hex(&name), &[&value, b"EX", seconds.as_bytes()])
                .await;
        } else {
            // A value that is too large for the cache must not leave an older one standing.
            self.0.remove(&name);
            self.0.insert(
                name,
                Entry {
                    value,
                    expires: Instant::now() + lifetime,
                },
            );
        }
    }

    /// It fails if Redis is away, since what it removes may be a session that has ended.
    pub async fn remove(&self, key: &CacheKey, limiter: &Limiter) -> Result<(), Refusal> {
        let name = name_of(key, limiter);

        self.0.remove(&name);
        match limiter.redis().filter(|_| !key.is_internal) {
            Some(redis) => redis
                .on_cache_entry("DEL", &hex(&name), &[])
                .await
                .ok_or(Refusal::Unavailable),
            None => Ok(()),
        }
    }
}

/// A key may hold a token, so only a keyed digest of it is kept.
fn name_of(key: &CacheKey, limiter: &Limiter) -> [u8; 32] {
    let digests: Vec<u8> = key
        .parts
        .iter()
        .flat_map(|part| Digest::of(part).0)
        .collect();
    limiter.keyed_digest(&[b"cache", &digests]).0
}
