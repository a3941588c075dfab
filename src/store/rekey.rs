//! Replacing the data keys: every secret and digest is encrypted again, in one transaction.
//!
//! A node that is still running can write nothing under the old keys: it checks them in each write, and stops.

use diesel::connection::SimpleConnection;
use diesel::prelude::*;
use diesel::sql_types::{Binary, Nullable, Text};

use super::connection::{Begin, Db};
use super::schema::{installation, sign_ins};
use super::sql::{Sql, sql};
use super::transaction::lock_log;
use super::vault::Vault;
use super::{MasterKey, Store};
use crate::domain::Result;

/// Every encrypted column, by table. Those that end in `_sealed` are sealed, and the others blinded.
const ENCRYPTED: [(&str, &[&str]); 12] = [
    ("apis", &["service_url_sealed"]),
    ("backends", &["definition_sealed"]),
    ("certificates", &["data_sealed"]),
    ("policy_fragments", &["value_sealed"]),
    ("policies", &["text_sealed"]),
    ("named_values", &["value_sealed"]),
    (
        "subscriptions",
        &[
            "primary_sealed",
            "primary_digest",
            "primary_grace_digest",
            "secondary_sealed",
            "secondary_digest",
            "secondary_grace_digest",
        ],
    ),
    ("tokens", &["digest"]),
    (
        "webhooks",
        &["url_sealed", "client_state_sealed", "secret_sealed"],
    ),
    ("push_targets", &["url_sealed", "secret_sealed"]),
    ("deliveries", &["message_sealed"]),
    ("mails", &["message_sealed"]),
];

impl Store {
    /// Blocks. The new keys are put under `master_key`, and this store cannot be used afterwards.
    pub fn replace_data_keys(self, master_key: &MasterKey) -> anyhow::Result<()> {
        let mut db = self.0.database.connect()?;
        db.begin(Begin::Maintenance)?;
        let replaced = self.encrypt_again(&mut db, master_key);
        db.finish(replaced)?;

        if !db.is_postgres() {
            // The file's free pages still hold what the old keys open.
            db.batch_execute("VACUUM; PRAGMA wal_checkpoint(TRUNCATE)")?;
        }
        Ok(())
    }

    fn encrypt_again(&self, db: &mut Db, master_key: &MasterKey) -> anyhow::Result<()> {
        lock_log(db)?;
        self.check_integrity(db)?;

        let old = &self.0.vault;
        let new = Vault::new(old.data_keys().successor()?, old.key_storage);
        for (table, columns) in ENCRYPTED {
            for column in columns {
                encrypt_column(db, table, column, old, &new)?;
            }
        }

        // Whoever had the old keys could have made a sign-in.
        diesel::delete(sign_ins::table).execute(db)?;
        let keys = (
            installation::sealed_data_keys.eq(master_key.wrap(new.data_keys())?),
            installation::key_check.eq(new.key_check()),
        );
        diesel::update(installation::table).set(keys).execute(db)?;
        Ok(())
    }
}

fn encrypt_column(
    db: &mut Db,
    table: &'static str,
    column: &'static str,
    old: &Vault,
    new: &Vault,
) -> Result<()> {
    let mut last = String::new();
    loop {
        let page = sql("SELECT pk, ")
            .code(column)
            .code(" FROM ")
            .code(table)
            .code(" WHERE pk > ")
            .bind(last);
        let page: Vec<(String, Option<Vec<u8>>)> = page
            .code(" ORDER BY pk LIMIT 500")
            .typed::<(Text, Nullable<Binary>)>()
            .load(db)?;
        let Some((last_pk, _)) = page.last() else {
            return Ok(());
        };
        last = last_pk.clone();

        let mut rows = Vec::new();
        for (pk, stored) in page {
            let Some(stored) = stored else { continue };
            let encrypted = if column.ends_with("_sealed") {
                new.seal(&pk, old.unseal(&pk, &stored)?.expose())?
            } else {
                new.blind(&old.unblind(&stored)?)
            };
            rows.push(sql("(").bind(pk).code(", ").bind(encrypted).code(")"));
        }

        if !rows.is_empty() {
            let fresh =
                sql("WITH fresh (row_pk, encrypted) AS (VALUES ").append(Sql::join(rows, ", "));
            fresh
                .code(") UPDATE ")
                .code(table)
                .code(" SET ")
                .code(column)
                .code(" = encrypted FROM fresh WHERE pk = row_pk")
                .execute(db)?;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::migrate::migrate;

    #[test]
    fn every_encrypted_column_is_listed() {
        let mut db = Db::Sqlite(SqliteConnection::establish(":memory:").unwrap());
        migrate(&mut db).unwrap();
        let columns = sql(
            "SELECT t.name || '.' || c.name FROM sqlite_schema t, pragma_table_info(t.name) c WHERE t.type = 'table' \
            AND t.name <> 'sign_ins' AND (c.name LIKE '%sealed' OR c.name LIKE '%digest') ORDER BY 1",
        );

        let mut listed: Vec<String> = ENCRYPTED
            .iter()
            .flat_map(|(table, columns)| {
                columns
                    .iter()
                    .map(move |column| format!("{table}.{column}"))
            })
            .collect();
        listed.sort();

        assert_eq!(
            columns.typed::<Text>().load::<String>(&mut db).unwrap(),
            listed
        );
    }
}
