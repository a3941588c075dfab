//! Stores the workers' counts in batches, and keeps them while the database is away.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::watch;

use super::recorder::Recorder;
use crate::domain::calls::RecentCall;
use crate::domain::{Error, Result};
use crate::store::{Batch, IdempotencyKey, IdempotencyKeys, Journal, Store, Tx};

const FLUSH: Duration = Duration::from_secs(3);
/// How much waits in memory while the database is away. Beyond it the oldest is dropped.
const MAX_BACKLOG_BYTES: usize = 64 << 20;

type Backlog = VecDeque<(IdempotencyKey, Journal, Arc<Batch>)>;

pub struct UsageWriter {
    store: Store,
    recorders: Mutex<Vec<Recorder>>,
    dropped_bytes: AtomicU64,
}

impl UsageWriter {
    pub fn new(store: Store) -> Self {
        Self {
            store,
            recorders: Mutex::default(),
            dropped_bytes: AtomicU64::new(0),
        }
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
        let mut backlog = Backlog::new();
        let mut stored = Backlog::new();
        let mut idempotency_keys = IdempotencyKeys::default();

        loop {
            let is_stopping = tokio::time::timeout(FLUSH, stop.changed()).await.is_ok();
            let sample = self.collect_calls(&mut backlog, &mut idempotency_keys);
            self.collect(
                &mut backlog,
                std::mem::take(&mut stored),
                &mut idempotency_keys,
            );

            if !backlog.is_empty() {
                match self.write(backlog.clone(), sample).await {
                    Ok(()) => stored = std::mem::take(&mut backlog),
                    Err(Error::Unavailable(_)) if !is_stopping => {}
                    Err(error) => tracing::error!(%error, "cannot store usage"),
                }
            }
            if is_stopping {
                return;
            }
        }
    }

    /// The sample is not worth keeping for a second try.
    async fn write(&self, batches: Backlog, sample: Vec<(i64, RecentCall)>) -> Result<()> {
        let write = move |tx: &mut Tx| {
            for (idempotency_key, kind, batch) in &batches {
                tx.store_batch(*idempotency_key, *kind, batch)?;
            }
            tx.add_recent_calls(&sample)
        };
        self.store.write_unlogged(write).await
    }

    /// Adds the counts of failures to the backlog, and returns the sample of calls.
    fn collect_calls(
        &self,
        backlog: &mut Backlog,
        idempotency_keys: &mut IdempotencyKeys,
    ) -> Vec<(i64, RecentCall)> {
        let mut counts = Batch::default();
        let mut sample = Vec::new();
        for recorder in self.recorders.lock().iter() {
            sample.extend(recorder.take_calls().drain_into(&mut counts));
        }

        if !counts.is_empty() {
            backlog.push_back((
                idempotency_keys.issue(),
                Journal::Failures,
                Arc::new(counts),
            ));
        }
        sample
    }

    /// The recorders go on in the memory of the batches that were `stored` last time.
    fn collect(
        &self,
        backlog: &mut Backlog,
        mut stored: Backlog,
        idempotency_keys: &mut IdempotencyKeys,
    ) {
        let mut fresh = |wanted| {
            let old = stored
                .iter()
                .position(|(_, kind, _)| *kind == wanted)
                .and_then(|at| stored.remove(at));
            old.and_then(|(.., batch)| Arc::into_inner(batch))
                .unwrap_or_default()
                .emptied()
        };

        for (kind, batch) in self
            .recorders
            .lock()
            .iter()
            .flat_map(|recorder| recorder.take_batches(&mut fresh))
        {
            if !batch.is_empty() {
                backlog.push_back((idempotency_keys.issue(), kind, Arc::new(batch)));
            }
        }

        let mut size: usize = backlog.iter().map(|(.., batch)| batch.size()).sum();
        while let Some((.., oldest)) = backlog.pop_front_if(|_| size > MAX_BACKLOG_BYTES) {
            size -= oldest.size();
            self.dropped_bytes
                .fetch_add(oldest.size() as u64, Ordering::Relaxed);
        }
    }
}
