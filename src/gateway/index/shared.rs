//! The index as the workers share it: its contents behind a lock, and how old they are.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use parking_lot::{RwLock, RwLockReadGuard, RwLockWriteGuard};

use super::catalogue::Catalogue;
use super::subscriptions::SubscriptionIndex;

pub struct IndexData {
    pub catalogue: Catalogue,
    pub subscriptions: SubscriptionIndex,
}

pub struct Index {
    contents: RwLock<IndexData>,
    epoch: Instant,
    /// It is in milliseconds after `epoch`.
    current_at: AtomicU64,
}

impl Index {
    pub(super) fn new(contents: IndexData) -> Self {
        Self {
            contents: RwLock::new(contents),
            epoch: Instant::now(),
            current_at: AtomicU64::new(0),
        }
    }

    /// Never hold this across an `await`.
    pub fn read(&self) -> RwLockReadGuard<'_, IndexData> {
        self.contents.read()
    }

    pub(super) fn write(&self) -> RwLockWriteGuard<'_, IndexData> {
        self.contents.write()
    }

    pub fn staleness(&self) -> Duration {
        let current_at = Duration::from_millis(self.current_at.load(Ordering::Relaxed));
        self.epoch.elapsed().saturating_sub(current_at)
    }

    pub(super) fn replace(&self, contents: IndexData) {
        // The old contents are freed after the lock is let go, since that takes a while.
        let old = std::mem::replace(&mut *self.write(), contents);
        drop(old);
    }

    pub(super) fn was_current_at(&self, instant: Instant) {
        let since_epoch = instant.duration_since(self.epoch);
        self.current_at
            .store(since_epoch.as_millis() as u64, Ordering::Relaxed);
    }
}
