//! Everything a decision needs, in memory: routes, key digests and compiled policies.

mod catalogue;
mod entries;
mod follower;
mod keys;
mod update;
mod verifier;

pub use catalogue::{ApiNode, Catalogue};
pub use entries::{
    ApiEntry, KeySlot, OperationEntry, ProductEntry, ScopeKey, SharedScopes, SubscriptionEntry,
    SubscriptionRef,
};
pub use follower::Follower;

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use parking_lot::{RwLock, RwLockReadGuard};

use self::keys::SubscriptionIndex;

pub struct IndexData {
    pub catalogue: Catalogue,
    pub keys: SubscriptionIndex,
}

pub struct Index {
    contents: RwLock<IndexData>,
    epoch: Instant,
    /// Milliseconds after `epoch`.
    current_at: AtomicU64,
}

impl Index {
    fn new(contents: IndexData) -> Self {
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

    pub fn staleness(&self) -> Duration {
        self.epoch.elapsed().saturating_sub(Duration::from_millis(
            self.current_at.load(Ordering::Relaxed),
        ))
    }

    fn replace(&self, contents: IndexData) {
        // The old contents are freed after the lock is let go, since that takes a while.
        let old = std::mem::replace(&mut *self.contents.write(), contents);
        drop(old);
    }

    fn was_current_at(&self, instant: Instant) {
        self.current_at.store(
            instant.duration_since(self.epoch).as_millis() as u64,
            Ordering::Relaxed,
        );
    }
}
