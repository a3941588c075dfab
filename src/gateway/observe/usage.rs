//! Counts calls in memory and stores them in batches.

use std::collections::VecDeque;
use std::collections::hash_map::Entry;
use std::hash::BuildHasher;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::watch;

use crate::clock;
use crate::domain::key::Slot;
use crate::domain::usage::{BUCKET, KeyUse, Tally, UsageKey};
use crate::domain::{Error, Timestamp, folded};
use crate::gateway::decision::Subject;
use crate::gateway::index::{ApiEntry, Holder, KeySlot, OperationEntry, ProductEntry};
use crate::store::{Batch, Journal, Store, Tx};

const FLUSH: Duration = Duration::from_secs(2);
/// Few enough to stay in the processor's cache. When there are more, they are encoded and let go.
const OPEN_TALLIES: usize = 512;
/// How much waits in memory while the database is away. Beyond it the oldest is dropped.
const MAX_BACKLOG_BYTES: usize = 64 << 20;

/// One worker's counts. Only the flush ever competes for the lock.
#[derive(Clone, Default)]
pub struct Recorder(Arc<Mutex<Counts>>);

#[derive(Default)]
struct Counts {
    /// By the bucket and the addresses of the index entries, which each value keeps alive.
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

struct Open {
    api: Arc<ApiEntry>,
    operation: Option<Arc<OperationEntry>>,
    subscription: Option<Arc<Holder>>,
    product: Option<Arc<ProductEntry>>,
    tally: Tally,
    last_used: [Option<i64>; 2],
}

#[derive(Default)]
struct Batches {
    usage: Batch,
    key_use: Batch,
}

impl Recorder {
    /// May take the subject's entries.
    pub fn record(&self, subject: &mut Subject, tally: &Tally, began: Timestamp, ended: Timestamp) {
        fn address<T>(entry: &Option<Arc<T>>) -> usize {
            entry.as_ref().map_or(0, |entry| Arc::as_ptr(entry).addr())
        }
        let addresses = [
            address(&subject.api),
            address(&subject.operation),
            address(&subject.subscription),
            address(&subject.product),
        ];
        let Some(api) = subject.api.take() else { return };
        let last_used = |slot| {
            matches!(subject.key, Some((_, KeySlot::Current(used))) if used == slot).then_some(began.micros())
        };
        let call = Open {
            last_used: Slot::BOTH.map(last_used),
            api,
            operation: subject.operation.take(),
            subscription: subject.subscription.take(),
            product: subject.product.take(),
            tally: *tally,
        };
        let bucket = ended.floor(BUCKET, Timestamp::default());
        let counts = &mut *self.0.lock();
        if !counts.seen.again(counts.open.hasher().hash_one(addresses)) {
            return counts.encoded.push(bucket, &call);
        }
        match counts.open.entry((bucket, addresses)) {
            Entry::Occupied(open) => open.into_mut().add(&call),
            Entry::Vacant(place) => _ = place.insert(call),
        }
        if counts.open.len() >= OPEN_TALLIES {
            counts.encode();
        }
    }
}

impl Open {
    fn add(&mut self, other: &Self) {
        self.tally.add(&other.tally);
        self.last_used = [0, 1].map(|slot| self.last_used[slot].max(other.last_used[slot]));
    }
}

impl Counts {
    fn encode(&mut self) {
        self.open.drain().for_each(|((bucket, _), open)| self.encoded.push(bucket, &open));
    }
}

impl Batches {
    fn push(&mut self, bucket: Timestamp, open: &Open) {
        let holder = open.subscription.as_deref();
        let key = UsageKey {
            bucket: bucket.micros(),
            subscription: &folded(holder.map_or("", |holder| &holder.id)),
            user: &folded(holder.and_then(|holder| holder.user.as_deref()).unwrap_or_default()),
            product: open.product.as_ref().map_or("", |product| &product.key),
            api: &open.api.key,
            operation: open.operation.as_ref().map_or("", |operation| &operation.key),
        };
        self.usage.push(&(key, open.tally));
        if let Some(holder) = holder.filter(|_| open.last_used != [None; 2]) {
            let [primary, secondary] = open.last_used;
            self.key_use.push(&KeyUse { serial: holder.serial, primary, secondary });
        }
    }
}

pub struct UsageWriter {
    store: Store,
    recorders: Mutex<Vec<Recorder>>,
    dropped_bytes: AtomicU64,
}

impl UsageWriter {
    pub fn new(store: Store) -> Self {
        Self { store, recorders: Mutex::default(), dropped_bytes: AtomicU64::new(0) }
    }

    pub fn new_recorder(&self) -> Recorder {
        let recorder = Recorder::default();
        self.recorders.lock().push(recorder.clone());
        recorder
    }

    pub fn dropped_bytes(&self) -> u64 {
        self.dropped_bytes.load(Ordering::Relaxed)
    }

    /// Runs until `stop`'s sender is dropped, and then stores what is left.
    pub async fn run(self: Arc<Self>, mut stop: watch::Receiver<()>) {
        let mut backlog = VecDeque::new();
        loop {
            let is_stopping = tokio::time::timeout(FLUSH, stop.changed()).await.is_ok();
            self.collect(&mut backlog);
            let waiting: Vec<_> = backlog.iter().cloned().collect();
            if !waiting.is_empty() {
                let store = move |tx: &mut Tx| {
                    waiting.iter().try_for_each(|(kind, batch)| tx.store_batch(*kind, batch, clock::now()))
                };
                match self.store.keep(store).await {
                    Ok(()) => backlog.clear(),
                    Err(Error::Unavailable(_)) if !is_stopping => {}
                    Err(error) => tracing::error!(%error, "cannot store usage"),
                }
            }
            if is_stopping {
                return;
            }
        }
    }

    fn collect(&self, backlog: &mut VecDeque<(Journal, Arc<Batch>)>) {
        for recorder in self.recorders.lock().iter() {
            let mut counts = recorder.0.lock();
            counts.encode();
            let Batches { usage, key_use } = std::mem::take(&mut counts.encoded);
            let batches = [(Journal::Usage, usage), (Journal::KeyUse, key_use)];
            backlog.extend(
                batches
                    .into_iter()
                    .filter(|(_, batch)| !batch.is_empty())
                    .map(|(kind, batch)| (kind, Arc::new(batch))),
            );
        }
        let mut size: usize = backlog.iter().map(|(_, batch)| batch.size()).sum();
        while let Some((_, oldest)) = backlog.pop_front_if(|_| size > MAX_BACKLOG_BYTES) {
            size -= oldest.size();
            self.dropped_bytes.fetch_add(oldest.size() as u64, Ordering::Relaxed);
        }
    }
}
