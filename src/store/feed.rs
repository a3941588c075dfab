//! The part of each subscription that the gateway keeps in memory.

use diesel::prelude::*;
use diesel::sql_types::Bool;

use super::Tx;
use super::record::{CHUNK, parsed};
use super::schema::subscriptions as s;
use super::sql::{Sql, sql};
use crate::domain::key::Grace;
use crate::domain::secret::Digest;
use crate::domain::state::State;
use crate::domain::{Result, Timestamp};

const LOAD_BATCH: usize = 10_000;

/// The product and the API are folded ids.
pub struct IndexedSubscription {
    pub serial: i64,
    pub id: String,
    pub name: Option<String>,
    pub user: Option<String>,
    pub product: Option<String>,
    pub api: Option<String>,
    pub state: State,
    pub expiration: Option<Timestamp>,
    pub quota_origin: Timestamp,
    pub digests: [Digest; 2],
    pub grace: [Option<Grace>; 2],
}

#[derive(Queryable, Selectable)]
#[diesel(table_name = s)]
struct IndexedSubscriptionRow {
    serial: i64,
    id: String,
    name: Option<String>,
    user_id: Option<String>,
    product_pk: Option<String>,
    api_pk: Option<String>,
    state: String,
    created_at: i64,
    started_at: Option<i64>,
    expires_at: Option<i64>,
    primary_digest: Vec<u8>,
    primary_grace_digest: Option<Vec<u8>>,
    primary_grace_ends_at: Option<i64>,
    secondary_digest: Vec<u8>,
    secondary_grace_digest: Option<Vec<u8>>,
    secondary_grace_ends_at: Option<i64>,
}

impl Tx {
    /// Visits every subscription, a batch at a time.
    pub fn all_indexed_subscriptions(
        &mut self,
        mut visit: impl FnMut(Vec<IndexedSubscription>),
    ) -> Result<()> {
        let mut last = 0;
        loop {
            let batch = self.indexed_subscriptions_after(last, LOAD_BATCH)?;
            let Some(final_holder) = batch.last() else {
                return Ok(());
            };
            last = final_holder.serial;
            visit(batch);
        }
    }

    /// In the order of their serials.
    pub fn indexed_subscriptions_after(
        &mut self,
        serial: i64,
        limit: usize,
    ) -> Result<Vec<IndexedSubscription>> {
        self.indexed_subscriptions_where(sql("serial > ").bind(serial), limit)
    }

    /// From the rows themselves, and not from the totals that triggers keep.
    pub fn count_subscription_rows(&mut self) -> Result<i64> {
        Ok(s::table.count().get_result(self.db())?)
    }

    /// Visits those that still exist, of the subscriptions with these folded ids.
    pub fn indexed_subscriptions(
        &mut self,
        keys: &[String],
        mut visit: impl FnMut(IndexedSubscription),
    ) -> Result<()> {
        for chunk in keys.chunks(CHUNK) {
            self.indexed_subscriptions_where(
                sql("pk IN ").append(Sql::tuple(chunk.iter().cloned())),
                CHUNK,
            )?
            .into_iter()
            .for_each(&mut visit);
        }
        Ok(())
    }

    fn indexed_subscriptions_where(
        &mut self,
        condition: Sql,
        limit: usize,
    ) -> Result<Vec<IndexedSubscription>> {
        let matching = s::table
            .select(IndexedSubscriptionRow::as_select())
            .filter(condition.typed::<Bool>());
        let rows: Vec<IndexedSubscriptionRow> = matching
            .order(s::serial)
            .limit(limit as i64)
            .load(self.db())?;
        let vault = self.vault();
        let holder = |row: IndexedSubscriptionRow| {
            Ok(IndexedSubscription {
                serial: row.serial,
                id: row.id,
                name: row.name,
                user: row.user_id,
                product: row.product_pk,
                api: row.api_pk,
                state: parsed(&row.state)?,
                expiration: row.expires_at.map(Timestamp::from_micros),
                quota_origin: Timestamp::from_micros(row.started_at.unwrap_or(row.created_at)),
                digests: [
                    vault.unblind(&row.primary_digest)?,
                    vault.unblind(&row.secondary_digest)?,
                ],
                grace: [
                    vault.grace(row.primary_grace_digest, row.primary_grace_ends_at)?,
                    vault.grace(row.secondary_grace_digest, row.secondary_grace_ends_at)?,
                ],
            })
        };
        rows.into_iter().map(holder).collect()
    }
}
