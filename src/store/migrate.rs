//! Brings a database up to this release's schema.

use anyhow::{Context, anyhow, ensure};
use diesel::backend::Backend;
use diesel::connection::SimpleConnection;
use diesel::migration::MigrationSource;
use diesel::prelude::*;
use diesel::sql_types::{Bool, Text};
use diesel_migrations::{EmbeddedMigrations, MigrationHarness, embed_migrations};

use super::Database;
use super::connection::{Begin, Db};
use super::integrity::check_server;
use super::scrub::hide_stored_url_paths;
use super::sql::sql;

const SQLITE: EmbeddedMigrations = embed_migrations!("migrations/sqlite");
const POSTGRES: EmbeddedMigrations = embed_migrations!("migrations/postgres");

/// Nodes that start together take turns. The number spells "keygate".
const TAKE_TURN: &str = "SET LOCAL client_min_messages = error; SELECT pg_advisory_xact_lock(x'6b657967617465'::bigint)";

impl Database {
    /// Blocks. Returns how many migrations it applied. It needs no master key.
    pub fn migrate(&self) -> anyhow::Result<usize> {
        let mut db = self.connect()?;
        db.begin(Begin::Maintenance)?;
        let applied = migrate(&mut db);
        db.finish(applied)
    }
}

/// Call this inside a write transaction: all migrations then apply or none does. With none to apply,
/// it needs no right but to read.
pub fn migrate(db: &mut Db) -> anyhow::Result<usize> {
    if db.is_postgres() {
        db.batch_execute(TAKE_TURN)?;
        check_encoding(db)?;
        check_server(db)?;
    }

    let applied = applied_versions(db)?;
    let count = match db {
        Db::Sqlite(db) => run_pending(db, SQLITE, &applied)?,
        Db::Postgres(db) => run_pending(db, POSTGRES, &applied)?,
    };

    if !applied.iter().any(|version| version == "0008") {
        hide_stored_url_paths(db)?;
    }
    Ok(count)
}

fn check_encoding(db: &mut Db) -> anyhow::Result<()> {
    let encoding: String = sql("SELECT current_setting('server_encoding')")
        .typed::<Text>()
        .get_result(db)?;
    ensure!(
        encoding == "UTF8",
        "its encoding is {encoding}, and keygate needs UTF8; make one with `createdb --encoding UTF8 --template template0`, \
        and move any data over with pg_dump"
    );
    Ok(())
}

/// diesel's own way to ask begins by creating the table, which takes an owner's rights.
fn applied_versions(db: &mut Db) -> anyhow::Result<Vec<String>> {
    let has_table = sql(if db.is_postgres() {
        "SELECT to_regclass('__diesel_schema_migrations') IS NOT NULL"
    } else {
        "SELECT EXISTS (SELECT 1 FROM sqlite_schema WHERE name = '__diesel_schema_migrations')"
    });
    if !has_table.typed::<Bool>().get_result::<bool>(db)? {
        return Ok(Vec::new());
    }

    Ok(sql("SELECT version FROM __diesel_schema_migrations")
        .typed::<Text>()
        .load(db)?)
}

fn run_pending<B: Backend>(
    db: &mut impl MigrationHarness<B>,
    source: EmbeddedMigrations,
    applied: &[String],
) -> anyhow::Result<usize> {
    let known = MigrationSource::<B>::migrations(&source).map_err(|error| anyhow!(error))?;
    for version in applied {
        ensure!(
            known
                .iter()
                .any(|migration| migration.name().version().to_string() == *version),
            "it was written by a newer release of keygate (it has the migration {version}); upgrade keygate to use it"
        );
    }

    if applied.len() == known.len() {
        return Ok(0);
    }

    let ran = db
        .run_pending_migrations(source)
        .map_err(|error| anyhow!(error));
    Ok(ran
        .context(
            "cannot migrate it; if this role may not change tables, run `keygate migrate` as their owner",
        )?
        .len())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::schema::SCHEMA_VERSION;

    #[test]
    fn the_schema_version_is_the_last_migrations() {
        let migrations = MigrationSource::<diesel::pg::Pg>::migrations(&POSTGRES).unwrap();
        let last = migrations
            .iter()
            .map(|migration| migration.name().version().to_string())
            .max();

        assert_eq!(last.as_deref(), Some(SCHEMA_VERSION));
    }
}
