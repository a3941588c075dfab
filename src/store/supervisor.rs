//! Listens for other nodes' writes, and notices when PostgreSQL stops answering or cannot be believed.
//!
//! libpq blocks for good on a connection that is silently dead, and cannot be interrupted. So a
//! thread proves the link alive by heartbeats, and when they stop, the link is abandoned with
//! whatever threads are stuck in it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use diesel::connection::SimpleConnection;
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};

use super::Store;
use super::connection::Db;
use super::link::DatabaseLink;
use crate::domain::{Error, Result};

/// diesel can only be asked whether a notification has arrived.
const LISTEN_INTERVAL: Duration = Duration::from_millis(5);
const HEARTBEAT: Duration = Duration::from_millis(250);
const SILENCE: Duration = Duration::from_millis(2400);
const RECONNECT_DELAY: Duration = Duration::from_millis(200);
/// libpq keeps its own time while it connects, for each address that a name has. This allows for several.
const ADDRESSES_PER_HOST: u32 = 8;

impl Store {
    /// Runs for ever. SQLite needs no supervision.
    pub async fn supervise(self) {
        if !self.is_shared() {
            return std::future::pending().await;
        }

        loop {
            let cause = self.hear_heartbeats().await;
            self.link().abandon(cause);
            sleep(RECONNECT_DELAY).await;
        }
    }

    /// Returns why they stopped.
    async fn hear_heartbeats(&self) -> Error {
        let (beats, mut heard) = mpsc::unbounded_channel();
        let store = self.clone();
        let listener = std::thread::Builder::new().spawn(move || {
            if let Err(error) = store.listen(&beats) {
                drop(beats.send(Err(error)));
            }
        });
        if let Err(error) = listener {
            return Error::unavailable(format!("no thread can be started to watch it: {error}"));
        }

        let mut limit = self.0.database.connect_time() * ADDRESSES_PER_HOST + SILENCE;
        loop {
            match timeout(limit, heard.recv()).await {
                Ok(Some(Ok(()))) => self.restore_link(),
                Ok(Some(Err(cause @ Error::Unavailable(_)))) => return cause,
                Ok(Some(Err(other))) => return Error::unavailable(other),
                Ok(None) | Err(_) => return Error::unavailable("it does not answer"),
            }
            limit = SILENCE;
        }
    }

    fn restore_link(&self) {
        if self.0.link.read().is_abandoned() {
            let old = std::mem::replace(
                &mut *self.0.link.write(),
                Arc::new(DatabaseLink::new(&self.0.database)),
            );
            // Closing a connection writes to it.
            self.0.runtime.spawn_blocking(move || drop(old));
            tracing::info!("the database is back");
            self.0.changed.send_replace(());
        }
    }

    fn listen(&self, beats: &mpsc::UnboundedSender<Result<()>>) -> Result<()> {
        let mut db = self.0.database.connect()?;
        // A pooler may refuse this, or drop what it brings. The readers' polling then stands in.
        if let Err(error) = db.batch_execute("LISTEN keygate_changes") {
            tracing::warn!(%error, "cannot LISTEN; other nodes' changes arrive by polling");
        }

        loop {
            self.check_integrity(&mut db)?;
            if beats.send(Ok(())).is_err() {
                return Ok(());
            }

            let started = Instant::now();
            while started.elapsed() < HEARTBEAT {
                if take_notifications(&mut db)? {
                    self.0.changed.send_replace(());
                }
                std::thread::sleep(LISTEN_INTERVAL);
            }
        }
    }
}

/// Returns whether any had arrived.
fn take_notifications(db: &mut Db) -> Result<bool> {
    let Db::Postgres(db) = db else {
        return Ok(false);
    };

    let mut any = false;
    for notification in db.notifications_iter() {
        notification?;
        any = true;
    }
    Ok(any)
}
