//! Counts one worker's requests in memory.

use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;

use crate::domain::key::Slot;
use crate::domain::usage::{BUCKET, KeyUse, RequestCounts, Tally, UsageKey};
use crate::domain::{Timestamp, folded};
use crate::gateway::decision::Identity;
use crate::gateway::index::{ApiEntry, KeySlot, OperationEntry, ProductEntry, SubscriptionRef};
use crate::store::{Batch, Journal};

/// Few enough to stay in the processor's cache. When there are more, they are encoded and let go.
const OPEN_TALLIES: usize = 512;

/// Only the flush ever competes for the lock.
#[derive(Clone, Default)]
pub struct Recorder(Arc<Mutex<Counts>>);

#[derive(Default)]
struct Counts {
    /// Each for one bucket of time.
    open: HashMap<(Timestamp, Dimensions), OpenTally>,
    seen: RecentHashes,
    encoded: Batches,
}

/// Roughly, the combinations that came up lately. Only those are worth an open tally: any other is
/// encoded at once.
struct RecentHashes(Box<[u16; 4 * OPEN_TALLIES]>);

impl Default for RecentHashes {
    fn default() -> Self {
        Self(Box::new([0; _]))
    }
}

impl RecentHashes {
    fn again(&mut self, hash: u64) -> bool {
        let (place, mark) = (hash as usize % self.0.len(), (hash >> 48) as u16);
        std::mem::replace(&mut self.0[place], mark) == mark
    }
}

/// Whose requests are counted together.
struct Dimensions {
    api: Arc<ApiEntry>,
    operation: Option<Arc<OperationEntry>>,
    subscription: Option<SubscriptionRef>,
    product: Option<Arc<ProductEntry>>,
}

/// In microseconds: for the primary key, the secondary, and any in grace.
type LastUsed = [Option<i64>; 3];

#[derive(Default)]
struct OpenTally {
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
    pub fn record(
        &self,
        subject: &mut Identity,
        call: RequestCounts,
        began: Timestamp,
        ended: Timestamp,
    ) {
        let Some(dimensions) = Dimensions::take_from(subject) else {
            return;
        };
        let time = Some(began.micros());
        let last_used = match subject.key {
            Some((_, KeySlot::Current(Slot::Primary))) => [time, None, None],
            Some((_, KeySlot::Current(Slot::Secondary))) => [None, time, None],
            Some((_, KeySlot::InGrace { .. })) => [None, None, time],
            None => [None; 3],
        };
        let bucket = ended.floor(BUCKET, Timestamp::default());
        let counts = &mut *self.0.lock();
        if !counts
            .seen
            .again(counts.open.hasher().hash_one(&dimensions))
        {
            return counts.encoded.push(bucket, &dimensions, &call, last_used);
        }
        let open = counts.open.entry((bucket, dimensions)).or_default();
        open.tally.add(&call.into());
        open.last_used = [0, 1, 2].map(|slot| open.last_used[slot].max(last_used[slot]));
        if counts.open.len() >= OPEN_TALLIES {
            counts.encode();
        }
    }

    /// All that was counted since the last time. `fresh` gives an empty batch to go on with.
    pub(super) fn take_batches(
        &self,
        mut fresh: impl FnMut(Journal) -> Batch,
    ) -> [(Journal, Batch); 2] {
        let mut counts = self.0.lock();
        counts.encode();
        let Batches { usage, key_use } = &mut counts.encoded;
        [(Journal::Usage, usage), (Journal::KeyUse, key_use)]
            .map(|(kind, batch)| (kind, std::mem::replace(batch, fresh(kind))))
    }
}

impl Dimensions {
    fn take_from(subject: &mut Identity) -> Option<Self> {
        Some(Self {
            api: subject.api.take()?,
            operation: subject.operation.take(),
            subscription: subject.subscription.take(),
            product: subject.product.take(),
        })
    }

    /// Entries never change, so their addresses tell them apart for as long as they are kept alive.
    fn identity(&self) -> ([usize; 3], Option<(i64, Option<&str>)>) {
        fn address<T>(entry: Option<&Arc<T>>) -> usize {
            entry.map_or(0, |entry| Arc::as_ptr(entry).addr())
        }
        let entries = [
            address(Some(&self.api)),
            address(self.operation.as_ref()),
            address(self.product.as_ref()),
        ];
        (
            entries,
            self.subscription
                .as_ref()
                .map(|account| (account.serial, account.user.as_deref())),
        )
    }
}

impl PartialEq for Dimensions {
    fn eq(&self, other: &Self) -> bool {
        self.identity() == other.identity()
    }
}

impl Eq for Dimensions {}

impl Hash for Dimensions {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        let (entries, account) = self.identity();
        entries
            .into_iter()
            .for_each(|address| hasher.write_usize(address));
        hasher.write_i64(account.map_or(0, |(serial, _)| serial));
    }
}

impl Counts {
    fn encode(&mut self) {
        for ((bucket, dimensions), open) in self.open.drain() {
            self.encoded.push(
                bucket,
                &dimensions,
                &RequestCounts::Many(open.tally),
                open.last_used,
            );
        }
    }
}

impl Batches {
    fn push(
        &mut self,
        bucket: Timestamp,
        dimensions: &Dimensions,
        calls: &RequestCounts,
        last_used: LastUsed,
    ) {
        let account = dimensions.subscription.as_ref();
        let key = UsageKey {
            bucket: bucket.micros(),
            subscription: &folded(account.map_or("", |account| &account.id)),
            user: &folded(
                account
                    .and_then(|account| account.user.as_deref())
                    .unwrap_or_default(),
            ),
            product: dimensions
                .product
                .as_ref()
                .map_or("", |product| &product.key),
            api: &dimensions.api.key,
            operation: dimensions
                .operation
                .as_ref()
                .map_or("", |operation| &operation.key),
        };
        self.usage.push(&(key, calls));
        if let Some(account) = account.filter(|_| last_used != [None; 3]) {
            let [primary, secondary, in_grace] = last_used;
            self.key_use.push(&KeyUse {
                serial: account.serial,
                primary,
                secondary,
                in_grace,
            });
        }
    }
}
