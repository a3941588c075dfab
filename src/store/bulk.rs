//! Writes of many rows, which may hold the change log's lock for minutes.

use std::sync::atomic::Ordering::Relaxed;

use diesel::connection::SimpleConnection;
use diesel::prelude::*;
use diesel::sql_types::Bool;

use super::sql::sql;
use super::{Tx, Write};
use crate::domain::Result;

/// The advisory lock is only a sign for other nodes. Its number spells "bulk".
const BEGIN_ON_POSTGRES: &str =
    "SET LOCAL enable_seqscan = off; SET LOCAL jit = off; SELECT pg_advisory_xact_lock(x'62756c6b'::bigint)";
const IS_RUNNING_ON_POSTGRES: &str = "SELECT EXISTS (SELECT FROM pg_locks JOIN pg_database d ON d.oid = database \
    WHERE locktype = 'advisory' AND classid = 0 AND objid = x'62756c6b'::bigint AND datname = current_database())";

impl Write<'_> {
    pub fn in_bulk<T>(&mut self, job: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.is_postgres() {
            self.db().batch_execute(BEGIN_ON_POSTGRES)?;
            let value = job(self)?;
            // Or it would plan the next queries for empty tables.
            self.db().batch_execute("ANALYZE subscriptions, users")?;
            return Ok(value);
        }
        self.db().batch_execute("PRAGMA cache_size = -262144")?;
        self.store.0.is_in_bulk.store(true, Relaxed);
        let outcome = job(self);
        self.store.0.is_in_bulk.store(false, Relaxed);
        let shrunk = self.db().batch_execute("PRAGMA cache_size = -2000");
        outcome.and_then(|value| Ok(shrunk.map(|()| value)?))
    }
}

impl Tx {
    pub(super) fn is_bulk_write_running(&mut self) -> Result<bool> {
        if self.is_postgres() {
            return Ok(sql(IS_RUNNING_ON_POSTGRES).typed::<Bool>().get_result(self.db())?);
        }
        Ok(self.store.0.is_in_bulk.load(Relaxed))
    }
}
