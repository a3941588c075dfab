//! The store's handle, and what all of its jobs share.

use std::sync::Arc;

use parking_lot::RwLock;
use tokio::runtime::Handle;
use tokio::sync::watch;

use super::batch::Journal;
use super::connection::Database;
use super::deadline::StoreTimeouts;
use super::link::DatabaseLink;
use super::signals::LocalSignals;
use super::vault::Vault;
use crate::domain::key::KeyStorage;
use crate::domain::secret::Digest;

#[derive(Clone)]
pub struct Store(pub(super) Arc<Shared>);

pub(super) struct Shared {
    pub database: Database,
    pub vault: Vault,
    pub timeouts: StoreTimeouts,
    pub operations_only: bool,
    /// It is replaced whole when PostgreSQL stops answering.
    pub link: RwLock<Arc<DatabaseLink>>,
    pub changed: watch::Sender<()>,
    pub is_replaced: watch::Sender<bool>,
    pub signals: LocalSignals,
    /// There is one for each kind of journal.
    pub merging: [tokio::sync::Mutex<()>; Journal::ALL.len()],
    /// Jobs run on the main runtime's threads, so that a stuck one cannot hold up a worker's exit.
    pub runtime: Handle,
}

impl Store {
    pub(super) fn link(&self) -> Arc<DatabaseLink> {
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
    pub fn keyed_digest(&self, parts: &[&[u8]]) -> Digest {
        self.0.vault.keyed_digest(parts)
    }
}
