//! Usage and last-used times on their way to their tables.
//!
//! With many keys in use, updating a row for each every few seconds would cost more than the calls
//! did. So a node stores each batch as one row, and batches are merged into the tables now and
//! then, and before anything reads them.

use diesel::prelude::*;
use foldhash::{HashMap, HashMapExt};
use serde::{Deserialize, Serialize};

use super::schema::journal;
use super::sql::{Sql, Value, sql};
use super::{Store, Ticket, Tx};
use crate::domain::time::micros;
use crate::domain::usage::{BUCKET, Calls, KeyUse, Tally, UsageKey};
use crate::domain::{Error, Result, Timestamp};

/// Rows per statement. Statements of this size are prepared once and reused.
const ROWS: usize = 64;
/// Batches per transaction, which bounds the time that other writers wait.
const MERGE_BATCHES: i64 = 80;

/// An earlier layout of usage: `(UsageKey, Tally)` pairs.
const USAGE_AS_TALLIES: &str = "usage.1";

#[derive(Clone, Copy, PartialEq)]
pub enum Journal {
    /// Holds `(UsageKey, Calls)` pairs.
    Usage,
    /// Holds [`KeyUse`]s.
    KeyUse,
}

impl Journal {
    pub const BOTH: [Self; 2] = [Self::Usage, Self::KeyUse];

    /// A new layout needs a new name, since an upgrade may find batches of the old one.
    fn name(self) -> &'static str {
        match self {
            Self::Usage => "usage.2",
            Self::KeyUse => "key-use.1",
        }
    }

    fn names_of_all_layouts(self) -> Vec<&'static str> {
        [self.name()].into_iter().chain((self == Self::Usage).then_some(USAGE_AS_TALLIES)).collect()
    }
}

/// Items in postcard's encoding, one after another.
#[derive(Clone, Default)]
pub struct Batch(Vec<u8>);

impl Batch {
    pub fn push(&mut self, item: &impl Serialize) {
        // Encoding these types into a vector cannot fail.
        drop(postcard::serialize_with_flavor(item, self));
    }

    /// Keeps as much memory as it has just needed, since fresh memory costs the kernel a clearing.
    pub fn emptied(mut self) -> Self {
        self.0.shrink_to(2 * self.size());
        self.0.clear();
        self
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn size(&self) -> usize {
        self.0.len()
    }
}

impl postcard::ser_flavors::Flavor for &mut Batch {
    type Output = ();

    fn try_extend(&mut self, bytes: &[u8]) -> postcard::Result<()> {
        self.0.extend_from_slice(bytes);
        Ok(())
    }

    fn try_push(&mut self, byte: u8) -> postcard::Result<()> {
        self.0.push(byte);
        Ok(())
    }

    fn finalize(self) -> postcard::Result<()> {
        Ok(())
    }
}

/// Splits the next item off a batch, and also returns its bytes.
fn next_item<'a, T: Deserialize<'a>>(rest: &mut &'a [u8]) -> Result<(T, &'a [u8])> {
    let (item, after) = postcard::take_from_bytes(rest).map_err(Error::internal)?;
    let (encoded, _) = rest.split_at(rest.len() - after.len());
    *rest = after;
    Ok((item, encoded))
}

impl Store {
    /// Merges the batches stored so far, if the oldest was stored by `due`. Where that would mean
    /// waiting for an import to end, it leaves them.
    pub async fn merge_journal(&self, kind: Journal, due: Timestamp) -> Result<()> {
        let mergeable = self.read(move |tx: &mut Tx| {
            let of_kind =
                journal::table.filter(journal::kind.eq_any(kind.names_of_all_layouts())).order(journal::id);
            let waiting = of_kind.select(journal::written_at).load::<i64>(tx.db())?;
            let is_due = waiting.first().is_some_and(|oldest| *oldest <= due.micros());
            let shares_lock = kind == Journal::KeyUse || !tx.is_postgres();
            Ok(if !is_due || shares_lock && tx.is_bulk_write_running()? { 0 } else { waiting.len() })
        });
        for _ in 0..mergeable.await?.div_ceil(MERGE_BATCHES as usize) {
            self.keep(move |tx: &mut Tx| tx.merge_some(kind)).await?;
        }
        Ok(())
    }
}

impl Tx {
    pub fn store_batch(
        &mut self,
        ticket: Ticket,
        kind: Journal,
        batch: &Batch,
        now: Timestamp,
    ) -> Result<()> {
        if !self.redeem(ticket)? {
            return Ok(());
        }
        let row = (
            journal::kind.eq(kind.name()),
            journal::written_at.eq(now.micros()),
            journal::batch.eq(&batch.0),
        );
        diesel::insert_into(journal::table).values(row).execute(self.db())?;
        Ok(())
    }

    fn merge_some(&mut self, kind: Journal) -> Result<()> {
        match kind {
            // A write of a subscription stores its whole row, and must not undo this.
            Journal::KeyUse => drop(self.lock_log()?),
            Journal::Usage => self.lock_usage()?,
        }
        let oldest = journal::table
            .filter(journal::kind.eq_any(kind.names_of_all_layouts()))
            .order(journal::id)
            .limit(MERGE_BATCHES);
        let ids: Vec<i64> = oldest.select(journal::id).load(self.db())?;
        match kind {
            Journal::Usage => self.merge_usage(&ids),
            Journal::KeyUse => self.merge_key_use(&ids),
        }
    }

    /// Visits and deletes batches, with one in memory at a time. `read` is told the layout's name,
    /// and takes one item off the front.
    fn consume(&mut self, ids: &[i64], mut read: impl FnMut(&str, &mut &[u8]) -> Result<()>) -> Result<()> {
        for id in ids {
            let (layout, batch): (String, Vec<u8>) =
                journal::table.find(id).select((journal::kind, journal::batch)).first(self.db())?;
            let mut rest = batch.as_slice();
            while !rest.is_empty() {
                read(&layout, &mut rest)?;
            }
            diesel::delete(journal::table.find(id)).execute(self.db())?;
        }
        Ok(())
    }

    fn merge_usage(&mut self, ids: &[i64]) -> Result<()> {
        let mut by_encoded_key = HashMap::<Box<[u8]>, Tally>::new();
        self.consume(ids, |layout, rest| {
            let (_, key) = next_item::<UsageKey<'_>>(rest)?;
            let tally: Tally = match layout {
                USAGE_AS_TALLIES => next_item(rest)?.0,
                _ => next_item::<Calls>(rest)?.0.into(),
            };
            match by_encoded_key.get_mut(key) {
                Some(total) => total.add(&tally),
                None => drop(by_encoded_key.insert(key.into(), tally)),
            }
            Ok(())
        })?;
        let totals = by_encoded_key.iter().map(|(key, tally)| Ok((next_item(&mut &**key)?.0, tally)));
        let mut totals: Vec<(UsageKey<'_>, &Tally)> = totals.collect::<Result<_>>()?;
        totals.sort_unstable_by_key(|(key, _)| *key);
        for chunk in totals.chunks(ROWS) {
            let rows = Sql::join(chunk.iter().map(|(key, tally)| usage_row(key, tally)), ", ");
            self.execute_rows(super::reports::add_to_usage(sql("VALUES ").append(rows)), chunk.len())?;
        }
        Ok(())
    }

    fn merge_key_use(&mut self, ids: &[i64]) -> Result<()> {
        let mut latest = HashMap::<i64, KeyUse>::new();
        self.consume(ids, |_, rest| {
            let (used, _) = next_item::<KeyUse>(rest)?;
            let known = latest.entry(used.serial).or_insert(used);
            (known.primary, known.secondary) =
                (known.primary.max(used.primary), known.secondary.max(used.secondary));
            Ok(())
        })?;
        let mut latest: Vec<_> = latest.into_values().collect();
        latest.sort_unstable_by_key(|used| used.serial);
        for chunk in latest.chunks(ROWS) {
            let rows = chunk.iter().map(|used| Sql::tuple([Some(used.serial), used.primary, used.secondary]));
            // A use from before the key was made was of the key that it replaced.
            let update = sql("WITH used (subscription, first, second) AS (VALUES ").append(Sql::join(rows, ", ")).code(
                ") UPDATE subscriptions SET \
                primary_used_at = CASE WHEN first >= coalesce(primary_used_at, primary_created_at) THEN first ELSE primary_used_at END, \
                secondary_used_at = CASE WHEN second >= coalesce(secondary_used_at, secondary_created_at) THEN second ELSE secondary_used_at END \
                FROM used WHERE serial = used.subscription",
            );
            self.execute_rows(update, chunk.len())?;
        }
        Ok(())
    }

    fn execute_rows(&mut self, statement: Sql, rows: usize) -> QueryResult<usize> {
        if rows == ROWS { statement.execute_cached(self.db()) } else { statement.execute(self.db()) }
    }
}

fn usage_row(key: &UsageKey<'_>, tally: &Tally) -> Sql {
    let (api, service) = (tally.api_time, tally.service_time);
    let slice = [key.bucket, micros(BUCKET)].map(Value::from);
    let ids = [key.subscription, key.user, key.product, key.api, key.operation].map(Value::from);
    let counts = [tally.success, tally.blocked, tally.failed, tally.other, tally.bytes];
    let times = [api.sum, api.min, api.max, service.count, service.sum, service.min, service.max];
    Sql::tuple(slice.into_iter().chain(ids).chain(counts.into_iter().chain(times).map(Value::from)))
}
