//! What happens by itself: expiry, rotation, the end of grace, and retention.
//!
//! Each step finds its work inside the transaction that does it. So it catches up after downtime,
//! and acts once however many nodes run it.

use std::time::Duration;

use tokio::time::{sleep, timeout};

use super::Service;
use super::mail_notices;
use super::subscription_rules::key_prefix;
use crate::clock;
use crate::domain::calls::KEPT_FOR;
use crate::domain::change::Action;
use crate::domain::key::Slot;
use crate::domain::state::State;
use crate::domain::subscription::Subscription;
use crate::domain::time::{DAY, MINUTE};
use crate::domain::{Actor, Error, Result, Stored, Timestamp};
use crate::store::{Journal, Tx, Write};

const PAUSE: Duration = Duration::from_millis(500);
/// Bounds the delay after a lost wake-up or a step of the clock.
const LONGEST_WAIT: Duration = Duration::from_secs(3);
/// Few enough that a revocation can wait for them.
const BATCH: i64 = 200;
const PRUNING_STEPS: usize = 20;
const FINE_USAGE_DAYS: u32 = 7;
/// Longer than any outage that a node would sit out.
const RECEIPT_DAYS: u32 = 30;
const MERGE_AFTER: Duration = Duration::from_secs(120);

#[derive(Clone, Copy)]
pub struct Retention {
    pub audit: Duration,
    pub usage: Duration,
}

impl Service {
    pub async fn run_timers(self) {
        let mut changed = self.store.changed();
        loop {
            let next = log_failure(
                "the subscription timers",
                self.act_on_due_subscriptions().await,
            )
            .flatten();
            let wait = next.map_or(LONGEST_WAIT, |next| {
                next.since(clock::now()).min(LONGEST_WAIT)
            });

            // A write may have set an earlier timer. The pause keeps a stream of them from causing a look each.
            let written = async {
                sleep(PAUSE).await;
                changed.changed().await
            };
            drop(timeout(wait, written).await);
        }
    }

    pub async fn run_housekeeping(self, retention: Retention) {
        let mut next_pruning = Timestamp::MIN;
        loop {
            let now = clock::now();
            for journal in Journal::ALL {
                log_failure(
                    "merging usage",
                    self.store.merge_journal(journal, now - MERGE_AFTER).await,
                );
            }

            // This keeps the decoding of new batches from falling to a reader.
            log_failure(
                "reading key use",
                self.store
                    .read(|tx: &mut Tx| tx.add_recent_key_use([]))
                    .await,
            );
            log_failure("checking tokens", self.recheck_known_tokens().await);

            if now >= next_pruning
                && log_failure("pruning", self.prune_for_a_while(retention, now).await)
                    != Some(true)
            {
                next_pruning = now + MINUTE * 10;
            }
            sleep(LONGEST_WAIT).await;
        }
    }

    /// Returns when to look again.
    async fn act_on_due_subscriptions(&self) -> Result<Option<Timestamp>> {
        // Looking first keeps idle nodes off the write lock.
        let next = self.store.read(|tx: &mut Tx| tx.next_timer()).await?;
        if next.is_none_or(|next| next > clock::now()) {
            return Ok(next);
        }

        self.write(&Actor::system(), |write: &mut Write<'_>| {
            let now = write.now;
            for due in write.due_subscriptions(now, BATCH)? {
                act(write, due)?;
            }
            Ok(Some(now))
        })
        .await
    }

    /// Returns whether more is left to do. It stops early so that the merges get their turn.
    async fn prune_for_a_while(&self, retention: Retention, now: Timestamp) -> Result<bool> {
        for _ in 0..PRUNING_STEPS {
            if !self.prune(retention, now).await? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// One short write. Returns whether more is left to do.
    async fn prune(&self, retention: Retention, now: Timestamp) -> Result<bool> {
        self.store
            .write_unlogged(move |tx: &mut Tx| {
                // The last change stays, since the index checks its position against it.
                let mut cursors = tx.cursors()?;
                // Mail may have been turned off for good, and is never sent for old changes anyway.
                cursors.remove(mail_notices::READER);
                let keep_from = cursors
                    .into_values()
                    .map(|seq| seq + 1)
                    .fold(tx.log_end()?.seq, i64::min);
                let pruned = tx.prune_changes(now - retention.audit, keep_from)?;
                let rolled_up = tx.roll_up_usage(now - DAY * FINE_USAGE_DAYS)?;
                let more_usage = tx.prune_usage(now - retention.usage)?;
                let more_quotas = tx.prune_quotas(now - DAY)?;
                let more_failures = tx.prune_failures(now - KEPT_FOR)?;
                let more_calls = tx.prune_recent_calls(now - KEPT_FOR)?;
                tx.prune_sign_ins(now)?;
                tx.prune_registrations(now)?;
                tx.prune_receipts(now - DAY * RECEIPT_DAYS)?;
                Ok(pruned > 0
                    || rolled_up
                    || more_usage
                    || more_quotas
                    || more_failures
                    || more_calls)
            })
            .await
    }
}

/// Does the one most urgent thing. If another is due too, the next round finds it.
fn act(write: &mut Write<'_>, due: Stored<Subscription>) -> Result<()> {
    let before = &due.entity;
    let now = write.now;
    let is_due = |time: Option<Timestamp>| time.is_some_and(|time| time <= now);
    let mut subscription = before.clone();
    let (action, reason) = if is_due(before.expiry_due()) {
        subscription.move_to(State::Expired, now)?;
        (Action::Updated, "expirationDate has passed".to_owned())
    } else if is_due(before.announcement_due()) {
        subscription.expiry_announced = true;
        return write.save_keeping_tag(due.map(|_| subscription), Action::Expiring);
    } else if is_due(before.next_rotation()) {
        let slot = before.older_slot();
        subscription.regenerate(slot, key_prefix(write, before)?.as_deref(), None, now)?;
        (
            Action::Updated,
            format!("{} was rotated on schedule", slot.field()),
        )
    } else {
        for slot in Slot::BOTH {
            subscription
                .key_mut(slot)
                .grace
                .take_if(|grace| grace.ends <= now);
        }
        (Action::Updated, "a grace period has ended".to_owned())
    };

    write
        .save_as(action, Some(&reason), Some(before), subscription)
        .map(drop)
}

fn log_failure<T>(task: &str, outcome: Result<T>) -> Option<T> {
    match &outcome {
        // The store has said so already.
        Ok(_) | Err(Error::Unavailable(_)) => {}
        Err(error) => tracing::error!(%error, "{task} failed"),
    }
    outcome.ok()
}
