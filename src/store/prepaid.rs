//! Prepaid calls: the top-ups that must not count twice, and the use that travels in an export.

use diesel::prelude::*;

use super::schema::top_ups;
use super::{Tx, Write};
use crate::domain::Result;
use crate::domain::secret::Digest;
use crate::domain::subscription::Subscription;
use crate::domain::usage::{CounterId, PREPAID_COUNTER};

impl Tx {
    /// It includes the calls that nodes have reserved. It is `None` unless the quota is prepaid.
    pub fn prepaid_calls_used(&mut self, subscription: &Subscription) -> Result<Option<u64>> {
        let Some(window) = subscription.prepaid_window() else {
            return Ok(None);
        };

        let count = self
            .quota_count(counter_of(subscription))?
            .unwrap_or_default();
        Ok(Some(count.within(window).calls.unsigned_abs()))
    }

    pub(super) fn forget_top_ups_of(&mut self, serials: &[i64]) -> Result<()> {
        diesel::delete(top_ups::table.filter(top_ups::serial.eq_any(serials)))
            .execute(self.db())?;
        Ok(())
    }
}

impl Write<'_> {
    /// The higher of the two counts stands.
    pub fn restore_prepaid_calls_used(
        &mut self,
        subscription: &Subscription,
        used: u64,
    ) -> Result<()> {
        let bought = subscription.terms.limits.prepaid_calls();
        let Some((bought, window)) = bought.zip(subscription.prepaid_window()) else {
            return Ok(());
        };

        let used = i64::try_from(used).unwrap_or(i64::MAX).min(bought);
        self.raise_count(counter_of(subscription), window, used)
    }

    /// Notes a top-up. If its idempotency key has been used before, this returns the calls of that time instead.
    pub fn claim_top_up(
        &mut self,
        serial: i64,
        idempotency_key: &str,
        calls: i64,
    ) -> Result<Option<i64>> {
        let digest = Digest::of(idempotency_key.as_bytes()).0.to_vec();

        let earlier = top_ups::table
            .find((serial, &digest))
            .select(top_ups::calls)
            .first(self.db())
            .optional()?;
        if earlier.is_none() {
            let row = (
                top_ups::serial.eq(serial),
                top_ups::key_hash.eq(&digest),
                top_ups::calls.eq(calls),
            );
            diesel::insert_into(top_ups::table)
                .values(row)
                .execute(self.db())?;
        }
        Ok(earlier)
    }
}

fn counter_of(subscription: &Subscription) -> CounterId {
    CounterId::of_subscription(subscription.serial, PREPAID_COUNTER)
}
