//! Subscriptions, by key and by id.

use std::sync::Arc;

use super::Holder;
use crate::domain::fold;
use crate::domain::secret::{Digest, Fingerprint};
use crate::gateway::table::{Table, prefetch};

const PARTS: usize = 64;

pub struct Keys {
    by_key: Parts,
    /// By the digest of the folded id, which is smaller than a second copy of the id.
    by_id: Parts,
}

fn id_fingerprint(folded_id: &str) -> Fingerprint {
    Digest::of(folded_id.as_bytes()).fingerprint()
}

impl Keys {
    /// Growing to this size instead would leave the outgrown tables' memory with the process.
    pub fn with_capacity(subscriptions: usize) -> Self {
        Self {
            by_key: Parts::with_capacity(2 * subscriptions),
            by_id: Parts::with_capacity(subscriptions),
        }
    }

    /// Call a little ahead of [`Self::holder_of`].
    pub fn prefetch(&self, key: &Fingerprint) {
        self.by_key.part(key).prefetch(key);
    }

    pub fn holder_of(&self, key: &Fingerprint) -> Option<&Holder> {
        // All of it at once, and not a cache line at a time as its fields are read.
        self.by_key
            .part(key)
            .get(key)
            .map(Arc::as_ref)
            .inspect(|holder| prefetch(*holder))
    }

    pub fn with_id(&self, folded_id: &str) -> Option<&Holder> {
        let id = id_fingerprint(folded_id);
        self.by_id.part(&id).get(&id).map(Arc::as_ref)
    }

    pub fn contains(&self, folded_id: &str) -> bool {
        self.with_id(folded_id).is_some()
    }

    pub fn len(&self) -> usize {
        self.by_id.0.iter().map(Table::len).sum()
    }

    /// The subscription must not be here yet.
    pub fn insert(&mut self, holder: Holder) {
        let holder = Arc::new(holder);
        let id = id_fingerprint(&fold(&holder.account.id));
        // So that the cache misses overlap, which shortens the start.
        self.by_id.part(&id).prefetch(&id);
        holder.fingerprints().for_each(|key| self.prefetch(key));
        for key in holder.fingerprints() {
            self.by_key.part_mut(key).insert(key, holder.clone());
        }
        self.by_id.part_mut(&id).insert(&id, holder);
    }

    pub fn remove(&mut self, folded_id: &str) {
        let id = id_fingerprint(folded_id);
        if let Some(holder) = self.by_id.part_mut(&id).remove(&id) {
            for key in holder.fingerprints() {
                self.by_key.part_mut(key).remove(key);
            }
        }
    }
}

/// A table in parts, so that growing it never copies more than a small share at once.
struct Parts(Box<[Table<Arc<Holder>>; PARTS]>);

impl Parts {
    fn with_capacity(entries: usize) -> Self {
        Self(Box::new(std::array::from_fn(|_| {
            Table::with_capacity(entries / PARTS)
        })))
    }

    fn part(&self, key: &Fingerprint) -> &Table<Arc<Holder>> {
        &self.0[usize::from(key[0]) % PARTS]
    }

    fn part_mut(&mut self, key: &Fingerprint) -> &mut Table<Arc<Holder>> {
        &mut self.0[usize::from(key[0]) % PARTS]
    }
}
