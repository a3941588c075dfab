//! How far each lasting reader of the change log has come.

use std::collections::HashMap;

use diesel::prelude::*;

use super::Tx;
use super::connection::on_either;
use super::schema::cursors;
use crate::domain::Result;

impl Tx {
    pub fn cursors(&mut self) -> Result<HashMap<String, i64>> {
        Ok(cursors::table
            .load::<(String, i64)>(self.db())?
            .into_iter()
            .collect())
    }

    pub fn set_cursor(&mut self, reader: &str, seq: i64) -> Result<()> {
        let upsert = diesel::insert_into(cursors::table)
            .values((cursors::reader.eq(reader), cursors::seq.eq(seq)))
            .on_conflict(cursors::reader)
            .do_update()
            .set(cursors::seq.eq(seq));

        on_either!(self.db(), |db| upsert.execute(db))?;
        Ok(())
    }

    pub fn drop_cursor(&mut self, reader: &str) -> Result<()> {
        diesel::delete(cursors::table.find(reader)).execute(self.db())?;
        Ok(())
    }
}
