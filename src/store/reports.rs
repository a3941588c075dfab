//! Sums over the usage table.

use std::time::Duration;

use diesel::prelude::*;
use diesel::sql_types::{BigInt, Nullable, Text};

use super::Tx;
use super::listing::{ColumnType, Listing, field};
use super::record::from_json_or_default;
use super::sql::{Sql, sql};
use super::usage::MEASURES;
use crate::domain::metadata::Metadata;
use crate::domain::time::{DAY, micros};
use crate::domain::usage::{BUCKET, Metered, Tally, Timings};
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

const ORDERINGS: [(&str, &str); 12] = [
    ("name", "lower(name)"),
    ("displayName", "lower(name)"),
    ("callCountSuccess", "success"),
    ("callCountBlocked", "blocked"),
    ("callCountFailed", "failed"),
    ("callCountOther", "other"),
    ("callCountTotal", "success + blocked + failed + other"),
    ("bandwidth", "bytes"),
    ("callCountForwarded", "forwarded"),
    ("totalTokens", "prompt_tokens + completion_tokens"),
    ("units", "units"),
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
    /// The calendar's months, in UTC.
    Month,
    /// A subscription, with the product and the owner that it had at the time of each call.
    Bill,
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
    /// It is that of the subscription or the user that the row is about.
    pub metadata: Metadata,
    /// These two are set in a bill.
    pub email: Option<String>,
    pub user_metadata: Metadata,
    /// The start of the interval, in a report by time.
    pub start: Timestamp,
    pub tally: Tally,
}

type MaybeText = Nullable<Text>;
type IdentityTypes = (Text, MaybeText, MaybeText, MaybeText, BigInt);
type DetailTypes = (MaybeText, MaybeText, MaybeText);
type CountTypes = (BigInt, BigInt, BigInt, BigInt, BigInt);
type TimeTypes = (BigInt, BigInt, BigInt, BigInt, BigInt, BigInt, BigInt);
type MeteredTypes = (BigInt, BigInt, BigInt);
type RawRow = (
    (String, Option<String>, Option<String>, Option<String>, i64),
    (Option<String>, Option<String>, Option<String>),
    (i64, i64, i64, i64, i64),
    (i64, i64, i64, i64, i64, i64, i64),
    (i64, i64, i64),
);

/// The pieces of SQL that differ between groupings. In them `g` is the group.
struct Parts {
    grouped_by: &'static str,
    /// It gives `id`, `name`, `owner`, `scope` and `metadata`.
    naming: &'static str,
    joined: &'static str,
}

impl Grouping {
    fn parts(self) -> Parts {
        const PLAIN: &str = "e.id, e.name, NULL AS owner, NULL AS scope, NULL AS metadata";

        let (grouped_by, naming, joined) = match self {
            Self::Subscription => (
                "subscription_pk",
                "e.id, e.name, e.user_id AS owner, e.scope, e.metadata",
                "subscriptions",
            ),
            Self::Bill => (
                "subscription_pk",
                "e.id, e.name, coalesce(u.id, g.user_pk) AS owner, '/products/' || coalesce(p.id, g.product_pk) AS scope, e.metadata",
                "subscriptions",
            ),
            Self::User => (
                "user_pk",
                "e.id, trim(e.first_name || ' ' || e.last_name) AS name, NULL AS owner, NULL AS scope, e.metadata",
                "users",
            ),
            Self::Product => ("product_pk", PLAIN, "products"),
            Self::Api => ("api_pk", PLAIN, "apis"),
            Self::Operation => (
                "api_pk || '/' || operation_pk",
                "e.api_id || '/' || e.id AS id, e.name, NULL AS owner, NULL AS scope, NULL AS metadata",
                "operations",
            ),
            // No API has the empty id, so nothing is joined.
            Self::Time(_) | Self::Month => ("CAST('' AS TEXT)", PLAIN, "apis"),
        };

        Parts {
            grouped_by,
            naming,
            joined,
        }
    }

    /// The start of a bucket's interval.
    fn start(self, is_postgres: bool) -> Sql {
        match self {
            Self::Time(interval) => sql("bucket - bucket % ").bind(micros(interval)),
            Self::Month if is_postgres => sql(
                "CAST(extract(epoch FROM date_trunc('month', to_timestamp(bucket / 1000000) AT TIME ZONE 'UTC')) AS BIGINT) * 1000000",
            ),
            Self::Month => {
                sql("unixepoch(bucket / 1000000, 'unixepoch', 'start of month') * 1000000")
            }
            _ => sql("CAST(0 AS BIGINT)"),
        }
    }
}

impl Tx {
    /// One page of rows, and how many there are in all.
    pub fn report(&mut self, query: &ReportQuery) -> Result<(Vec<ReportRow>, i64)> {
        let Parts { naming, joined, .. } = query.grouping.parts();
        let groups = self.groups(query)?;

        let named = sql("SELECT ").code(naming).code(", u.email, u.metadata AS user_metadata, g.* FROM ").append(groups.clone())
.code(" g LEFT JOIN ").code(joined).code(" e ON e.pk = g.grouped")
.code(" LEFT JOIN products p ON p.pk = g.product_pk LEFT JOIN users u ON u.pk = g.user_pk").parenthesised();

        let page = sql(
            "SELECT coalesce(id, grouped), name, owner, scope, start, metadata, email, user_metadata, \
             success, blocked, failed, other, bytes, \
             api_time, api_time_min, api_time_max, forwarded, service_time, service_time_min, service_time_max, \
             prompt_tokens, completion_tokens, units FROM ",
        );
        let page = page
            .append(named)
            .code(" named ORDER BY ")
            .append(order(&query.order)?)
            .code(" LIMIT ")
            .bind(query.limit)
            .code(" OFFSET ")
            .bind(query.offset);
        let rows: Vec<RawRow> = page
            .typed::<(
                IdentityTypes,
                DetailTypes,
                CountTypes,
                TimeTypes,
                MeteredTypes,
            )>()
            .load(self.db())?;

        let is_whole = query.offset == 0 && (rows.len() as i64) < query.limit;
        let count = sql("SELECT count(*) FROM ").append(groups).code(" g");
        let count = if is_whole {
            rows.len() as i64
        } else {
            count.typed::<BigInt>().get_result(self.db())?
        };
        Ok((
            rows.into_iter().map(report_row).collect::<Result<_>>()?,
            count,
        ))
    }

    /// The sums of each group, as a subquery. Only a bill's have a `product_pk` and a `user_pk`.
    fn groups(&self, query: &ReportQuery) -> Result<Sql> {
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

        let (also_grouped_by, also_wanted) = match query.grouping {
            Grouping::Bill => (
                "nullif(product_pk, '') AS product_pk, nullif(user_pk, '') AS user_pk, ",
                " AND subscription_pk <> ''",
            ),
            _ => (
                "CAST(NULL AS TEXT) AS product_pk, CAST(NULL AS TEXT) AS user_pk, ",
                "",
            ),
        };

        Ok(sql("SELECT ")
            .code(query.grouping.parts().grouped_by)
            .code(" AS grouped, ")
            .append(query.grouping.start(self.is_postgres()))
            .code(" AS start, ")
            .code(also_grouped_by)
            .code(MEASURES)
            .code(" FROM usage WHERE ")
            .append(Sql::join(in_range, " OR ").parenthesised())
            .code(" AND ")
            .append(self.condition(&LISTING, &query.filter)?)
            .code(also_wanted)
            .code(" GROUP BY 1, 2, 3, 4")
            .parenthesised())
    }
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
        terms.into_iter().chain([sql(
            "grouped, start, product_pk NULLS FIRST, user_pk NULLS FIRST",
        )]),
        ", ",
    ))
}

fn report_row((identity, details, counts, times, metered): RawRow) -> Result<ReportRow> {
    let (id, name, user, scope, start) = identity;
    let (metadata, email, user_metadata) = details;
    let [prompt_tokens, completion_tokens, units] =
        <[i64; 3]>::from(metered).map(i64::unsigned_abs);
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
        metered: Metered {
            prompt_tokens,
            completion_tokens,
            units,
        },
    };

    Ok(ReportRow {
        id,
        name,
        user,
        scope,
        metadata: from_json_or_default(metadata)?,
        email,
        user_metadata: from_json_or_default(user_metadata)?,
        start: Timestamp::from_micros(start),
        tally,
    })
}
