//! When keys were last used: merging that from the journal, and reading it before it is merged.

use super::Tx;
use super::batch::{Batch, Journal, PART_ITEMS, ROWS, WITHOUT_GRACE, next_item};
use super::recent_key_use::{Decoded, Latest};
use super::sql::{Sql, sql};
use crate::domain::subscription::Subscription;
use crate::domain::usage::KeyUse;
use crate::domain::{Error, Result};

/// A use that is older than a slot's key is ignored, since it was a use of the slot's earlier key.
const UPDATE: &str = ") UPDATE subscriptions SET \
    primary_used_at = CASE WHEN first >= coalesce(primary_used_at, primary_created_at) THEN first ELSE primary_used_at END, \
    secondary_used_at = CASE WHEN second >= coalesce(secondary_used_at, secondary_created_at) THEN second ELSE secondary_used_at END, \
    last_used_at = CASE WHEN latest > coalesce(last_used_at, 0) THEN latest ELSE last_used_at END \
    FROM used WHERE serial = used.subscription";

impl Tx {
    /// Brings the subscriptions' last-used dates up to what the journal has. It writes nothing.
    pub fn add_recent_key_use<'a>(
        &mut self,
        subscriptions: impl IntoIterator<Item = &'a mut Subscription>,
    ) -> Result<()> {
        let entries = self.journal_entries(Journal::KeyUse)?;
        let link = self.link.clone();
        let decoded = link
            .recent_key_use
            .0
            .try_lock_for(self.store.0.timeouts.short);
        let mut decoded =
            decoded.ok_or_else(|| Error::unavailable("it is slow to give the journal"))?;

        // Once the oldest batches have been merged, what they said is in the table and takes memory for nothing.
        let oldest_stored = entries
            .iter()
            .map(|(_, time)| *time)
            .min()
            .unwrap_or(i64::MAX);
        if decoded
            .batches
            .iter()
            .any(|(_, time)| *time < oldest_stored)
        {
            *decoded = Decoded::default();
        }

        for entry @ (id, _) in entries {
            if !decoded.batches.contains(&entry) {
                self.read_key_use(id, &mut decoded.latest)?;
                decoded.batches.insert(entry);
            }
        }

        for subscription in subscriptions {
            if let Some(used) = decoded.latest.get(subscription.serial) {
                subscription.record_use(&used);
            }
        }
        Ok(())
    }

    fn read_key_use(&mut self, batch: i64, latest: &mut Latest) -> Result<()> {
        let (layout, batch) = self.journal_batch(batch)?;
        let rest = &mut batch.as_slice();

        while !rest.is_empty() {
            let used = if layout == WITHOUT_GRACE {
                let ((serial, primary, secondary), _) = next_item(rest)?;
                KeyUse {
                    serial,
                    primary,
                    secondary,
                    in_grace: None,
                }
            } else {
                next_item(rest)?.0
            };
            latest.add(&used);
        }
        Ok(())
    }

    pub(super) fn sum_up_key_use(&mut self, batches: &[i64]) -> Result<Vec<Batch>> {
        let mut latest = Latest::default();
        for id in batches {
            self.read_key_use(*id, &mut latest)?;
        }

        let latest = latest.into_sorted();
        Ok(latest.chunks(PART_ITEMS).map(Batch::from_iter).collect())
    }

    pub(super) fn apply_key_use(&mut self, mut part: &[u8]) -> Result<()> {
        let mut uses = Vec::new();
        while !part.is_empty() {
            uses.push(next_item::<KeyUse>(&mut part)?.0);
        }

        for chunk in uses.chunks(ROWS) {
            let rows = chunk.iter().map(|used| {
                Sql::tuple([
                    Some(used.serial),
                    used.primary,
                    used.secondary,
                    used.latest(),
                ])
            });
            let update = sql("WITH used (subscription, first, second, latest) AS (VALUES ")
                .append(Sql::join(rows, ", "));
            self.execute_rows(update.code(UPDATE), chunk.len())?;
        }
        Ok(())
    }
}
