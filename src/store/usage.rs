//! The usage table: adding to it, rolling old buckets up, and dropping the oldest.

use diesel::connection::SimpleConnection;
use diesel::prelude::*;

use super::Tx;
use super::bulk::ROWS_PER_WRITE;
use super::connection::Db;
use super::schema::usage;
use super::sql::{Sql, sql};
use crate::domain::time::{DAY, micros};
use crate::domain::usage::BUCKET;
use crate::domain::{Result, Timestamp};

const IDS: &str = "subscription_pk, user_pk, product_pk, api_pk, operation_pk";

/// PostgreSQL sums whole numbers into `numeric`, hence the casts.
pub(super) const MEASURES: &str = "CAST(sum(success) AS BIGINT) AS success, CAST(sum(blocked) AS BIGINT) AS blocked, \
    CAST(sum(failed) AS BIGINT) AS failed, CAST(sum(other) AS BIGINT) AS other, CAST(sum(bytes) AS BIGINT) AS bytes, \
    CAST(sum(api_time) AS BIGINT) AS api_time, min(api_time_min) AS api_time_min, max(api_time_max) AS api_time_max, \
    CAST(sum(forwarded) AS BIGINT) AS forwarded, CAST(sum(service_time) AS BIGINT) AS service_time, \
    coalesce(min(CASE WHEN forwarded > 0 THEN service_time_min END), 0) AS service_time_min, \
    max(service_time_max) AS service_time_max, CAST(sum(prompt_tokens) AS BIGINT) AS prompt_tokens, \
    CAST(sum(completion_tokens) AS BIGINT) AS completion_tokens, CAST(sum(units) AS BIGINT) AS units";

impl Tx {
    /// Merges some of the oldest fine bucket into its day, if it began before `cutoff`. Returns whether it did.
    pub fn roll_up_usage(&mut self, cutoff: Timestamp) -> Result<bool> {
        self.lock_usage()?;
        let fine = usage::table.filter(usage::span.eq(micros(BUCKET)));
        let oldest = fine
            .filter(usage::bucket.lt(cutoff.micros()))
            .order(usage::bucket)
            .select(usage::bucket);
        let Some(bucket) = oldest.first::<i64>(self.db()).optional()? else {
            return Ok(false);
        };

        let in_order = fine
            .filter(usage::bucket.eq(bucket))
            .order(usage::subscription_pk)
            .select(usage::subscription_pk);
        let last: Option<String> = in_order
            .offset(ROWS_PER_WRITE)
            .first(self.db())
            .optional()?;

        let mut some = sql(" FROM usage WHERE span = ")
            .bind(micros(BUCKET))
            .code(" AND bucket = ")
            .bind(bucket);
        if let Some(last) = last {
            some = some.code(" AND subscription_pk <= ").bind(last);
        }

        let day = Timestamp::from_micros(bucket).floor(DAY, Timestamp::default());
        let sums = sql("SELECT ")
            .bind(day)
            .code(", ")
            .bind(micros(DAY))
            .code(", ")
            .code(IDS)
            .code(", ")
            .code(MEASURES);
        add_to_usage(sums.append(some.clone()).code(" GROUP BY ").code(IDS)).execute(self.db())?;
        sql("DELETE").append(some).execute(self.db())?;
        Ok(true)
    }

    /// Returns whether more may be left.
    pub fn prune_usage(&mut self, cutoff: Timestamp) -> Result<bool> {
        let key = "span, bucket, subscription_pk, user_pk, product_pk, api_pk, operation_pk";
        self.delete_some(
            "usage",
            key,
            sql("span = ")
                .bind(micros(DAY))
                .code(" AND bucket < ")
                .bind(cutoff),
        )
    }

    /// Keeps other nodes from adding the same calls a second time. Readers are not held up.
    pub(super) fn lock_usage(&mut self) -> Result<()> {
        if let Db::Postgres(db) = self.db() {
            db.batch_execute("LOCK TABLE usage IN SHARE ROW EXCLUSIVE MODE")?;
        }
        Ok(())
    }
}

pub fn add_to_usage(rows: Sql) -> Sql {
    sql("INSERT INTO usage ").append(rows).code(
        " ON CONFLICT (span, bucket, subscription_pk, user_pk, product_pk, api_pk, operation_pk) DO UPDATE SET \
        success = usage.success + excluded.success, blocked = usage.blocked + excluded.blocked, \
        failed = usage.failed + excluded.failed, other = usage.other + excluded.other, \
        bytes = usage.bytes + excluded.bytes, api_time = usage.api_time + excluded.api_time, \
        forwarded = usage.forwarded + excluded.forwarded, service_time = usage.service_time + excluded.service_time, \
        prompt_tokens = usage.prompt_tokens + excluded.prompt_tokens, units = usage.units + excluded.units, \
         completion_tokens = usage.completion_tokens + excluded.completion_tokens, \
         api_time_min = CASE WHEN excluded.api_time_min < usage.api_time_min THEN excluded.api_time_min ELSE usage.api_time_min END, \
        api_time_max = CASE WHEN excluded.api_time_max > usage.api_time_max THEN excluded.api_time_max ELSE usage.api_time_max END, \
        service_time_min = CASE WHEN usage.forwarded = 0 OR excluded.forwarded > 0 AND excluded.service_time_min < usage.service_time_min \
            THEN excluded.service_time_min ELSE usage.service_time_min END, \
        service_time_max = CASE WHEN excluded.service_time_max > usage.service_time_max \
            THEN excluded.service_time_max ELSE usage.service_time_max END",
    )
}
