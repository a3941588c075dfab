//! Listens for other nodes' writes, and notices when PostgreSQL stops answering.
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
use super::link::Link;
use crate::domain::{Error, Result};

/// diesel can only be asked whether a notification has arrived.
const LISTEN_INTERVAL: Duration = Duration::from_millis(5);
const HEARTBEAT: Duration = Duration::from_millis(250);
const SILENCE: Duration = Duration::from_millis(2400);
const RECONNECT_DELAY: Duration = Duration::from_millis(200);

impl Store {
    pub(super) async fn supervise(self) {
        loop {
            let (beats, mut heard) = mpsc::unbounded_channel();
            let store = self.clone();
            std::thread::spawn(move || {
                if let Err(error) = store.listen(&beats) {
                    drop(beats.send(Err(error)));
                }
            });
            let cause = loop {
                match timeout(SILENCE, heard.recv()).await {
                    Ok(Some(Ok(()))) => self.restore_link(),
                    Ok(Some(Err(error))) => break error,
                    Ok(None) | Err(_) => break Error::Unavailable("it does not answer".into()),
                }
            };
            let link = self.0.link.read().clone();
            if !link.is_abandoned() {
                tracing::error!(%cause, "lost the database; the gateway serves on from memory");
                link.abandon(cause);
            }
            sleep(RECONNECT_DELAY).await;
        }
    }

    fn restore_link(&self) {
        if self.0.link.read().is_abandoned() {
            let old = std::mem::replace(&mut *self.0.link.write(), Arc::new(Link::new(&self.0.database)));
            // Closing a connection writes to it.
            self.0.runtime.spawn_blocking(move || drop(old));
            tracing::info!("the database is back");
            self.0.changed.send_replace(());
        }
    }

    fn listen(&self, beats: &mpsc::UnboundedSender<Result<()>>) -> Result<()> {
        let Db::Postgres(mut db) = self.0.database.connect()? else { return Ok(()) };
        // A pooler may refuse this. The readers' polling then stands in.
        if let Err(error) = db.batch_execute("LISTEN keygate_changes") {
            tracing::warn!(%error, "cannot LISTEN; other nodes' changes arrive by polling");
        }
        while beats.send(Ok(())).is_ok() {
            let started = Instant::now();
            while started.elapsed() < HEARTBEAT {
                if db.notifications_iter().try_fold(false, |_, notification| notification.map(|_| true))? {
                    self.0.changed.send_replace(());
                }
                std::thread::sleep(LISTEN_INTERVAL);
            }
            db.batch_execute("SELECT 1")?;
        }
        Ok(())
    }
}
