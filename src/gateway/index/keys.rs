//! Subscriptions, by key and by id.

use std::sync::Arc;

use foldhash::{HashMap, HashMapExt};

use super::Holder;
use crate::domain::fold;
use crate::domain::secret::{Digest, Fingerprint};

pub struct Keys {
    by_key: Table,
    /// By the digest of the folded id, which is smaller than a second copy of the id.
    by_id: Table,
}

fn id_fingerprint(folded_id: &str) -> Fingerprint {
    Digest::of(folded_id.as_bytes()).fingerprint()
}

impl Keys {
    /// Growing to this size instead would leave the outgrown tables' memory with the process.
    pub fn with_capacity(subscriptions: usize) -> Self {
        Self { by_key: Table::with_capacity(2 * subscriptions), by_id: Table::with_capacity(subscriptions) }
    }

    pub fn holder_of(&self, key: &Fingerprint) -> Option<&Arc<Holder>> {
        self.by_key.part(key).get(key)
    }

    pub fn contains(&self, folded_id: &str) -> bool {
        let id = id_fingerprint(folded_id);
        self.by_id.part(&id).contains_key(&id)
    }

    pub fn len(&self) -> usize {
        self.by_id.0.iter().map(HashMap::len).sum()
    }

    /// The subscription must not be here yet.
    pub fn insert(&mut self, holder: Holder) {
        let holder = Arc::new(holder);
        for key in holder.fingerprints() {
            self.by_key.part_mut(key).insert(*key, holder.clone());
        }
        let id = id_fingerprint(&fold(&holder.id));
        self.by_id.part_mut(&id).insert(id, holder);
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

/// A map in 256 parts, so that growing it never copies more than a small share at once.
struct Table(Box<[HashMap<Fingerprint, Arc<Holder>>; 256]>);

impl Table {
    fn with_capacity(entries: usize) -> Self {
        Self(Box::new(std::array::from_fn(|_| HashMap::with_capacity(entries / 256))))
    }

    fn part(&self, key: &Fingerprint) -> &HashMap<Fingerprint, Arc<Holder>> {
        &self.0[usize::from(key[0])]
    }

    fn part_mut(&mut self, key: &Fingerprint) -> &mut HashMap<Fingerprint, Arc<Holder>> {
        &mut self.0[usize::from(key[0])]
    }
}
