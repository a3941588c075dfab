//! Flags by which transactions tell each other what they are doing, on any node.
//!
//! On PostgreSQL a flag is a shared advisory lock, which nobody waits for and `pg_locks` shows.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use diesel::prelude::*;
use diesel::sql_types::Bool;

use super::Tx;
use super::sql::sql;
use crate::domain::Result;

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
    fn lock_number(self) -> i64 {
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

    fn is_raised(&self, signal: Signal) -> bool {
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

impl Tx {
    /// It stays raised until the transaction ends.
    pub fn raise(&mut self, signal: Signal) -> Result<()> {
        if self.is_postgres() {
            sql("SELECT pg_advisory_xact_lock_shared(")
                .bind(signal.lock_number())
                .code(")")
                .execute(self.db())?;
        } else {
            self.raised.push(self.store.0.signals.raise(signal));
        }
        Ok(())
    }

    /// Whether another job has it raised now, whatever this transaction's snapshot.
    pub fn is_raised(&mut self, signal: Signal) -> Result<bool> {
        let is_raised_here = self.store.0.signals.is_raised(signal);
        if is_raised_here || !self.is_postgres() {
            return Ok(is_raised_here);
        }

        let held_by_another = sql(
            "SELECT EXISTS (SELECT FROM pg_locks JOIN pg_database d ON d.oid = database WHERE locktype = 'advisory' \
            AND datname = current_database() AND pid <> pg_backend_pid() AND classid = 0 AND objid::bigint = ",
        );
        Ok(held_by_another
            .bind(signal.lock_number())
            .code(")")
            .typed::<Bool>()
            .get_result(self.db())?)
    }
}
