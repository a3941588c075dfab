//! Counts one worker's requests in memory.

use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;

use super::call_log::CallLog;
use super::outcome::Completion;
use crate::domain::key::Slot;
use crate::domain::usage::{BUCKET, KeyUse, Metered, RequestCounts, Tally, UsageKey};
use crate::domain::{Timestamp, folded};
use crate::policy::context::{
    ApiEntry, KeySlot, OperationEntry, ProductEntry, RequestContext, SubscriptionRef,
};
use crate::store::{Batch, Journal};

/// These are few enough to stay in the processor's cache. When there are more, they are encoded and let go.
const OPEN_TALLIES: usize = 512;

/// Only the flush ever competes for the lock.
#[derive(Clone, Default)]
pub struct Recorder(Arc<Mutex<Counts>>);

#[derive(Default)]
struct Counts {
    /// Each is for one bucket of time.
    open: HashMap<(Timestamp, Dimensions), OpenTally>,
    seen: RecentHashes,
    encoded: Batches,
    calls: CallLog,
}

/// It remembers roughly which combinations came up lately. Only those are worth an open tally, and
/// any other is encoded at once.
struct RecentHashes(Box<[u16; 4 * OPEN_TALLIES]>);

impl Default for RecentHashes {
    fn default() -> Self {
        Self(Box::new([0; _]))
    }
}

impl RecentHashes {
    /// Notes the hash, and tells whether it was noted already.
    fn is_repeat(&mut self, hash: u64) -> bool {
        let place = hash as usize % self.0.len();
        let mark = (hash >> 48) as u16;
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

/// The times, in microseconds, for the primary key, the secondary, and any key in grace.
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
    /// Takes the route and the identity out of the context.
    pub fn record(&self, context: &mut RequestContext, completion: &Completion, metered: Metered) {
        let counts = &mut *self.0.lock();
        counts.calls.add(context, completion);

        let Some(dimensions) = Dimensions::take_from(context) else {
            return;
        };

        let request = RequestCounts::one(
            completion.status,
            completion.bytes,
            completion.elapsed,
            completion.backend_time,
        )
        .with(metered);
        let ended = context.request.received_at + completion.elapsed;
        let bucket = ended.floor(BUCKET, Timestamp::default());
        let time = Some(context.request.received_at.micros());
        let last_used = match context.identity.key {
            Some((_, KeySlot::Current(Slot::Primary))) => [time, None, None],
            Some((_, KeySlot::Current(Slot::Secondary))) => [None, time, None],
            Some((_, KeySlot::InGrace { .. })) => [None, None, time],
            None => [None; 3],
        };

        let hash = counts.open.hasher().hash_one(&dimensions);
        if !counts.seen.is_repeat(hash) {
            counts
                .encoded
                .push(bucket, &dimensions, &request, last_used);
            return;
        }

        let open = counts.open.entry((bucket, dimensions)).or_default();
        open.tally.add(&request.into());
        for (known, time) in open.last_used.iter_mut().zip(last_used) {
            *known = time.max(*known);
        }
        if counts.open.len() >= OPEN_TALLIES {
            counts.encode();
        }
    }

    pub(super) fn take_calls(&self) -> CallLog {
        std::mem::take(&mut self.0.lock().calls)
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
    fn take_from(context: &mut RequestContext) -> Option<Self> {
        Some(Self {
            api: context.route.api.take()?,
            operation: context.route.operation.take(),
            subscription: context.identity.subscription.take(),
            product: context.identity.product.take(),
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
                .map(|subscription| (subscription.serial, subscription.user.as_deref())),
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
        let (entries, subscription) = self.identity();
        for address in entries {
            hasher.write_usize(address);
        }
        hasher.write_i64(subscription.map_or(0, |(serial, _)| serial));
    }
}

impl Counts {
    fn encode(&mut self) {
        for ((bucket, dimensions), open) in self.open.drain() {
            self.encoded
                .push(bucket, &dimensions, &open.tally.into(), open.last_used);
        }
    }
}

impl Batches {
    fn push(
        &mut self,
        bucket: Timestamp,
        dimensions: &Dimensions,
        requests: &RequestCounts,
        last_used: LastUsed,
    ) {
        let subscription = dimensions.subscription.as_ref();
        let key = UsageKey {
            bucket: bucket.micros(),
            subscription: &folded(subscription.map_or("", |subscription| &subscription.id)),
            user: &folded(
                subscription
                    .and_then(|subscription| subscription.user.as_deref())
                    .unwrap_or_default(),
            ),
            product: dimensions
                .product
                .as_ref()
                .map_or("", |product| &product.folded_id),
            api: &dimensions.api.folded_id,
            operation: dimensions
                .operation
                .as_ref()
                .map_or("", |operation| &operation.folded_id),
        };
        self.usage.push(&(key, requests));

        if let Some(subscription) = subscription.filter(|_| last_used != [None; 3]) {
            let [primary, secondary, in_grace] = last_used;
            self.key_use.push(&KeyUse {
                serial: subscription.serial,
                primary,
                secondary,
                in_grace,
            });
        }
    }
}
