//! The counters in memory, in shards that each have a lock.

use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};
use smallvec::SmallVec;

use super::quota::{QuotaCounter, Urgency};
use super::sliding::SlidingWindow;
use super::sync_queue::SyncQueue;
use crate::domain::Timestamp;
use crate::domain::usage::CounterId;
use crate::gateway::table::Table;
use crate::policy::limit::LimitRequest;

pub const SHARDS: usize = 64;
const SWEEP_INTERVAL: Duration = Duration::from_secs(20);

pub fn shard_of(counter: CounterId) -> usize {
    // This is the last byte of a serial, so that one subscription's counters share a lock.
    usize::from(counter.0[7]) % SHARDS
}

#[derive(Default)]
pub struct Shard {
    pub rates: Table<SlidingWindow>,
    pub quotas: Table<QuotaCounter>,
    swept_at: Timestamp,
    len_when_swept: usize,
}

impl Shard {
    pub fn len(&self) -> usize {
        self.rates.len() + self.quotas.len()
    }

    /// Lets idle counters go. That reads them all, so it is done seldom unless they multiply.
    pub fn sweep(&mut self, sync_queue: &SyncQueue, now: Timestamp) {
        if now < self.swept_at + SWEEP_INTERVAL && self.len() <= 2 * self.len_when_swept {
            return;
        }
        self.rates.retain(|_, window| !window.is_over(now));
        self.quotas.retain(|id, counter| {
            if counter.is_idle(now) && !counter.can_leave(now) {
                sync_queue.add(CounterId(*id), counter, Urgency::Soon);
            }
            !counter.can_leave(now)
        });

        self.swept_at = now;
        self.len_when_swept = self.len();
    }
}

/// The shards of one request's counters, all locked.
pub struct Locks<'a> {
    /// A bit for each shard that is held.
    held: u64,
    guards: SmallVec<[MutexGuard<'a, Shard>; 2]>,
}

impl<'a> Locks<'a> {
    /// Locks them in ascending order, so that two requests cannot deadlock.
    pub fn take(shards: &'a [Mutex<Shard>; SHARDS], requests: &[LimitRequest<'_>]) -> Self {
        let held = requests
            .iter()
            .fold(0, |held, request| held | 1 << shard_of(request.counter));

        let mut guards = SmallVec::new();
        let mut left = held;
        while let Some(shard) = shards.get(u64::trailing_zeros(left) as usize) {
            guards.push(shard.lock());
            left &= left - 1;
        }
        Self { held, guards }
    }

    /// The counter must be one of the requests'.
    pub fn shard(&mut self, counter: CounterId) -> &mut Shard {
        let earlier = self.held & ((1 << shard_of(counter)) - 1);
        &mut self.guards[earlier.count_ones() as usize]
    }
}
