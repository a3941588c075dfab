//! The quota ledger. A node may admit a request only after it was reserved here.

use std::collections::HashMap;

use diesel::prelude::*;
use diesel::sql_types::{BigInt, Binary};

use super::record::CHUNK;
use super::schema::quota_counters as q;
use super::sql::{Sql, Value, sql};
use super::{IdempotencyKey, Tx};
use crate::domain::usage::{CounterId, Window};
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

    /// With nothing to reserve or hand back.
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

        let granted = entry.wanted.min(entry.limit - self.calls).max(0);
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

    fn values(&self, id: CounterId) -> Sql {
        let numbers = [
            self.window.start.micros(),
            self.window.end.micros(),
            self.calls,
            self.bytes,
            self.announced_percent,
            self.allowance,
        ];
        Sql::tuple(
            [Value::from(id.0.to_vec())]
                .into_iter()
                .chain(numbers.map(Value::from)),
        )
    }
}

type CountRow = (Vec<u8>, i64, i64, i64, i64, i64, i64);
type CountColumns = (Binary, BigInt, BigInt, BigInt, BigInt, BigInt, BigInt);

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
            let fresh = |entry: &QuotaEntry| QuotaCount {
                window: entry.window,
                ..QuotaCount::default()
            };
            if self.is_postgres() {
                // Changes no row, but leaves each one there and locked.
                insert(chunk.iter().map(|entry| fresh(entry).values(entry.id)))
                    .code("DO UPDATE SET calls = 0 WHERE false")
                    .execute(self.db())?;
            }
            let stored = self.counts(chunk.iter().map(|entry| entry.id))?;
            let rows = chunk.iter().map(|entry| {
                let mut count = stored
                    .get(&entry.id)
                    .copied()
                    .unwrap_or_else(|| fresh(entry));
                settled.push((if is_repeat { 0 } else { count.settle(entry) }, count));
                count.values(entry.id)
            });
            let update = "DO UPDATE SET window_start = excluded.window_start, window_end = excluded.window_end, \
                calls = excluded.calls, bytes = excluded.bytes, announced_percent = excluded.announced_percent, \
                allowance = excluded.allowance";
            insert(rows).code(update).execute(self.db())?;
        }
        Ok(settled)
    }

    pub fn quota_count(&mut self, id: CounterId) -> Result<Option<QuotaCount>> {
        Ok(self.counts([id])?.remove(&id))
    }

    fn counts(
        &mut self,
        ids: impl IntoIterator<Item = CounterId>,
    ) -> Result<HashMap<CounterId, QuotaCount>> {
        let query = sql(
            "SELECT id, window_start, window_end, calls, bytes, announced_percent, allowance FROM quota_counters WHERE id IN ",
        );
        let query = query.append(Sql::tuple(ids.into_iter().map(|id| id.0.to_vec())));
        let rows: Vec<CountRow> = query.typed::<CountColumns>().load(self.db())?;
        let count = |(id, start, end, calls, bytes, announced_percent, allowance): CountRow| {
            let window = Window {
                start: Timestamp::from_micros(start),
                end: Timestamp::from_micros(end),
            };
            Some((
                CounterId(id.try_into().ok()?),
                QuotaCount {
                    window,
                    calls,
                    bytes,
                    announced_percent,
                    allowance,
                },
            ))
        };
        Ok(rows.into_iter().filter_map(count).collect())
    }

    /// True for the first caller in this window only.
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
        self.delete_some(
            "quota_counters",
            "id",
            sql("window_end < ").bind(ended_before),
        )
    }
}

fn insert(rows: impl Iterator<Item = Sql>) -> Sql {
    sql("INSERT INTO quota_counters VALUES ")
        .append(Sql::join(rows, ", "))
        .code(" ON CONFLICT (id) ")
}
