//! Writes that add to a count, made exactly once.
//!
//! When the link to the database breaks, nobody can tell whether the commit got through. So such a
//! write carries an idempotency key, and is sent again under the same one until it is confirmed.

use diesel::prelude::*;

use super::Tx;
use super::schema::receipts;
use super::sql::{Sql, sql};
use crate::clock;
use crate::domain::{Result, Timestamp};

#[derive(Clone, Copy)]
pub struct IdempotencyKey {
    sender: i64,
    number: i64,
}

/// One sender's idempotency keys. They must be redeemed in the order they were issued.
pub struct IdempotencyKeys(IdempotencyKey);

impl Default for IdempotencyKeys {
    fn default() -> Self {
        Self(IdempotencyKey {
            sender: rand::random(),
            number: 0,
        })
    }
}

impl IdempotencyKeys {
    pub fn issue(&mut self) -> IdempotencyKey {
        self.0.number += 1;
        self.0
    }
}

impl Tx {
    /// False if this idempotency key, or a later one, was redeemed before.
    pub(super) fn claim_once(
        &mut self,
        IdempotencyKey { sender, number }: IdempotencyKey,
    ) -> Result<bool> {
        let receipt = Sql::tuple([sender, number, clock::now().micros()]);
        let upsert = sql("INSERT INTO receipts VALUES ").append(receipt).code(
            " ON CONFLICT (sender) DO UPDATE SET last_number = excluded.last_number, written_at = excluded.written_at \
            WHERE receipts.last_number < excluded.last_number",
        );
        Ok(upsert.execute(self.db())? == 1)
    }

    pub fn prune_receipts(&mut self, before: Timestamp) -> Result<usize> {
        let old = receipts::table.filter(receipts::written_at.lt(before.micros()));
        Ok(diesel::delete(old).execute(self.db())?)
    }
}
