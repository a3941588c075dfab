//! Flags by which transactions tell each other what they are doing, on any node.
//!
//! On PostgreSQL a flag is a shared advisory lock, which nobody waits for and `pg_locks` shows.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

#[derive(Clone, Copy)]
pub enum Signal {
    /// A write holds the change log's lock for long, as an import does.
    LongWrite,
    /// A revocation waits for that lock.
    Revocation,
    /// Notifications have been given their time and are not yet committed.
    Notifying,
}

impl Signal {
    /// These spell "bulk", "revo" and "noti".
    pub(super) fn lock_number(self) -> i64 {
        match self {
            Self::LongWrite => 0x6275_6c6b,
            Self::Revocation => 0x7265_766f,
            Self::Notifying => 0x6e6f_7469,
        }
    }
}

/// How many jobs of this process have each signal raised.
#[derive(Default)]
pub struct LocalSignals([Arc<AtomicUsize>; 3]);

impl LocalSignals {
    pub fn raise(&self, signal: Signal) -> SignalGuard {
        let count = self.0[signal as usize].clone();
        count.fetch_add(1, Ordering::SeqCst);
        SignalGuard(count)
    }

    pub fn is_raised(&self, signal: Signal) -> bool {
        self.0[signal as usize].load(Ordering::SeqCst) > 0
    }
}

/// Lowers its signal when it is dropped.
pub struct SignalGuard(Arc<AtomicUsize>);

impl Drop for SignalGuard {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::SeqCst);
    }
}
