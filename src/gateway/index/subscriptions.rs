//! Subscriptions, by key and by id.

use std::sync::Arc;

use super::subscription::SubscriptionEntry;
use crate::domain::fold;
use crate::domain::secret::{Digest, Fingerprint};
use crate::gateway::table::{Table, prefetch};

const SHARDS: usize = 64;

pub struct SubscriptionIndex {
    by_key: ShardedTable,
    /// Its keys are digests of the folded ids, which are smaller than a second copy of each id.
    by_id: ShardedTable,
}

fn id_fingerprint(folded_id: &str) -> Fingerprint {
    Digest::of(folded_id.as_bytes()).fingerprint()
}

impl SubscriptionIndex {
    /// Growing to this size instead would leave the outgrown tables' memory with the process.
    pub fn with_capacity(subscriptions: usize) -> Self {
        Self {
            by_key: ShardedTable::with_capacity(2 * subscriptions),
            by_id: ShardedTable::with_capacity(subscriptions),
        }
    }

    /// Call this a little ahead of [`Self::with_key`].
    pub fn prefetch(&self, key: &Fingerprint) {
        self.by_key.shard(key).prefetch(key);
    }

    pub fn with_key(&self, key: &Fingerprint) -> Option<&SubscriptionEntry> {
        let entry = self.by_key.shard(key).get(key)?.as_ref();

        // This fetches all of it at once, and not a cache line at a time as its fields are read.
        prefetch(entry);
        Some(entry)
    }

    pub fn has_key(&self, key: &[u8]) -> bool {
        self.with_key(&Digest::of(key).fingerprint()).is_some()
    }

    pub fn with_id(&self, folded_id: &str) -> Option<&SubscriptionEntry> {
        let id = id_fingerprint(folded_id);
        self.by_id.shard(&id).get(&id).map(Arc::as_ref)
    }

    pub fn contains(&self, folded_id: &str) -> bool {
        self.with_id(folded_id).is_some()
    }

    pub fn len(&self) -> usize {
        self.by_id.0.iter().map(Table::len).sum()
    }

    /// The subscription must not be here yet.
    pub fn insert(&mut self, entry: SubscriptionEntry) {
        let entry = Arc::new(entry);
        let id = id_fingerprint(&fold(&entry.reference.id));

        // Fetching ahead lets the cache misses overlap, which shortens the start.
        self.by_id.shard(&id).prefetch(&id);
        for key in entry.fingerprints() {
            self.prefetch(key);
        }

        for key in entry.fingerprints() {
            self.by_key.shard_mut(key).insert(key, entry.clone());
        }
        self.by_id.shard_mut(&id).insert(&id, entry);
    }

    pub fn remove(&mut self, folded_id: &str) {
        let id = id_fingerprint(folded_id);
        if let Some(entry) = self.by_id.shard_mut(&id).remove(&id) {
            for key in entry.fingerprints() {
                self.by_key.shard_mut(key).remove(key);
            }
        }
    }
}

/// A table in shards, so that growing it never copies more than a small share at once.
struct ShardedTable(Box<[Table<Arc<SubscriptionEntry>>; SHARDS]>);

impl ShardedTable {
    fn with_capacity(entries: usize) -> Self {
        Self(Box::new(std::array::from_fn(|_| {
            Table::with_capacity(entries / SHARDS)
        })))
    }

    fn shard(&self, key: &Fingerprint) -> &Table<Arc<SubscriptionEntry>> {
        &self.0[usize::from(key[0]) % SHARDS]
    }

    fn shard_mut(&mut self, key: &Fingerprint) -> &mut Table<Arc<SubscriptionEntry>> {
        &mut self.0[usize::from(key[0]) % SHARDS]
    }
}
