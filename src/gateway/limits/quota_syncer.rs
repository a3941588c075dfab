//! The one task that talks to the database about quotas, for many counters in each transaction.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use serde_json::json;
use tokio::sync::watch;

use super::limiter::Limiter;
use super::quota::{Threshold, Urgency};
use crate::clock;
use crate::domain::change::Action;
use crate::domain::subscription::Subscription;
use crate::domain::usage::CounterId;
use crate::domain::{Actor, Error, Id, Result};
use crate::store::{IdempotencyKey, IdempotencyKeys, QuotaCount, QuotaEntry, Tx, Write};

const TICK: Duration = Duration::from_millis(500);
/// A failure that takes longer than this is not worth a request's wait.
const STALL: Duration = Duration::from_millis(500);
/// At this pace each shard is swept every four seconds.
const SHARDS_PER_TICK: usize = 8;
/// Bounds how long a waiting request can be stuck behind routine work.
const ROUTINE_BATCH: usize = 2000;

/// One transaction's worth of entries, sorted by id.
#[derive(Clone)]
struct SyncBatch {
    idempotency_key: IdempotencyKey,
    entries: Arc<[QuotaEntry]>,
}

pub struct QuotaSyncer {
    limiter: Arc<Limiter>,
    idempotency_keys: IdempotencyKeys,
    /// The use that a failed batch reported. It may have been counted, so no other is sent before
    /// this one has been confirmed under its own idempotency key.
    unconfirmed: Option<SyncBatch>,
    /// The counters of the last batch, if it stalled. They are sent again, to see when that ends.
    stalled: Vec<CounterId>,
    is_stopping: bool,
}

impl QuotaSyncer {
    pub fn new(limiter: Arc<Limiter>) -> Self {
        Self {
            limiter,
            idempotency_keys: IdempotencyKeys::default(),
            unconfirmed: None,
            stalled: Vec::new(),
            is_stopping: false,
        }
    }

    /// Runs until `stop`'s sender is dropped, and then hands back every unspent call.
    pub async fn run(mut self, mut stop: watch::Receiver<()>) {
        let limiter = self.limiter.clone();
        let mut tick = tokio::time::interval(TICK);
        tick.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        let mut shards = limiter.shards.iter().cycle();
        loop {
            tokio::select! {
                () = limiter.sync_queue.became_urgent() => self.serve_urgent().await,
                _ = tick.tick() => {
                    self.exchange(self.stalled.clone()).await;
                    for shard in shards.by_ref().take(SHARDS_PER_TICK) {
                        shard.lock().sweep(&limiter.sync_queue, clock::now());
                    }
                    let routine = limiter.sync_queue.take_routine();
                    for batch in routine.chunks(ROUTINE_BATCH) {
                        self.exchange(batch.to_vec()).await;
                        self.serve_urgent().await;
                    }
                }
                _ = stop.changed() => break,
            }
        }

        self.is_stopping = true;
        let all = limiter
            .shards
            .iter()
            .flat_map(|shard| shard.lock().quotas.keys().collect::<Vec<_>>());
        self.exchange(all.map(CounterId).collect()).await;
    }

    async fn serve_urgent(&mut self) {
        let urgent = self.limiter.sync_queue.take_urgent();
        self.exchange(urgent).await;
    }

    async fn exchange(&mut self, ids: Vec<CounterId>) {
        if ids.is_empty() {
            return;
        }

        let started = Instant::now();
        let confirmed = self.confirm().await;

        // It is begun even if it cannot be sent, since its end is what answers the requests that wait.
        let sync = self.begin(ids.clone());
        let settled = match confirmed {
            Ok(()) => self.send(&sync).await,
            Err(error) => Err(error),
        };
        if let Err(error @ (Error::Internal(_) | Error::StorageFull)) = &settled {
            tracing::error!(%error, "cannot reserve quota");
        }

        let has_stalled = settled.is_err() && started.elapsed() > STALL;
        self.limiter
            .is_database_stalled
            .store(has_stalled, Ordering::Relaxed);
        self.stalled = if has_stalled { ids } else { Vec::new() };
        self.end(&sync, &settled).await;
    }

    async fn confirm(&mut self) -> Result<()> {
        let Some(sync) = self.unconfirmed.take() else {
            return Ok(());
        };
        let settled = self.send(&sync).await?;
        for (entry, (_, count)) in sync.entries.iter().zip(settled) {
            if let Some(counter) = self.limiter.shard(entry.id).quotas.get_mut(&entry.id.0) {
                counter.take_answer(entry, 0, count, clock::now());
            }
        }
        Ok(())
    }

    fn begin(&mut self, mut ids: Vec<CounterId>) -> SyncBatch {
        ids.sort_unstable();
        ids.dedup();
        let now = clock::now();
        let entry = |id: CounterId| {
            let mut shard = self.limiter.shard(id);
            let counter = shard.quotas.get_mut(&id.0)?;
            Some(counter.begin_exchange(id, self.is_stopping || counter.is_idle(now)))
        };
        SyncBatch {
            entries: ids.into_iter().filter_map(entry).collect(),
            idempotency_key: self.idempotency_keys.issue(),
        }
    }

    /// A failure leaves the use that it reported in `unconfirmed`.
    async fn send(&mut self, sync: &SyncBatch) -> Result<Vec<(i64, QuotaCount)>> {
        let SyncBatch {
            idempotency_key,
            entries,
        } = sync.clone();
        let settled = self
            .limiter
            .store
            .write_unlogged(move |tx: &mut Tx| tx.settle_quotas(idempotency_key, &entries))
            .await;

        if settled.is_err() {
            let uses = sync.entries.iter().filter(|entry| entry.adds_use());
            let entries: Arc<[_]> = uses.map(|entry| entry.use_only()).collect();
            self.unconfirmed = (!entries.is_empty()).then_some(SyncBatch {
                idempotency_key,
                entries,
            });
        }
        settled
    }

    async fn end(&self, sync: &SyncBatch, settled: &Result<Vec<(i64, QuotaCount)>>) {
        let now = clock::now();
        let mut thresholds = Vec::new();

        for (position, entry) in sync.entries.iter().enumerate() {
            let answer = settled
                .as_ref()
                .map_err(Error::clone)
                .map(|settled| settled.get(position).copied().unwrap_or_default());
            let mut shard = self.limiter.shard(entry.id);
            let Some(counter) = shard.quotas.get_mut(&entry.id.0) else {
                continue;
            };

            counter.end_exchange(entry, answer, now);
            thresholds.extend(std::iter::from_fn(|| counter.take_threshold(entry.id)));
            if settled.is_err() && entry.adds_use() {
                self.limiter
                    .sync_queue
                    .add(entry.id, counter, Urgency::Soon);
            } else if counter.can_leave(now) {
                shard.quotas.remove(&entry.id.0);
            }
        }
        if !thresholds.is_empty() {
            // This runs apart from the syncer, which must not queue behind a long write.
            let store = self.limiter.store.clone();
            let announcing = tokio::spawn(async move {
                store
                    .write(&Actor::system(), |write: &mut Write<'_>| {
                        announce(write, thresholds)
                    })
                    .await
            });
            if self.is_stopping {
                drop(announcing.await);
            }
        }
    }
}

fn announce(write: &mut Write<'_>, thresholds: Vec<Threshold>) -> Result<()> {
    for Threshold {
        subscription,
        counter,
        window,
        percent,
        unit,
        limit,
    } in thresholds
    {
        let subscription = write.find::<Subscription>(&Id::unchecked(&*subscription))?;
        if let Some(subscription) =
            subscription.filter(|subscription| counter.belongs_to(subscription.serial))
            && write.claim_quota_announcement(counter, window, percent)?
        {
            let details = [
                ("percent", json!(percent)),
                ("unit", json!(unit)),
                ("limit", json!(limit)),
                ("renewalDate", json!(window.renews())),
            ];
            write.note(
                &subscription.entity,
                Action::QuotaReached,
                details
                    .into_iter()
                    .map(|(name, value)| (name.into(), value))
                    .collect(),
            )?;
        }
    }
    Ok(())
}
