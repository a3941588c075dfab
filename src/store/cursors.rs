//! How far each lasting reader of the change log has come.

use std::collections::HashMap;

use diesel::prelude::*;

use super::Tx;
use super::schema::cursors;
use super::sql::{Sql, Value, sql};
use crate::domain::Result;

impl Tx {
    pub fn cursors(&mut self) -> Result<HashMap<String, i64>> {
        Ok(cursors::table
            .load::<(String, i64)>(self.db())?
            .into_iter()
            .collect())
    }

    pub fn set_cursor(&mut self, reader: &str, seq: i64) -> Result<()> {
        let row = Sql::tuple([Value::from(reader), seq.into()]);
        sql("INSERT INTO cursors VALUES ")
            .append(row)
            .code(" ON CONFLICT (reader) DO UPDATE SET seq = excluded.seq")
            .execute_cached(self.db())?;
        Ok(())
    }

    pub fn drop_cursor(&mut self, reader: &str) -> Result<()> {
        diesel::delete(cursors::table.find(reader)).execute(self.db())?;
        Ok(())
    }
}
