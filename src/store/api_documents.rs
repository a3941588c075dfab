//! The OpenAPI documents that APIs were imported from. They are too large to load with each API.

use diesel::prelude::*;
use serde_json::Value;

use super::Tx;
use super::record::{from_json, to_json};
use super::schema::api_documents as d;
use crate::domain::{Id, Identifier, Result};

impl Tx {
    pub fn api_document(&mut self, api: &Id) -> Result<Option<Value>> {
        let wanted = d::table.find(api.folded_id()).select(d::document);
        let text: Option<String> = wanted.first(self.db()).optional()?;

        text.as_deref().map(from_json).transpose()
    }

    pub fn set_api_document(&mut self, api: &Id, document: &Value) -> Result<()> {
        self.remove_api_document(api)?;

        let row = (
            d::api_pk.eq(api.folded_id()),
            d::document.eq(to_json(document)?),
        );
        diesel::insert_into(d::table)
            .values(row)
            .execute(self.db())?;
        Ok(())
    }

    pub fn remove_api_document(&mut self, api: &Id) -> Result<()> {
        diesel::delete(d::table.find(api.folded_id())).execute(self.db())?;
        Ok(())
    }
}
