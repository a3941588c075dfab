//! Usage reports: what may be asked, and the rows that answer.

use serde::Serialize;
use utoipa::ToSchema;

use super::Service;
use crate::clock;
use crate::domain::calls::{Calls, KEPT_FOR};
use crate::domain::metadata::Metadata;
use crate::domain::period::Period;
use crate::domain::renewal::Renewal;
use crate::domain::scope::Scope;
use crate::domain::subscription::Subscription;
use crate::domain::time::HOUR;
use crate::domain::usage::{BUCKET, Timings};
use crate::domain::{Actor, Error, Id, Result, Timestamp, vocabulary};
use crate::odata::{Comparison, Cursor, Filter, ListQuery, Literal, Page};
use crate::store::{Grouping, Journal, ReportQuery, ReportRow, Tx};

vocabulary! {
    pub enum ReportKind {
        Subscription = "bySubscription",
        User = "byUser",
        Product = "byProduct",
        Api = "byApi",
        Operation = "byOperation",
        Time = "byTime",
        Bill = "bySubscriptionAndProduct",
    }
}

/// One row. Times are in milliseconds and `bandwidth` is in bytes.
#[derive(Default, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Report {
    pub name: Option<String>,
    pub timestamp: Option<Timestamp>,
    pub interval: Option<Period>,
    pub subscription_id: Option<String>,
    pub user_id: Option<String>,
    pub product_id: Option<String>,
    pub api_id: Option<String>,
    pub operation_id: Option<String>,
    pub call_count_success: u64,
    pub call_count_blocked: u64,
    pub call_count_failed: u64,
    pub call_count_other: u64,
    pub call_count_total: u64,
    pub bandwidth: u64,
    /// It is always zero, as is the next.
    pub cache_hit_count: u64,
    pub cache_miss_count: u64,
    pub api_time_avg: f64,
    pub api_time_min: f64,
    pub api_time_max: f64,
    pub service_time_avg: f64,
    pub service_time_min: f64,
    pub service_time_max: f64,
    /// The calls that a backend answered, with whatever status.
    pub call_count_forwarded: u64,
    pub prompt_tokens: u64,
    pub completion_tokens: u64,
    pub total_tokens: u64,
    /// What `increment-count` has counted.
    pub units: u64,
    /// It is the owner's.
    pub email: Option<String>,
    #[serde(serialize_with = "Metadata::or_null")]
    #[schema(value_type = Option<Metadata>)]
    pub metadata: Metadata,
    #[serde(serialize_with = "Metadata::or_null")]
    #[schema(value_type = Option<Metadata>)]
    pub user_metadata: Metadata,
}

impl Service {
    /// Whoever may read the subscription may read this.
    pub async fn calls(&self, actor: &Actor, id: Id) -> Result<Calls> {
        let serial = self.get::<Subscription>(actor, id).await?.serial;
        let since = (clock::now() - KEPT_FOR).floor(HOUR, Timestamp::EPOCH);

        let read = move |tx: &mut Tx| {
            Ok(Calls {
                since,
                refusals: tx.failure_counts(serial, since)?,
                recent: tx.recent_calls(serial, since)?,
            })
        };
        self.store.read(read).await
    }

    /// One subscription's calls over time, for whoever may read it.
    pub async fn traffic(
        &self,
        actor: &Actor,
        id: Id,
        interval: Period,
        query: ListQuery,
    ) -> Result<Vec<Report>> {
        let created = self.get::<Subscription>(actor, id.clone()).await?.created;
        let query = query.narrowed(Filter::eq("subscriptionId", &id));
        let mut rows = self
            .report(
                &Actor::system(),
                ReportKind::Time,
                Some(interval.clone()),
                query,
            )
            .await?
            .items;

        // Earlier calls were those of another subscription with this id.
        rows.retain(|row| {
            row.timestamp
                .is_some_and(|start| interval.after(start) > created)
        });
        Ok(rows)
    }

    pub async fn report(
        &self,
        actor: &Actor,
        kind: ReportKind,
        interval: Option<Period>,
        query: ListQuery,
    ) -> Result<Page<Report>> {
        actor.require_reader()?;
        let grouping = match kind {
            ReportKind::Subscription => Grouping::Subscription,
            ReportKind::User => Grouping::User,
            ReportKind::Product => Grouping::Product,
            ReportKind::Api => Grouping::Api,
            ReportKind::Operation => Grouping::Operation,
            ReportKind::Bill => Grouping::Bill,
            ReportKind::Time => by_time(interval.as_ref())?,
        };

        // Rows are sums that change while they are read, so there is no position to resume from but a count.
        let offset = match query.after.as_ref().map(|Cursor(values)| values.as_slice()) {
            None => query.skip,
            Some([Literal::Integer(offset @ 0..)]) => offset.saturating_add(query.skip),
            Some(_) => return Err(Cursor::invalid()),
        };

        let (from, until, filter) = split_filter(query.filter)?;
        let report = ReportQuery {
            grouping,
            from,
            until,
            filter,
            order: query.order,
            limit: query.top,
            offset,
        };

        self.refresh(Journal::Usage).await?;
        let (rows, count) = self
            .store
            .read(move |tx: &mut Tx| tx.report(&report))
            .await?;
        let next = Some(offset.saturating_add(query.top))
            .filter(|next| *next < count)
            .map(|next| Cursor(vec![Literal::Integer(next)]));
        Ok(Page {
            items: rows
                .into_iter()
                .map(|row| present(kind, interval.as_ref(), row))
                .collect(),
            count,
            next,
        })
    }
}

fn by_time(interval: Option<&Period>) -> Result<Grouping> {
    match interval.and_then(Renewal::from_period) {
        Some(Renewal::Months(1)) => Ok(Grouping::Month),
        Some(Renewal::Every(length)) if length.as_secs() % BUCKET.as_secs() == 0 => {
            Ok(Grouping::Time(length))
        }
        _ => Err(Error::invalid(
            "interval",
            "must be P1M, or a multiple of 15 minutes such as PT15M or P1D",
        )),
    }
}

/// Takes the time range out of a filter, leaving its tests of ids.
fn split_filter(filter: Option<Filter>) -> Result<(Timestamp, Timestamp, Filter)> {
    let unsupported = || {
        let form = "timestamp ge datetime'2031-03-01T00:00:00'";
        Error::field(
            "$filter",
            format!(
                "A report's '$filter' needs {form}, and may add 'timestamp lt' or 'timestamp le', and ids with 'eq', joined by 'and'."
            ),
        )
    };

    let tick = std::time::Duration::from_micros(1);
    let mut from = None;
    let mut until = clock::now();
    let mut ids = vec![Filter::Constant(true)];

    let mut terms: Vec<Filter> = filter.into_iter().collect();
    while let Some(term) = terms.pop() {
        match term {
            Filter::And(inner) => terms.extend(inner),
            Filter::Constant(true) => {}
            Filter::Compare {
                field,
                comparison,
                value,
            } if field.eq_ignore_ascii_case("timestamp") => {
                let time = match value {
                    Literal::Date(time) => time,
                    Literal::Text(text) => text.parse().map_err(|_| unsupported())?,
                    _ => return Err(unsupported()),
                };
                match comparison {
                    Comparison::Ge | Comparison::Gt => from = from.max(Some(time)),
                    Comparison::Le => until = until.min(time),
                    Comparison::Lt => until = until.min(time - tick),
                    Comparison::Eq | Comparison::Ne => return Err(unsupported()),
                }
            }
            Filter::Compare {
                comparison: Comparison::Eq,
                ..
            } => ids.push(term),
            _ => return Err(unsupported()),
        }
    }
    Ok((from.ok_or_else(unsupported)?, until, Filter::And(ids)))
}

fn present(kind: ReportKind, interval: Option<&Period>, row: ReportRow) -> Report {
    let ReportRow {
        id,
        name,
        user,
        scope,
        metadata,
        email,
        user_metadata,
        start,
        tally,
    } = row;

    let milliseconds = |timings: Timings| {
        [timings.sum / timings.count.max(1), timings.min, timings.max]
            .map(|micros| micros as f64 / 1000.0)
    };
    let [api_time_avg, api_time_min, api_time_max] = milliseconds(tally.api_time);
    let [service_time_avg, service_time_min, service_time_max] = milliseconds(tally.service_time);
    let path = |collection: &str, id: &str| (!id.is_empty()).then(|| format!("/{collection}/{id}"));

    let mut identity = Report {
        name: Some(name.unwrap_or_default()),
        ..Report::default()
    };
    match kind {
        ReportKind::Subscription | ReportKind::Bill => {
            identity.subscription_id = path("subscriptions", &id);
            identity.user_id = user.and_then(|user| path("users", &user));
            identity.product_id =
                scope.filter(|scope| matches!(scope.parse(), Ok(Scope::Product(_))));
        }
        ReportKind::User if id.is_empty() => identity.name = Some("Anonymous".into()),
        ReportKind::User => identity.user_id = path("users", &id),
        ReportKind::Product => identity.product_id = path("products", &id),
        ReportKind::Api => identity.api_id = path("apis", &id),
        ReportKind::Operation => {
            let (api, operation) = id.split_once('/').unwrap_or_default();
            identity.api_id = path("apis", api);
            identity.operation_id = path(&format!("apis/{api}/operations"), operation);
        }
        ReportKind::Time => {
            identity = Report {
                timestamp: Some(start),
                interval: interval.cloned(),
                ..Report::default()
            }
        }
    }

    Report {
        call_count_success: tally.success,
        call_count_blocked: tally.blocked,
        call_count_failed: tally.failed,
        call_count_other: tally.other,
        call_count_total: tally.api_time.count,
        bandwidth: tally.bytes,
        api_time_avg,
        api_time_min,
        api_time_max,
        service_time_avg,
        service_time_min,
        service_time_max,
        call_count_forwarded: tally.service_time.count,
        prompt_tokens: tally.metered.prompt_tokens,
        completion_tokens: tally.metered.completion_tokens,
        total_tokens: tally.metered.prompt_tokens + tally.metered.completion_tokens,
        units: tally.metered.units,
        email,
        metadata,
        user_metadata,
        ..identity
    }
}
