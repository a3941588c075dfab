//! The quota ledger. A node may admit a request only after it was reserved here.

use std::collections::HashMap;

use diesel::prelude::*;
use diesel::upsert::excluded;

use super::bulk::ROWS_PER_WRITE;
use super::connection::{Db, on_either};
use super::record::CHUNK;
use super::schema::quota_counters as q;
use super::sql::{Sql, sql};
use super::{IdempotencyKey, Tx};
use crate::domain::renewal::Window;
use crate::domain::usage::CounterId;
use crate::domain::{Result, Timestamp};

/// What one node asks of one counter.
#[derive(Clone, Copy, Debug)]
pub struct QuotaEntry {
    pub id: CounterId,
    pub window: Window,
    /// These two are zero where the quota has no such limit.
    pub limit: i64,
    pub kilobyte_limit: i64,
    /// Calls to reserve, as far as the limit allows.
    pub wanted: i64,
    /// Unspent calls to hand back, and the start of the window they were reserved from.
    pub returned: (i64, Timestamp),
    /// Calls that were admitted with no reservation while the database was away.
    pub overrun: i64,
    pub bytes: i64,
}

impl QuotaEntry {
    /// Whether it reports use, which must be counted once however often it is sent.
    pub fn adds_use(&self) -> bool {
        self.overrun + self.bytes > 0
    }

    fn fresh_count(&self) -> QuotaCount {
        QuotaCount {
            window: self.window,
            ..QuotaCount::default()
        }
    }

    /// The same entry with nothing to reserve or hand back.
    pub fn use_only(self) -> Self {
        Self {
            wanted: 0,
            returned: (0, self.returned.1),
            ..self
        }
    }
}

/// A counter's totals over all nodes.
#[derive(Clone, Copy, Debug, Default)]
pub struct QuotaCount {
    pub window: Window,
    pub calls: i64,
    pub bytes: i64,
    pub announced_percent: i64,
    /// The sum of both limits, as of the last exchange. It shows when one is raised.
    allowance: i64,
}

impl QuotaCount {
    /// A count from a later start still holds: the period was lengthened, or another node's clock is ahead.
    pub fn within(self, window: Window) -> Self {
        if self.window.start < window.start {
            return Self {
                window,
                ..Self::default()
            };
        }
        Self {
            window: Window {
                start: self.window.start,
                end: self.window.end.max(window.end),
            },
            ..self
        }
    }

    /// Returns how many calls were granted.
    fn settle(&mut self, entry: &QuotaEntry) -> i64 {
        *self = self.within(entry.window);
        let (returned, reserved_from) = entry.returned;
        let returned = if reserved_from == self.window.start {
            returned
        } else {
            0
        };
        self.calls = (self.calls + entry.overrun - returned).max(0);
        self.bytes = self.bytes.saturating_add(entry.bytes);
        self.follow_limits(entry);

        // A node's first request is made before it knows how much is left.
        let wanted = entry
            .wanted
            .min(entry.window.block(entry.limit, self.calls));
        let granted = wanted.min(entry.limit - self.calls).max(0);
        self.calls += granted;
        granted
    }

    /// Under a raised limit, the thresholds that are no longer reached will be announced again.
    fn follow_limits(&mut self, entry: &QuotaEntry) {
        let allowance = entry.limit.saturating_add(entry.kilobyte_limit);
        if allowance > self.allowance {
            let percent =
                |used: i64, limit| used.saturating_mul(100).checked_div(limit).unwrap_or(0);
            let reached = percent(self.calls, entry.limit)
                .max(percent(self.bytes / 1024, entry.kilobyte_limit));
            self.announced_percent = self.announced_percent.min(reached);
        }

        if allowance > 0 {
            self.allowance = allowance;
        }
    }

    fn to_row(self, id: CounterId) -> CounterRow {
        CounterRow {
            id: id.0.to_vec(),
            window_start: self.window.start.micros(),
            window_end: self.window.end.micros(),
            calls: self.calls,
            bytes: self.bytes,
            announced_percent: self.announced_percent,
            allowance: self.allowance,
        }
    }
}

#[derive(Queryable, Selectable, Insertable)]
#[diesel(table_name = q, treat_none_as_default_value = false)]
struct CounterRow {
    id: Vec<u8>,
    window_start: i64,
    window_end: i64,
    calls: i64,
    bytes: i64,
    announced_percent: i64,
    allowance: i64,
}

impl CounterRow {
    fn into_count(self) -> Option<(CounterId, QuotaCount)> {
        let count = QuotaCount {
            window: Window {
                start: Timestamp::from_micros(self.window_start),
                end: Timestamp::from_micros(self.window_end),
            },
            calls: self.calls,
            bytes: self.bytes,
            announced_percent: self.announced_percent,
            allowance: self.allowance,
        };
        Some((CounterId(self.id.try_into().ok()?), count))
    }
}

impl Tx {
    /// Returns each entry's grant and its counter's totals. Entries must be sorted by id, so that
    /// two nodes lock rows in the same order.
    pub fn settle_quotas(
        &mut self,
        idempotency_key: IdempotencyKey,
        entries: &[QuotaEntry],
    ) -> Result<Vec<(i64, QuotaCount)>> {
        let is_repeat =
            entries.iter().any(QuotaEntry::adds_use) && !self.claim_once(idempotency_key)?;
        let mut settled = Vec::with_capacity(entries.len());

        for chunk in entries.chunks(CHUNK) {
            let fresh: Vec<_> = chunk
                .iter()
                .map(|entry| entry.fresh_count().to_row(entry.id))
                .collect();
            self.lock_counters(&fresh)?;
            let stored = self.counts(chunk.iter().map(|entry| entry.id))?;

            let mut rows = Vec::with_capacity(chunk.len());
            for entry in chunk {
                let mut count = stored
                    .get(&entry.id)
                    .copied()
                    .unwrap_or_else(|| entry.fresh_count());
                let granted = if is_repeat { 0 } else { count.settle(entry) };
                settled.push((granted, count));
                rows.push(count.to_row(entry.id));
            }
            self.store_counters(&rows)?;
        }
        Ok(settled)
    }

    /// It changes no row, but leaves each one there and locked. SQLite has one writer anyway.
    fn lock_counters(&mut self, fresh: &[CounterRow]) -> Result<()> {
        let Db::Postgres(db) = self.db() else {
            return Ok(());
        };

        let upsert = diesel::insert_into(q::table)
            .values(fresh)
            .on_conflict(q::id)
            .do_update()
            .set(q::calls.eq(0));
        diesel::query_dsl::methods::FilterDsl::filter(upsert, q::id.is_null()).execute(db)?;
        Ok(())
    }

    /// It never lowers a count. A node sees the new one when it next reserves calls.
    pub(super) fn raise_count(&mut self, id: CounterId, window: Window, calls: i64) -> Result<()> {
        let fresh = QuotaCount {
            window,
            ..QuotaCount::default()
        };
        self.lock_counters(&[fresh.to_row(id)])?;

        let mut count = self.quota_count(id)?.unwrap_or(fresh).within(window);
        count.calls = count.calls.max(calls);
        self.store_counters(&[count.to_row(id)])
    }

    fn store_counters(&mut self, rows: &[CounterRow]) -> Result<()> {
        let new_values = (
            q::window_start.eq(excluded(q::window_start)),
            q::window_end.eq(excluded(q::window_end)),
            q::calls.eq(excluded(q::calls)),
            q::bytes.eq(excluded(q::bytes)),
            q::announced_percent.eq(excluded(q::announced_percent)),
            q::allowance.eq(excluded(q::allowance)),
        );
        let upsert = diesel::insert_into(q::table)
            .values(rows)
            .on_conflict(q::id)
            .do_update()
            .set(new_values);

        on_either!(self.db(), |db| upsert.execute(db))?;
        Ok(())
    }

    pub fn quota_count(&mut self, id: CounterId) -> Result<Option<QuotaCount>> {
        Ok(self.counts([id])?.remove(&id))
    }

    fn counts(
        &mut self,
        ids: impl IntoIterator<Item = CounterId>,
    ) -> Result<HashMap<CounterId, QuotaCount>> {
        let ids: Vec<_> = ids.into_iter().map(|id| id.0.to_vec()).collect();
        let rows = q::table
            .filter(q::id.eq_any(ids))
            .select(CounterRow::as_select())
            .load(self.db())?;

        Ok(rows
            .into_iter()
            .filter_map(CounterRow::into_count)
            .collect())
    }

    /// It is true for the first caller in this window only.
    pub fn claim_quota_announcement(
        &mut self,
        id: CounterId,
        window: Window,
        percent: i64,
    ) -> Result<bool> {
        let counter = q::table
            .find(id.0.to_vec())
            .filter(q::window_start.eq(window.start.micros()));
        let unannounced = counter.filter(q::announced_percent.lt(percent));
        Ok(diesel::update(unannounced)
            .set(q::announced_percent.eq(percent))
            .execute(self.db())?
            == 1)
    }

    pub(super) fn forget_quotas_of(&mut self, serials: &[i64]) -> Result<()> {
        let range_of = |serial: &i64| {
            Sql::tuple(
                [0, u64::MAX].map(|limit| CounterId::of_subscription(*serial, limit).0.to_vec()),
            )
        };

        sql("WITH ranges (first, last) AS (VALUES ")
            .append(Sql::join(serials.iter().map(range_of), ", "))
            .code(") DELETE FROM quota_counters WHERE id IN ")
            .code(
                "(SELECT id FROM ranges CROSS JOIN quota_counters WHERE id BETWEEN first AND last)",
            )
            .execute(self.db())?;
        Ok(())
    }

    /// Returns whether more may be left.
    pub fn prune_quotas(&mut self, ended_before: Timestamp) -> Result<bool> {
        let ended = q::table.filter(q::window_end.lt(ended_before.micros()));
        let deleted = on_either!(self.db(), |db| {
            let some = ended.select(q::id).limit(ROWS_PER_WRITE).into_boxed();
            diesel::delete(q::table.filter(q::id.eq_any(some))).execute(db)
        })?;

        Ok(deleted as i64 == ROWS_PER_WRITE)
    }
}
