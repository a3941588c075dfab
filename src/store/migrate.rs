//! Brings a database up to this release's schema.

use anyhow::{anyhow, ensure};
use diesel::backend::Backend;
use diesel::connection::SimpleConnection;
use diesel::migration::MigrationSource;
use diesel_migrations::{EmbeddedMigrations, MigrationHarness, embed_migrations};

use super::connection::Db;

const SQLITE: EmbeddedMigrations = embed_migrations!("migrations/sqlite");
const POSTGRES: EmbeddedMigrations = embed_migrations!("migrations/postgres");

/// Call inside a write transaction: all migrations then apply or none does.
pub fn migrate(db: &mut Db) -> anyhow::Result<()> {
    match db {
        Db::Sqlite(db) => run(db, SQLITE),
        Db::Postgres(db) => {
            // Nodes that start together take turns. The number spells "keygate".
            db.batch_execute("SET LOCAL client_min_messages = error; SELECT pg_advisory_xact_lock(x'6b657967617465'::bigint)")?;
            run(db, POSTGRES)
        }
    }
}

fn run<B: Backend>(db: &mut impl MigrationHarness<B>, source: EmbeddedMigrations) -> anyhow::Result<()> {
    let known = MigrationSource::<B>::migrations(&source).map_err(|error| anyhow!(error))?;
    for applied in db.applied_migrations().map_err(|error| anyhow!(error))? {
        ensure!(
            known.iter().any(|migration| migration.name().version() == applied),
            "it was written by a newer release of keygate (it has the migration {applied}); upgrade keygate to use it"
        );
    }
    db.run_pending_migrations(source).map_err(|error| anyhow!(error))?;
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn names<B: Backend>(source: &EmbeddedMigrations) -> Vec<String> {
        let migrations = MigrationSource::<B>::migrations(source).unwrap();
        migrations.iter().map(|migration| migration.name().to_string()).collect()
    }

    #[test]
    fn both_databases_have_the_same_migrations() {
        assert_eq!(names::<diesel::sqlite::Sqlite>(&SQLITE), names::<diesel::pg::Pg>(&POSTGRES));
    }
}
