//! Counts one worker's calls in memory.

use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;

use crate::domain::key::Slot;
use crate::domain::usage::{BUCKET, Calls, KeyUse, Tally, UsageKey};
use crate::domain::{Timestamp, folded};
use crate::gateway::decision::Subject;
use crate::gateway::index::{ApiEntry, Holder, KeySlot, OperationEntry, ProductEntry};
use crate::store::{Batch, Journal};

/// Few enough to stay in the processor's cache. When there are more, they are encoded and let go.
const OPEN_TALLIES: usize = 512;

/// Only the flush ever competes for the lock.
#[derive(Clone, Default)]
pub struct Recorder(Arc<Mutex<Counts>>);

#[derive(Default)]
struct Counts {
    /// By the bucket and the addresses of the parties, which each value keeps alive.
    open: HashMap<(Timestamp, [usize; 4]), Open>,
    seen: Seen,
    encoded: Batches,
}

/// Roughly, the combinations that came up lately. Only those are worth an open tally: any other is
/// encoded at once, while its entries are still in the processor's cache.
struct Seen(Box<[u16; 4 * OPEN_TALLIES]>);

impl Default for Seen {
    fn default() -> Self {
        Self(Box::new([0; _]))
    }
}

impl Seen {
    fn again(&mut self, hash: u64) -> bool {
        let (place, mark) = (hash as usize % self.0.len(), (hash >> 48) as u16);
        std::mem::replace(&mut self.0[place], mark) == mark
    }
}

/// Whose calls are counted together.
struct Parties {
    api: Arc<ApiEntry>,
    operation: Option<Arc<OperationEntry>>,
    subscription: Option<Arc<Holder>>,
    product: Option<Arc<ProductEntry>>,
}

/// For each key, in microseconds.
type LastUsed = [Option<i64>; 2];

struct Open {
    parties: Parties,
    tally: Tally,
    last_used: LastUsed,
}

#[derive(Default)]
struct Batches {
    usage: Batch,
    key_use: Batch,
}

impl Recorder {
    /// Takes the subject's entries.
    pub fn record(&self, subject: &mut Subject, call: Calls, began: Timestamp, ended: Timestamp) {
        let Some(parties) = Parties::take_from(subject) else { return };
        let last_used = Slot::BOTH.map(|slot| {
            matches!(subject.key, Some((_, KeySlot::Current(used))) if used == slot).then_some(began.micros())
        });
        let (bucket, addresses) = (ended.floor(BUCKET, Timestamp::default()), parties.addresses());
        let counts = &mut *self.0.lock();
        if !counts.seen.again(counts.open.hasher().hash_one(addresses)) {
            return counts.encoded.push(bucket, &parties, &call, last_used);
        }
        let open = counts.open.entry((bucket, addresses)).or_insert(Open {
            parties,
            tally: Tally::default(),
            last_used,
        });
        open.tally.add(&call.into());
        open.last_used = [0, 1].map(|slot| open.last_used[slot].max(last_used[slot]));
        if counts.open.len() >= OPEN_TALLIES {
            counts.encode();
        }
    }

    /// All that was counted since the last time.
    pub(super) fn take_batches(&self) -> [(Journal, Batch); 2] {
        let mut counts = self.0.lock();
        counts.encode();
        [(Journal::Usage, counts.encoded.usage.take()), (Journal::KeyUse, counts.encoded.key_use.take())]
    }
}

impl Parties {
    fn take_from(subject: &mut Subject) -> Option<Self> {
        Some(Self {
            api: subject.api.take()?,
            operation: subject.operation.take(),
            subscription: subject.subscription.take(),
            product: subject.product.take(),
        })
    }

    fn addresses(&self) -> [usize; 4] {
        fn address<T>(entry: Option<&Arc<T>>) -> usize {
            entry.map_or(0, |entry| Arc::as_ptr(entry).addr())
        }
        [
            address(Some(&self.api)),
            address(self.operation.as_ref()),
            address(self.subscription.as_ref()),
            address(self.product.as_ref()),
        ]
    }
}

impl Counts {
    fn encode(&mut self) {
        for ((bucket, _), open) in self.open.drain() {
            self.encoded.push(bucket, &open.parties, &Calls::Many(open.tally), open.last_used);
        }
    }
}

impl Batches {
    fn push(&mut self, bucket: Timestamp, parties: &Parties, calls: &Calls, last_used: LastUsed) {
        let holder = parties.subscription.as_deref();
        let key = UsageKey {
            bucket: bucket.micros(),
            subscription: &folded(holder.map_or("", |holder| &holder.id)),
            user: &folded(holder.and_then(|holder| holder.user.as_deref()).unwrap_or_default()),
            product: parties.product.as_ref().map_or("", |product| &product.key),
            api: &parties.api.key,
            operation: parties.operation.as_ref().map_or("", |operation| &operation.key),
        };
        self.usage.push(&(key, calls));
        if let Some(holder) = holder.filter(|_| last_used != [None; 2]) {
            let [primary, secondary] = last_used;
            self.key_use.push(&KeyUse { serial: holder.serial, primary, secondary });
        }
    }
}
