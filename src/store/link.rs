//! The pool of connections, and the queues in front of it.

use std::sync::Arc;
use std::time::Duration;

use r2d2::{Pool, PooledConnection};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};

use super::Database;
use crate::domain::{Error, Result};

/// Each kind of work has its own queue, so that none starves another.
#[derive(Clone, Copy)]
pub enum Lane {
    Read,
    Follow,
    Write,
    Keep,
}

/// How many jobs of each lane run at once. The pool has a connection for each.
const LANE_WIDTHS: [usize; 4] = [4, 1, 1, 3];

pub struct Link {
    pool: Pool<Database>,
    lanes: [Arc<Semaphore>; 4],
    lost: watch::Sender<Option<Error>>,
}

impl Link {
    pub fn new(database: &Database) -> Self {
        let pool = Pool::builder()
            .max_size(LANE_WIDTHS.iter().sum::<usize>() as u32)
            .min_idle(Some(0))
            .connection_timeout(Duration::from_secs(2))
            .test_on_check_out(matches!(database, Database::Postgres(_)))
            .error_handler(Box::new(r2d2::NopErrorHandler))
            .build_unchecked(database.clone());
        Self {
            pool,
            lanes: LANE_WIDTHS.map(|width| Arc::new(Semaphore::new(width))),
            lost: watch::Sender::new(None),
        }
    }

    pub async fn turn(&self, lane: Lane) -> Result<OwnedSemaphorePermit> {
        self.lanes[lane as usize].clone().acquire_owned().await.map_err(Error::internal)
    }

    pub fn connection(&self) -> Result<PooledConnection<Database>> {
        let connection = self.pool.get().map_err(|error| Error::Unavailable(error.to_string()))?;
        self.check().map(|()| connection)
    }

    /// A job's thread runs on after its caller has been told that the link was lost. This stops it.
    pub fn check(&self) -> Result<()> {
        self.lost.borrow().clone().map_or(Ok(()), Err)
    }

    /// Fails every job on this link. Only one that has already sent its commit can still take effect.
    pub fn abandon(&self, cause: Error) {
        self.lost.send_replace(Some(cause));
    }

    pub fn is_abandoned(&self) -> bool {
        self.lost.borrow().is_some()
    }

    pub async fn lost(&self) -> Error {
        let mut lost = self.lost.subscribe();
        let cause = lost.wait_for(Option::is_some).await.ok().and_then(|cause| cause.clone());
        cause.unwrap_or_else(|| Error::Unavailable("the link was closed".into()))
    }
}
