//! What a job is handed: a transaction, or one that also appends to the change log.

use std::ops::{Deref, DerefMut};

use diesel::connection::SimpleConnection;
use diesel::prelude::*;
use r2d2::PooledConnection;

use super::connection::{Begin, Db};
use super::schema::change_counter;
use super::vault::Vault;
use super::{Database, Store};
use crate::clock;
use crate::domain::key::KeyStorage;
use crate::domain::secret::Digest;
use crate::domain::{Actor, Result, Timestamp};

pub struct Tx {
    db: PooledConnection<Database>,
    pub(super) store: Store,
}

impl Tx {
    pub(super) fn run<T>(
        db: PooledConnection<Database>,
        store: Store,
        begin: Begin,
        job: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let mut tx = Self { db, store };
        tx.db.begin(begin)?;
        let outcome = job(&mut tx);
        if matches!(begin, Begin::Rehearsal) {
            tx.db.roll_back();
            return outcome;
        }
        tx.db.finish(outcome)
    }

    pub(super) fn db(&mut self) -> &mut Db {
        &mut self.db
    }

    pub(super) fn is_postgres(&self) -> bool {
        self.db.is_postgres()
    }

    pub(super) fn vault(&self) -> &Vault {
        &self.store.0.vault
    }

    pub fn keyed_digest(&self, parts: &[&[u8]]) -> Digest {
        self.store.keyed_digest(parts)
    }

    pub fn key_storage(&self) -> KeyStorage {
        self.store.key_storage()
    }

    /// Waits until no other logged write is running, and keeps them out until the commit.
    /// Returns the number of the last change.
    pub(super) fn lock_log(&mut self) -> Result<i64> {
        let last_seq = change_counter::table.select(change_counter::last_seq);
        Ok(match self.db() {
            Db::Postgres(db) => last_seq.for_update().first(db)?,
            Db::Sqlite(db) => last_seq.first(db)?,
        })
    }
}

pub struct Write<'a> {
    tx: &'a mut Tx,
    last_seq: i64,
    pub actor: Actor,
    /// Read after the lock was taken, so times follow commit order too.
    pub now: Timestamp,
}

impl Write<'_> {
    /// Also returns whether anything was logged.
    pub(super) fn run<T>(
        tx: &mut Tx,
        actor: Actor,
        job: impl FnOnce(&mut Write<'_>) -> Result<T>,
    ) -> Result<(T, bool)> {
        let first_seq = tx.lock_log()?;
        let mut write = Write { tx, last_seq: first_seq, actor, now: clock::now() };
        let value = job(&mut write)?;
        let last_seq = write.last_seq;
        if last_seq > first_seq {
            diesel::update(change_counter::table)
                .set(change_counter::last_seq.eq(last_seq))
                .execute(tx.db())?;
            if let Db::Postgres(db) = tx.db() {
                db.batch_execute("NOTIFY keygate_changes")?;
            }
        }
        Ok((value, last_seq > first_seq))
    }

    /// The number that the next change will get.
    pub fn next_seq(&self) -> i64 {
        self.last_seq + 1
    }

    pub(super) fn take_seq(&mut self) -> i64 {
        self.last_seq += 1;
        self.last_seq
    }
}

impl Deref for Write<'_> {
    type Target = Tx;

    fn deref(&self) -> &Tx {
        self.tx
    }
}

impl DerefMut for Write<'_> {
    fn deref_mut(&mut self) -> &mut Tx {
        self.tx
    }
}
