//! The one task that talks to the database about quotas, for many counters in each transaction.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use serde_json::json;
use tokio::sync::{Notify, watch};

use super::quota::{Need, QuotaCounter, Threshold};
use super::{Limiter, SHARDS};
use crate::clock;
use crate::domain::change::Action;
use crate::domain::subscription::Subscription;
use crate::domain::usage::CounterId;
use crate::domain::{Actor, Error, Id, Result};
use crate::store::{Tx, Write};

const TICK: Duration = Duration::from_millis(500);
/// So each shard is swept every four seconds.
const SHARDS_PER_TICK: usize = 8;
/// Bounds how long a waiting call can be stuck behind routine work.
const ROUTINE_BATCH: usize = 2000;

/// The counters that have something to ask or tell.
#[derive(Default)]
pub struct Agenda {
    urgent: Mutex<Vec<CounterId>>,
    routine: Mutex<Vec<CounterId>>,
    wake: Notify,
}

impl Agenda {
    pub fn add(&self, id: CounterId, counter: &mut QuotaCounter, need: Need) {
        if need > counter.queued {
            counter.queued = need;
            if need == Need::Urgent {
                self.urgent.lock().push(id);
                self.wake.notify_one();
            } else {
                self.routine.lock().push(id);
            }
        }
    }
}

impl Limiter {
    /// Runs until `stop`'s sender is dropped, and then hands back every unspent call.
    pub async fn keep_books(self: Arc<Self>, mut stop: watch::Receiver<()>) {
        let mut tick = tokio::time::interval(TICK);
        tick.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        let mut next_shard = (0..SHARDS).cycle();
        loop {
            tokio::select! {
                () = self.agenda.wake.notified() => self.serve_urgent().await,
                _ = tick.tick() => {
                    next_shard.by_ref().take(SHARDS_PER_TICK).for_each(|shard| self.sweep(shard));
                    let routine = std::mem::take(&mut *self.agenda.routine.lock());
                    for batch in routine.chunks(ROUTINE_BATCH) {
                        self.exchange(batch.to_vec(), false).await;
                        self.serve_urgent().await;
                    }
                }
                _ = stop.changed() => break,
            }
        }
        let all =
            self.shards.iter().flat_map(|shard| shard.lock().quotas.keys().copied().collect::<Vec<_>>());
        self.exchange(all.collect(), true).await;
    }

    async fn serve_urgent(&self) {
        let urgent = std::mem::take(&mut *self.agenda.urgent.lock());
        self.exchange(urgent, false).await;
    }

    fn sweep(&self, shard: usize) {
        let now = clock::now();
        let mut shard = self.shards[shard].lock();
        shard.rates.retain(|_, window| !window.is_over(now));
        shard.quotas.retain(|id, counter| {
            if counter.is_idle(now) && !counter.is_settled() {
                self.agenda.add(*id, counter, Need::Soon);
            }
            !(counter.is_idle(now) && counter.is_settled())
        });
        let (rates, quotas) = (shard.rates.len(), shard.quotas.len());
        shard.rates.shrink_to(rates * 4);
        shard.quotas.shrink_to(quotas * 4);
    }

    async fn exchange(&self, mut ids: Vec<CounterId>, is_stopping: bool) {
        ids.sort_unstable();
        ids.dedup();
        let now = clock::now();
        let begin = |id: CounterId| {
            self.shard(id)
                .quotas
                .get_mut(&id)
                .map(|counter| counter.begin_exchange(id, is_stopping || counter.is_idle(now)))
        };
        let entries: Arc<[_]> = ids.into_iter().filter_map(begin).collect();
        if entries.is_empty() {
            return;
        }
        let asked = entries.clone();
        let settled = self.store.keep(move |tx: &mut Tx| tx.settle_quotas(&asked)).await;
        if let Err(error @ (Error::Internal(_) | Error::StorageFull)) = &settled {
            tracing::error!(%error, "cannot reserve quota");
        }
        let mut thresholds = Vec::new();
        for (position, entry) in entries.iter().enumerate() {
            let answer = settled
                .as_ref()
                .map_err(Error::clone)
                .map(|settled| settled.get(position).copied().unwrap_or_default());
            if let Some(counter) = self.shard(entry.id).quotas.get_mut(&entry.id) {
                counter.end_exchange(entry, answer, clock::now());
                thresholds.extend(std::iter::from_fn(|| counter.take_threshold(entry.id)));
                if settled.is_err() && entry.bytes + entry.overrun > 0 {
                    self.agenda.add(entry.id, counter, Need::Soon);
                }
            }
        }
        if !thresholds.is_empty() {
            // Apart from this task, which must not queue behind a long write.
            let store = self.store.clone();
            let announcing = tokio::spawn(async move {
                store.write(&Actor::system(), |write: &mut Write<'_>| announce(write, thresholds)).await
            });
            if is_stopping {
                drop(announcing.await);
            }
        }
    }
}

fn announce(write: &mut Write<'_>, thresholds: Vec<Threshold>) -> Result<()> {
    for Threshold { holder, counter, window, percent, unit, limit } in thresholds {
        let subscription = write.find::<Subscription>(&Id::unchecked(&*holder.id))?;
        if let Some(subscription) = subscription.filter(|subscription| subscription.serial == holder.serial)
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
                details.into_iter().map(|(name, value)| (name.into(), value)).collect(),
            )?;
        }
    }
    Ok(())
}
