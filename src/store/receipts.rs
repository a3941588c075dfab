//! Writes that add to a count, made exactly once.
//!
//! When the link to the database breaks, nobody can tell whether the commit got through. So such a
//! write carries a ticket, and is sent again under the same one until it is confirmed.

use diesel::prelude::*;

use super::Tx;
use super::schema::receipts;
use super::sql::{Sql, sql};
use crate::clock;
use crate::domain::{Result, Timestamp};

#[derive(Clone, Copy)]
pub struct Ticket {
    sender: i64,
    number: i64,
}

/// One sender's tickets. They must be redeemed in the order they were issued.
pub struct Tickets(Ticket);

impl Default for Tickets {
    fn default() -> Self {
        Self(Ticket {
            sender: rand::random(),
            number: 0,
        })
    }
}

impl Tickets {
    pub fn issue(&mut self) -> Ticket {
        self.0.number += 1;
        self.0
    }
}

impl Tx {
    /// False if this ticket, or a later one, was redeemed before.
    pub(super) fn redeem(&mut self, Ticket { sender, number }: Ticket) -> Result<bool> {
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
