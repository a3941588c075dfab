//! The part of each subscription that the gateway keeps in memory.

use diesel::prelude::*;

use super::Tx;
use super::record::{CHUNK, parsed};
use super::records::terms::TermsColumns;
use super::schema::subscriptions as s;
use super::vault::Vault;
use crate::domain::key::Grace;
use crate::domain::secret::Digest;
use crate::domain::state::State;
use crate::domain::subscription::Terms;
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
    pub terms: Option<Box<Terms>>,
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
    #[diesel(embed)]
    terms: TermsColumns,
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
            let Some(newest) = batch.last() else {
                return Ok(());
            };
            last = newest.serial;
            visit(batch);
        }
    }

    /// They come in the order of their serials.
    pub fn indexed_subscriptions_after(
        &mut self,
        serial: i64,
        limit: usize,
    ) -> Result<Vec<IndexedSubscription>> {
        let later = s::table
            .filter(s::serial.gt(serial))
            .order(s::serial)
            .limit(limit as i64);
        let rows = later
            .select(IndexedSubscriptionRow::as_select())
            .load(self.db())?;

        rows.into_iter()
            .map(|row| row.decode(self.vault()))
            .collect()
    }

    /// It counts the rows themselves, and does not trust the totals that triggers keep.
    pub fn count_subscription_rows(&mut self) -> Result<i64> {
        Ok(s::table.count().get_result(self.db())?)
    }

    /// Visits those that still exist, of the subscriptions with these folded ids.
    pub fn indexed_subscriptions(
        &mut self,
        folded_ids: &[String],
        mut visit: impl FnMut(IndexedSubscription),
    ) -> Result<()> {
        for chunk in folded_ids.chunks(CHUNK) {
            let wanted = s::table.filter(s::pk.eq_any(chunk)).order(s::serial);
            for row in wanted
                .select(IndexedSubscriptionRow::as_select())
                .load(self.db())?
            {
                visit(row.decode(self.vault())?);
            }
        }
        Ok(())
    }
}

impl IndexedSubscriptionRow {
    fn decode(self, vault: &Vault) -> Result<IndexedSubscription> {
        let terms = self.terms.decode()?;

        Ok(IndexedSubscription {
            serial: self.serial,
            id: self.id,
            name: self.name,
            user: self.user_id,
            product: self.product_pk,
            api: self.api_pk,
            state: parsed(&self.state)?,
            expiration: self.expires_at.map(Timestamp::from_micros),
            quota_origin: Timestamp::from_micros(self.started_at.unwrap_or(self.created_at)),
            digests: [
                vault.unblind(&self.primary_digest)?,
                vault.unblind(&self.secondary_digest)?,
            ],
            grace: [
                vault.grace(self.primary_grace_digest, self.primary_grace_ends_at)?,
                vault.grace(self.secondary_grace_digest, self.secondary_grace_ends_at)?,
            ],
            terms: (terms != Terms::default()).then(|| Box::new(terms)),
        })
    }
}
