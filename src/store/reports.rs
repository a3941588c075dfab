//! The usage table: adding to it, summing over it, and rolling old buckets up.

use std::time::Duration;

use diesel::connection::SimpleConnection;
use diesel::prelude::*;
use diesel::sql_types::{BigInt, Nullable, Text};

use super::Tx;
use super::bulk::ROWS_PER_WRITE;
use super::connection::Db;
use super::listing::{ColumnType, Listing, field};
use super::schema::usage;
use super::sql::{Sql, sql};
use crate::domain::time::{DAY, micros};
use crate::domain::usage::{BUCKET, Tally, Timings};
use crate::domain::{Error, Result, Timestamp};
use crate::odata::{Filter, Ordering};

const LISTING: Listing = Listing::of(
    "usage",
    &[
        field(
            "subscriptionId",
            "subscription_pk",
            ColumnType::Reference("subscriptions"),
        ),
        field("userId", "user_pk", ColumnType::Reference("users")),
        field("productId", "product_pk", ColumnType::Reference("products")),
        field("apiId", "api_pk", ColumnType::Reference("apis")),
        field(
            "operationId",
            "operation_pk",
            ColumnType::Reference("operations"),
        ),
    ],
);

const IDS: &str = "subscription_pk, user_pk, product_pk, api_pk, operation_pk";

/// PostgreSQL sums whole numbers into `numeric`, hence the casts.
const MEASURES: &str = "CAST(sum(success) AS BIGINT) AS success, CAST(sum(blocked) AS BIGINT) AS blocked, \
    CAST(sum(failed) AS BIGINT) AS failed, CAST(sum(other) AS BIGINT) AS other, CAST(sum(bytes) AS BIGINT) AS bytes, \
    CAST(sum(api_time) AS BIGINT) AS api_time, min(api_time_min) AS api_time_min, max(api_time_max) AS api_time_max, \
    CAST(sum(forwarded) AS BIGINT) AS forwarded, CAST(sum(service_time) AS BIGINT) AS service_time, \
    coalesce(min(CASE WHEN forwarded > 0 THEN service_time_min END), 0) AS service_time_min, \
    max(service_time_max) AS service_time_max";

const ORDERINGS: [(&str, &str); 9] = [
    ("name", "lower(name)"),
    ("displayName", "lower(name)"),
    ("callCountSuccess", "success"),
    ("callCountBlocked", "blocked"),
    ("callCountFailed", "failed"),
    ("callCountOther", "other"),
    ("callCountTotal", "success + blocked + failed + other"),
    ("bandwidth", "bytes"),
    (
        "apiTimeAvg",
        "api_time / (success + blocked + failed + other)",
    ),
];

#[derive(Clone, Copy, PartialEq)]
pub enum Grouping {
    Subscription,
    User,
    Product,
    Api,
    Operation,
    Time(Duration),
}

pub struct ReportQuery {
    pub grouping: Grouping,
    pub from: Timestamp,
    pub until: Timestamp,
    /// It tests the ids in `LISTING`.
    pub filter: Filter,
    pub order: Vec<Ordering>,
    pub limit: i64,
    pub offset: i64,
}

/// Ids are spelt as their entities spell them, and folded for those since deleted.
pub struct ReportRow {
    /// It is empty for requests that had no such entity. An operation's is `{api}/{operation}`.
    pub id: String,
    pub name: Option<String>,
    /// A subscription's owner and scope.
    pub user: Option<String>,
    pub scope: Option<String>,
    /// The start of the interval, in a report by time.
    pub start: Timestamp,
    pub tally: Tally,
}

type IdentityColumns = (Text, Nullable<Text>, Nullable<Text>, Nullable<Text>, BigInt);
type CountTypes = (BigInt, BigInt, BigInt, BigInt, BigInt);
type TimeTypes = (BigInt, BigInt, BigInt, BigInt, BigInt, BigInt, BigInt);
type RawRow = (
    (String, Option<String>, Option<String>, Option<String>, i64),
    (i64, i64, i64, i64, i64),
    (i64, i64, i64, i64, i64, i64, i64),
);

impl Grouping {
    /// The column grouped by, what names a group, and the table that knows it.
    fn parts(self) -> (&'static str, &'static str, &'static str) {
        const PLAIN: &str = "e.id, e.name, NULL AS owner, NULL AS scope";
        match self {
            Self::Subscription => (
                "subscription_pk",
                "e.id, e.name, e.user_id AS owner, e.scope",
                "subscriptions",
            ),
            Self::User => (
                "user_pk",
                "e.id, trim(e.first_name || ' ' || e.last_name) AS name, NULL AS owner, NULL AS scope",
                "users",
            ),
            Self::Product => ("product_pk", PLAIN, "products"),
            Self::Api => ("api_pk", PLAIN, "apis"),
            Self::Operation => (
                "api_pk || '/' || operation_pk",
                "e.api_id || '/' || e.id AS id, e.name, NULL AS owner, NULL AS scope",
                "operations",
            ),
            // No API has the empty id, so nothing is joined.
            Self::Time(_) => ("CAST('' AS TEXT)", PLAIN, "apis"),
        }
    }
}

impl Tx {
    /// One page of rows, and how many there are in all.
    pub fn report(&mut self, query: &ReportQuery) -> Result<(Vec<ReportRow>, i64)> {
        let (column, naming, table) = query.grouping.parts();
        let start = match query.grouping {
            Grouping::Time(interval) => sql("bucket - bucket % ").bind(micros(interval)),
            _ => sql("CAST(0 AS BIGINT)"),
        };

        // A bucket counts if any of it lies in the range.
        let in_range = [BUCKET, DAY].map(|span| {
            let first = query.from.floor(span, Timestamp::default());
            sql("span = ")
                .bind(micros(span))
                .code(" AND bucket BETWEEN ")
                .bind(first)
                .code(" AND ")
                .bind(query.until)
        });

        let groups = sql("SELECT ")
            .code(column)
            .code(" AS grouped, ")
            .append(start)
            .code(" AS start, ")
            .code(MEASURES);
        let groups = groups
            .code(" FROM usage WHERE ")
            .append(Sql::join(in_range, " OR ").parenthesised());

        let groups = groups
            .code(" AND ")
            .append(self.condition(&LISTING, &query.filter)?)
            .code(" GROUP BY 1, 2")
            .parenthesised();

        let named = sql("SELECT ")
            .code(naming)
            .code(", g.* FROM ")
            .append(groups.clone());
        let named = named
            .code(" g LEFT JOIN ")
            .code(table)
            .code(" e ON e.pk = g.grouped")
            .parenthesised();

        let page = sql(
            "SELECT coalesce(id, grouped), name, owner, scope, start, success, blocked, failed, other, bytes, \
            api_time, api_time_min, api_time_max, forwarded, service_time, service_time_min, service_time_max FROM ",
        );
        let page = page
            .append(named)
            .code(" named ORDER BY ")
            .append(order(&query.order)?);
        let page = page
            .code(" LIMIT ")
            .bind(query.limit)
            .code(" OFFSET ")
            .bind(query.offset);

        let rows: Vec<RawRow> = page
            .typed::<(IdentityColumns, CountTypes, TimeTypes)>()
            .load(self.db())?;

        let is_whole = query.offset == 0 && (rows.len() as i64) < query.limit;
        let count = sql("SELECT count(*) FROM ").append(groups).code(" g");
        let count = if is_whole {
            rows.len() as i64
        } else {
            count.typed::<BigInt>().get_result(self.db())?
        };
        Ok((rows.into_iter().map(report_row).collect(), count))
    }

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
        api_time_min = CASE WHEN excluded.api_time_min < usage.api_time_min THEN excluded.api_time_min ELSE usage.api_time_min END, \
        api_time_max = CASE WHEN excluded.api_time_max > usage.api_time_max THEN excluded.api_time_max ELSE usage.api_time_max END, \
        service_time_min = CASE WHEN usage.forwarded = 0 OR excluded.forwarded > 0 AND excluded.service_time_min < usage.service_time_min \
            THEN excluded.service_time_min ELSE usage.service_time_min END, \
        service_time_max = CASE WHEN excluded.service_time_max > usage.service_time_max \
            THEN excluded.service_time_max ELSE usage.service_time_max END",
    )
}

fn order(orderings: &[Ordering]) -> Result<Sql> {
    let term = |Ordering { field, descending }: &Ordering| {
        let (_, column) = ORDERINGS
            .iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(field))
            .ok_or_else(|| {
                Error::field(
                    "$orderby",
                    format!(
                        "A report can be ordered by: {}.",
                        ORDERINGS.map(|(name, _)| name).join(", ")
                    ),
                )
            })?;
        Ok(sql(column).code(if *descending {
            " DESC NULLS LAST"
        } else {
            " NULLS FIRST"
        }))
    };
    let terms = orderings.iter().map(term).collect::<Result<Vec<_>>>()?;

    Ok(Sql::join(
        terms.into_iter().chain([sql("grouped, start")]),
        ", ",
    ))
}

fn report_row(((id, name, user, scope, start), counts, times): RawRow) -> ReportRow {
    let [success, blocked, failed, other, bytes] = <[i64; 5]>::from(counts).map(i64::unsigned_abs);
    let [
        sum,
        min,
        max,
        forwarded,
        service_sum,
        service_min,
        service_max,
    ] = <[i64; 7]>::from(times).map(i64::unsigned_abs);

    let api_time = Timings {
        count: success + blocked + failed + other,
        sum,
        min,
        max,
    };

    let service_time = Timings {
        count: forwarded,
        sum: service_sum,
        min: service_min,
        max: service_max,
    };
    let tally = Tally {
        success,
        blocked,
        failed,
        other,
        bytes,
        api_time,
        service_time,
    };

    ReportRow {
        id,
        name,
        user,
        scope,
        start: Timestamp::from_micros(start),
        tally,
    }
}
