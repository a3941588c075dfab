//! All SQL. Callers pass a closure, which runs in one transaction on a blocking thread.

mod bulk;
mod changes;
mod connection;
mod cursors;
mod deliveries;
mod error;
mod feed;
mod inbox;
mod journal;
mod link;
mod listing;
mod migrate;
mod open;
mod quotas;
mod receipts;
mod record;
mod records;
pub mod relocate;
mod reports;
mod schema;
mod sign_ins;
mod sql;
mod supervisor;
mod transaction;
mod vault;

pub use changes::{Barrier, LogPosition};
pub use connection::Database;
pub use feed::KeyHolder;
pub use inbox::Pull;
pub use journal::{Batch, Journal};
pub use open::MasterKeySource;
pub use quotas::{QuotaCount, QuotaEntry};
pub use receipts::{Ticket, Tickets};
pub use record::Record;
pub use reports::{Grouping, ReportQuery, ReportRow};
pub use sign_ins::{Principal, Proof, SignIn};
pub use transaction::{Tx, Write};
pub use vault::MasterKey;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use diesel::connection::SimpleConnection;
use parking_lot::RwLock;
use tokio::runtime::Handle;
use tokio::sync::watch;

use self::connection::Begin;
use self::link::{Lane, Link};
use self::vault::Vault;
use crate::domain::key::KeyStorage;
use crate::domain::{Actor, Error, Result};

#[derive(Clone)]
pub struct Store(Arc<Shared>);

struct Shared {
    database: Database,
    vault: Vault,
    /// Replaced whole when PostgreSQL stops answering.
    link: RwLock<Arc<Link>>,
    changed: watch::Sender<()>,
    /// On SQLite. PostgreSQL is asked instead, since the write may be another node's.
    is_in_bulk: AtomicBool,
    /// Jobs run on the main runtime's threads, so that a stuck one cannot hold up a worker's exit.
    runtime: Handle,
}

/// A closure that can be sent to a blocking thread.
pub trait Job<Context, T>: FnOnce(&mut Context) -> Result<T> + Send + 'static {}
impl<Context, T, F: FnOnce(&mut Context) -> Result<T> + Send + 'static> Job<Context, T> for F {}

impl Store {
    /// Reads from one snapshot.
    pub async fn read<T: Send + 'static>(&self, job: impl Job<Tx, T>) -> Result<T> {
        self.run(Lane::Read, Begin::Snapshot, job).await
    }

    /// As [`Self::read`], but never queued behind lists and reports: revocation waits on this.
    pub async fn follow<T: Send + 'static>(&self, job: impl Job<Tx, T>) -> Result<T> {
        self.run(Lane::Follow, Begin::Snapshot, job).await
    }

    /// Changes entities and the change log together. Such writes run one at a time, cluster-wide.
    pub async fn write<T: Send + 'static>(
        &self,
        actor: &Actor,
        job: impl for<'a> Job<Write<'a>, T>,
    ) -> Result<T> {
        let (actor, store) = (actor.clone(), self.clone());
        let written =
            self.run(Lane::Write, Begin::Write, move |tx: &mut Tx| Write::run(tx, actor, job)).await;
        let (value, logged) = written?;
        if logged {
            store.0.changed.send_replace(());
        }
        Ok(value)
    }

    /// As [`Self::write`], but nothing is kept.
    pub async fn rehearse<T: Send + 'static>(
        &self,
        actor: &Actor,
        job: impl for<'a> Job<Write<'a>, T>,
    ) -> Result<T> {
        let actor = actor.clone();
        Ok(self.run(Lane::Write, Begin::Rehearsal, move |tx: &mut Tx| Write::run(tx, actor, job)).await?.0)
    }

    /// Writes what the change log does not record: counts, leases, sign-ins and the like.
    pub async fn keep<T: Send + 'static>(&self, job: impl Job<Tx, T>) -> Result<T> {
        let lane = if self.is_shared() { Lane::Keep } else { Lane::Write };
        self.run(lane, Begin::Write, job).await
    }

    async fn run<T: Send + 'static>(&self, lane: Lane, begin: Begin, job: impl Job<Tx, T>) -> Result<T> {
        let link = self.0.link.read().clone();
        let work = async {
            let turn = link.turn(lane).await?;
            let (link, store) = (link.clone(), self.clone());
            let job: Box<dyn FnOnce() -> Result<T> + Send> = Box::new(move || {
                let _turn = turn;
                Tx::run(link.connection()?, store, begin, |tx| {
                    job(tx).and_then(|value| link.check().map(|()| value))
                })
            });
            self.0.runtime.spawn_blocking(job).await.map_err(Error::internal)?
        };
        tokio::select! {
            biased;
            error = link.lost() => Err(error),
            result = work => result,
        }
    }

    /// Folds SQLite's write-ahead log into the main file, so that the next start need not replay it.
    pub async fn compact_log(&self) -> Result<()> {
        if self.is_shared() {
            return Ok(());
        }
        let link = self.0.link.read().clone();
        let checkpoint = move || Ok(link.connection()?.batch_execute("PRAGMA wal_checkpoint(TRUNCATE)")?);
        self.0.runtime.spawn_blocking(checkpoint).await.map_err(Error::internal)?
    }

    /// Wakes when the change log may have grown. Wake-ups can be lost, so readers also poll.
    pub fn changed(&self) -> watch::Receiver<()> {
        self.0.changed.subscribe()
    }

    /// Whether other nodes may be using the database too.
    pub fn is_shared(&self) -> bool {
        matches!(self.0.database, Database::Postgres(_))
    }

    pub fn key_storage(&self) -> KeyStorage {
        self.0.vault.key_storage
    }

    /// A digest of `parts` that only holders of the master key can compute.
    pub fn keyed_digest(&self, parts: &[&[u8]]) -> crate::domain::secret::Digest {
        self.0.vault.keyed_digest(parts)
    }
}
