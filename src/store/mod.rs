//! All SQL. Callers pass a closure, which runs in one transaction on a blocking thread.

mod barrier;
mod bulk;
mod changes;
mod connection;
mod cursors;
mod deadline;
mod deliveries;
mod error;
mod feed;
mod inbox;
mod integrity;
mod journal;
mod key_use;
mod link;
mod listing;
mod migrate;
mod open;
mod postgres;
mod quotas;
mod receipts;
mod record;
mod records;
mod rekey;
pub mod relocate;
mod reports;
mod schema;
mod scrub;
mod sign_ins;
mod signals;
mod sql;
mod supervisor;
mod transaction;
mod vault;

pub use barrier::{Barrier, BarrierRequest};
pub use bulk::Priority;
pub use changes::{LogPosition, LogSlice};
pub use connection::Database;
pub use feed::IndexedSubscription;
pub use inbox::NotificationQuery;
pub use journal::{Batch, Journal};
pub use open::{MasterKeySource, StoreSettings};
pub use quotas::{QuotaCount, QuotaEntry};
pub use receipts::{IdempotencyKey, IdempotencyKeys};
pub use record::{BatchScan, Record};
pub use reports::{Grouping, ReportQuery, ReportRow};
pub use sign_ins::{Principal, SignIn, SignInMethod};
pub use signals::Signal;
pub use transaction::{Tx, Write};
pub use vault::MasterKey;

use std::sync::Arc;

use parking_lot::RwLock;
use tokio::runtime::Handle;
use tokio::sync::{oneshot, watch};

use self::deadline::{Deadline, StoreTimeouts};
use self::link::{DatabaseLink, Queue};
use self::signals::LocalSignals;
use self::transaction::{TxEnd, WriteOptions};
use self::vault::Vault;
use crate::domain::key::KeyStorage;
use crate::domain::{Actor, Error, Result};

#[derive(Clone)]
pub struct Store(Arc<Shared>);

struct Shared {
    database: Database,
    vault: Vault,
    timeouts: StoreTimeouts,
    operations_only: bool,
    /// Replaced whole when PostgreSQL stops answering.
    link: RwLock<Arc<DatabaseLink>>,
    changed: watch::Sender<()>,
    is_replaced: watch::Sender<bool>,
    signals: LocalSignals,
    /// One for each kind of [`Journal`].
    merging: [tokio::sync::Mutex<()>; 2],
    /// Jobs run on the main runtime's threads, so that a stuck one cannot hold up a worker's exit.
    runtime: Handle,
}

/// A closure that can be sent to a blocking thread.
pub trait Job<Context, T>: FnOnce(&mut Context) -> Result<T> + Send + 'static {}
impl<Context, T, F: FnOnce(&mut Context) -> Result<T> + Send + 'static> Job<Context, T> for F {}

impl Store {
    /// Reads from one snapshot.
    pub async fn read<T: Send + 'static>(&self, job: impl Job<Tx, T>) -> Result<T> {
        self.run(Queue::Read, TxEnd::Commit, job).await
    }

    /// As [`Self::read`], for a few rows by their ids. It is never queued behind lists and reports.
    pub async fn look_up<T: Send + 'static>(&self, job: impl Job<Tx, T>) -> Result<T> {
        self.run(Queue::Lookup, TxEnd::Commit, job).await
    }

    /// As [`Self::read`], for a job that goes at its client's pace.
    pub async fn export<T: Send + 'static>(&self, job: impl Job<Tx, T>) -> Result<T> {
        self.run(Queue::Export, TxEnd::Commit, job).await
    }

    /// As [`Self::read`], for the index alone: revocation waits on this.
    pub async fn follow<T: Send + 'static>(&self, job: impl Job<Tx, T>) -> Result<T> {
        self.run(Queue::Follow, TxEnd::Commit, job).await
    }

    /// Changes entities and the change log together. Such writes run one at a time, cluster-wide,
    /// so the job must be short.
    pub async fn write<T: Send + 'static>(
        &self,
        actor: &Actor,
        job: impl for<'a> Job<Write<'a>, T>,
    ) -> Result<T> {
        let options = WriteOptions {
            queue: Queue::Write,
            ending: TxEnd::Commit,
            yields: false,
        };
        self.write_with(actor, options, job).await
    }

    async fn write_with<T: Send + 'static>(
        &self,
        actor: &Actor,
        options: WriteOptions,
        job: impl for<'a> Job<Write<'a>, T>,
    ) -> Result<T> {
        let actor = actor.clone();
        let job = move |tx: &mut Tx| Write::run(tx, actor, options, job);

        let (value, has_logged) = self.run(options.queue, options.ending, job).await?;
        if has_logged {
            self.0.changed.send_replace(());
        }
        Ok(value)
    }

    /// Writes what the change log does not record: counts, leases, sign-ins and the like.
    /// On SQLite a revocation waits for it, so the job must be short.
    pub async fn write_unlogged<T: Send + 'static>(&self, job: impl Job<Tx, T>) -> Result<T> {
        self.run(Queue::Unlogged, TxEnd::Commit, job).await
    }

    /// The value goes by a channel, so that [`Self::execute`] is compiled once and not for each job.
    async fn run<T: Send + 'static>(
        &self,
        queue: Queue,
        ending: TxEnd,
        job: impl Job<Tx, T>,
    ) -> Result<T> {
        let (sender, value) = oneshot::channel();
        let job = move |tx: &mut Tx| job(tx).map(|value| drop(sender.send(value)));

        self.execute(queue, ending, Box::new(job)).await?;
        value.await.map_err(Error::internal)
    }

    async fn execute(&self, queue: Queue, ending: TxEnd, job: Box<dyn Job<Tx, ()>>) -> Result<()> {
        let Shared {
            timeouts,
            runtime,
            database,
            signals,
            ..
        } = &*self.0;
        let link = self.link();

        let waiting = (queue == Queue::Revoke).then(|| signals.raise(Signal::Revocation));
        let turn = link.turn(queue, timeouts.for_turn(queue)).await?;
        drop(waiting);

        let deadline = Arc::new(Deadline::new(timeouts.for_statement(queue), database));
        let thread = runtime.spawn_blocking({
            let (store, link, deadline) = (self.clone(), link.clone(), deadline.clone());
            move || {
                let _turn = turn;
                let mut tx = Tx::begin(store, link, deadline, queue)?;
                let outcome = job(&mut tx);
                tx.end(outcome, ending)
            }
        });

        // In a task of its own, the watch goes on when the caller's client has left.
        runtime
            .spawn(self.clone().watch(thread, deadline, link, queue))
            .await
            .map_err(Error::internal)?
    }

    fn link(&self) -> Arc<DatabaseLink> {
        self.0.link.read().clone()
    }

    /// Wakes when the change log may have grown. Wake-ups can be lost, so readers also poll.
    pub fn changed(&self) -> watch::Receiver<()> {
        self.0.changed.subscribe()
    }

    /// Whether other nodes may be using the database too.
    pub fn is_shared(&self) -> bool {
        matches!(self.0.database, Database::Postgres(_))
    }

    pub fn starts_apis_operations_only(&self) -> bool {
        self.0.operations_only
    }

    pub fn key_storage(&self) -> KeyStorage {
        self.0.vault.key_storage
    }

    /// A digest of `parts` that only holders of the master key can compute.
    pub fn keyed_digest(&self, parts: &[&[u8]]) -> crate::domain::secret::Digest {
        self.0.vault.keyed_digest(parts)
    }
}
