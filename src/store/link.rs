//! The pool of connections, and the queues in front of it.

use std::sync::Arc;
use std::time::Duration;

use r2d2::{Pool, PooledConnection};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};

use super::Database;
use super::recent_key_use::RecentKeyUse;
use crate::domain::{Error, Result};

/// Each kind of work has its own queue, so that none starves another.
#[derive(Clone, Copy, PartialEq)]
pub enum Queue {
    Lookup,
    Read,
    Export,
    Follow,
    Write,
    Revoke,
    Unlogged,
}

impl Queue {
    pub fn writes(self) -> bool {
        matches!(self, Self::Write | Self::Revoke | Self::Unlogged)
    }
}

/// How many jobs of each queue run at once. The pool has a connection for each, and one for upkeep.
const QUEUE_WIDTHS: [usize; 7] = [2, 4, 2, 1, 1, 1, 3];

pub struct DatabaseLink {
    pool: Pool<Database>,
    queues: [Arc<Semaphore>; 7],
    /// SQLite takes one writer at a time, and its own lock is polled for, in no order.
    sole_writer: Option<Arc<Semaphore>>,
    lost: watch::Sender<Option<Error>>,
    /// How many writes have missed their deadline and not yet returned.
    pub overdue_writes: watch::Sender<usize>,
    /// It is dropped with the link, since a failover may bring back a different journal.
    pub recent_key_use: RecentKeyUse,
}

impl DatabaseLink {
    pub fn new(database: &Database) -> Self {
        let is_postgres = matches!(database, Database::Postgres(_));
        let pool = Pool::builder()
            .max_size(QUEUE_WIDTHS.iter().sum::<usize>() as u32 + 1)
            .min_idle(Some(0))
            .connection_timeout(database.connect_time() + Duration::from_secs(1))
            .test_on_check_out(is_postgres)
            .error_handler(Box::new(r2d2::NopErrorHandler))
            .build_unchecked(database.clone());

        Self {
            pool,
            queues: QUEUE_WIDTHS.map(|width| Arc::new(Semaphore::new(width))),
            sole_writer: (!is_postgres).then(|| Arc::new(Semaphore::new(1))),
            lost: watch::Sender::new(None),
            overdue_writes: watch::Sender::new(0),
            recent_key_use: RecentKeyUse::default(),
        }
    }

    /// Waits for a job's turn, which lasts as long as the permits are kept.
    pub async fn turn(&self, queue: Queue, limit: Duration) -> Result<Vec<OwnedSemaphorePermit>> {
        let mut overdue_writes = self.overdue_writes.subscribe();

        tokio::select! {
            biased;
            cause = self.lost() => Err(cause),
            _ = overdue_writes.wait_for(|count| *count > 0), if queue.writes() => {
                Err(Error::unavailable("it is not taking writes"))
            }
            permits = self.permits(queue) => permits,
            () = tokio::time::sleep(limit) => Err(Error::unavailable("it is busy with other work")),
        }
    }

    async fn permits(&self, queue: Queue) -> Result<Vec<OwnedSemaphorePermit>> {
        // With one writer, all ordinary writes share a queue. So a revocation has at most one ahead of it.
        let queues = match &self.sole_writer {
            Some(writer) if queue == Queue::Revoke => vec![&self.queues[queue as usize], writer],
            Some(writer) if queue.writes() => vec![&self.queues[Queue::Write as usize], writer],
            _ => vec![&self.queues[queue as usize]],
        };

        let mut permits = Vec::new();
        for queue in queues {
            permits.push(
                queue
                    .clone()
                    .acquire_owned()
                    .await
                    .map_err(Error::internal)?,
            );
        }
        Ok(permits)
    }

    pub fn connection(&self) -> Result<PooledConnection<Database>> {
        let connection = self.pool.get().map_err(Error::unavailable)?;
        self.check()?;
        Ok(connection)
    }

    /// A job's thread runs on after its caller has been told that the link was lost. This stops it.
    pub fn check(&self) -> Result<()> {
        self.lost.borrow().clone().map_or(Ok(()), Err)
    }

    /// Fails every job on this link. Only one that has already sent its commit can still take effect.
    pub fn abandon(&self, cause: Error) {
        if !self.is_abandoned() {
            tracing::error!(%cause, "lost the database; the gateway serves on from memory");
            self.lost.send_replace(Some(cause));
        }
    }

    pub fn is_abandoned(&self) -> bool {
        self.lost.borrow().is_some()
    }

    pub async fn lost(&self) -> Error {
        let mut lost = self.lost.subscribe();
        let cause = lost
            .wait_for(Option::is_some)
            .await
            .ok()
            .and_then(|cause| cause.clone());
        cause.unwrap_or_else(|| Error::unavailable("the link was closed"))
    }
}
