//! Whether the database can be believed: a writable primary, wholly restored, and still this node's.

use diesel::prelude::*;
use diesel::sql_types::{Bool, Nullable, Text};

use super::connection::Db;
use super::record::Record;
use super::schema::{SCHEMA_VERSION, installation};
use super::sql::sql;
use super::{Store, Tx};
use crate::domain::registry::for_each_entity;
use crate::domain::{Error, Result};

/// A restore commits table by table, and gives each its primary key only once its rows are in.
/// One of data alone leaves the keys standing, so `pg_restore` is also looked for by name.
const SERVER_STATE: &str = "SELECT \
    pg_is_in_recovery() OR current_setting('default_transaction_read_only')::boolean, \
    EXISTS (SELECT FROM pg_stat_get_activity(NULL) WHERE application_name = 'pg_restore' \
        AND datid = (SELECT oid FROM pg_database WHERE datname = current_database())) \
    OR EXISTS (SELECT FROM unnest(string_to_array(";
const AFTER_TABLES: &str = ", ',')) AS name WHERE to_regclass(name) IS NOT NULL \
        AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = to_regclass(name) AND indisprimary)), \
    to_regclass('installation') IS NULL";

/// These must be whole too, besides the entities' own tables.
const OTHER_TABLES: [&str; 6] = [
    "__diesel_schema_migrations",
    "installation",
    "change_counter",
    "changes",
    "quota_counters",
    "receipts",
];

/// It reads through JSON, because a restored table may lack the column.
const STAMP: &str = "SELECT (SELECT max(version)::text FROM __diesel_schema_migrations), to_jsonb(installation) ->> 'key_check' FROM installation";

fn being_restored() -> Error {
    Error::unavailable("it is being restored, or a restore was left unfinished")
}

fn vital_tables() -> Vec<&'static str> {
    fn add<T: Record>(tables: &mut Vec<&'static str>) {
        tables.push(T::LISTING.table);
    }

    let mut tables = OTHER_TABLES.to_vec();
    for_each_entity!(add(&mut tables));
    tables
}

/// Fails on a standby, and during a restore. Returns whether the database is still without tables.
pub(super) fn check_server(db: &mut Db) -> Result<bool> {
    if !db.is_postgres() {
        return Ok(false);
    }

    let (is_read_only, is_restoring, is_empty): (bool, bool, bool) = sql(SERVER_STATE)
        .bind(vital_tables().join(","))
        .code(AFTER_TABLES)
        .typed::<(Bool, Bool, Bool)>()
        .get_result(db)?;
    if is_read_only {
        return Err(Error::unavailable(
            "the server is a standby, or is read-only",
        ));
    }
    if is_restoring {
        return Err(being_restored());
    }
    Ok(is_empty)
}

impl Store {
    pub(super) fn check_integrity(&self, db: &mut Db) -> Result<()> {
        if check_server(db)? {
            return Err(being_restored());
        }

        let key_check: Option<String> = if db.is_postgres() {
            let stamp = sql(STAMP).typed::<(Nullable<Text>, Nullable<Text>)>();
            let (version, key_check): (Option<String>, Option<String>) = stamp
                .get_result(db)
                .optional()?
                .ok_or_else(being_restored)?;
            key_check.filter(|_| version.as_deref() >= Some(SCHEMA_VERSION))
        } else {
            installation::table
                .select(installation::key_check)
                .first(db)?
        };

        if key_check != Some(self.0.vault.key_check()) {
            self.0.is_replaced.send_replace(true);
            return Err(Error::unavailable("it has been replaced"));
        }
        Ok(())
    }

    /// Resolves once the database has other data keys or an older schema than when it was opened.
    /// Only a new start can cure that.
    pub async fn replaced(&self) {
        drop(
            self.0
                .is_replaced
                .subscribe()
                .wait_for(|is_replaced| *is_replaced)
                .await,
        );
    }
}

impl Tx {
    /// Call this before reading anything that calls will be admitted by.
    pub fn check_integrity(&mut self) -> Result<()> {
        self.store.clone().check_integrity(self.db())
    }
}
