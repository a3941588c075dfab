//! Writes that add to a count, made exactly once.
//!
//! When the link to the database breaks, nobody can tell whether the commit got through. So such a
//! write carries an idempotency key, and is sent again under the same one until it is confirmed.

use diesel::prelude::*;

use super::Tx;
use super::connection::on_either;
use super::schema::receipts;
use crate::clock;
use crate::domain::{Result, Timestamp};

#[derive(Clone, Copy)]
pub struct IdempotencyKey {
    sender: i64,
    number: i64,
}

/// One sender's idempotency keys. They must be used in the order they were issued.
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
    /// It is false if this idempotency key, or a later one, has been used before.
    pub(super) fn claim_once(
        &mut self,
        IdempotencyKey { sender, number }: IdempotencyKey,
    ) -> Result<bool> {
        let receipt = (
            receipts::last_number.eq(number),
            receipts::written_at.eq(clock::now().micros()),
        );
        let upsert = diesel::insert_into(receipts::table)
            .values((receipts::sender.eq(sender), receipt))
            .on_conflict(receipts::sender)
            .do_update()
            .set(receipt);
        let if_newer =
            diesel::query_dsl::methods::FilterDsl::filter(upsert, receipts::last_number.lt(number));

        Ok(on_either!(self.db(), |db| if_newer.execute(db))? == 1)
    }

    pub fn prune_receipts(&mut self, before: Timestamp) -> Result<usize> {
        let old = receipts::table.filter(receipts::written_at.lt(before.micros()));
        Ok(diesel::delete(old).execute(self.db())?)
    }
}
