//! Event notifications, which can be pulled whether or not their push succeeds.

use diesel::prelude::*;
use diesel::sql_types::{Bool, Text};

use super::Tx;
use super::connection::{MultiBackend, insert_many, on_either};
use super::record::{CHUNK, from_json, parsed, to_json};
use super::schema::{notifications as n, published_keys as k};
use super::sql::sql;
use crate::domain::notifications::{Notification, PushStatus};
use crate::domain::{Result, Timestamp, fold};

#[derive(Queryable, Selectable, Insertable)]
#[diesel(table_name = n, treat_none_as_default_value = false)]
struct NotificationRow {
    owner: String,
    subject: String,
    subscription_name: String,
    push_status: String,
    created_at: i64,
    idempotency_key: Option<String>,
    content: String,
}

impl NotificationRow {
    fn into_notification(self) -> Result<Notification> {
        Ok(Notification {
            subject: self.subject,
            subscription_name: self.subscription_name,
            push_status: parsed(&self.push_status)?,
            created_timestamp: Timestamp::from_micros(self.created_at),
            idempotency_key: self.idempotency_key,
            content: from_json(&self.content)?,
        })
    }
}

/// An empty list lets every value pass.
pub struct NotificationQuery {
    pub start: Timestamp,
    /// The end itself is excluded.
    pub end: Timestamp,
    pub subscription_names: Vec<String>,
    pub subjects: Vec<String>,
    pub statuses: Vec<PushStatus>,
    pub offset: i64,
    pub limit: i64,
}

diesel::define_sql_function!(fn lower(text: Text) -> Text);

fn matching<'a>(owner: &'a str, pull: &NotificationQuery) -> n::BoxedQuery<'a, MultiBackend> {
    let folded = |values: &[String]| values.iter().map(|value| fold(value)).collect::<Vec<_>>();
    let mut query = n::table
        .filter(n::owner.eq(owner))
        .filter(n::created_at.ge(pull.start.micros()))
        .filter(n::created_at.lt(pull.end.micros()))
        .into_boxed();

    if !pull.subscription_names.is_empty() {
        query = query.filter(lower(n::subscription_name).eq_any(folded(&pull.subscription_names)));
    }
    if !pull.subjects.is_empty() {
        query = query.filter(lower(n::subject).eq_any(folded(&pull.subjects)));
    }

    if !pull.statuses.is_empty() {
        let statuses: Vec<_> = pull.statuses.iter().map(|status| status.as_str()).collect();
        query = query.filter(n::push_status.eq_any(statuses));
    }
    query
}

impl Tx {
    /// Each comes with its owner.
    pub fn add_notifications(&mut self, notifications: Vec<(String, Notification)>) -> Result<()> {
        let row = |(owner, notification): (String, Notification)| {
            Ok(NotificationRow {
                owner,
                content: to_json(&notification.content)?,
                subject: notification.subject,
                subscription_name: notification.subscription_name,
                push_status: notification.push_status.to_string(),
                created_at: notification.created_timestamp.micros(),
                idempotency_key: notification.idempotency_key,
            })
        };

        let mut rows = notifications.into_iter().map(row).peekable();
        while rows.peek().is_some() {
            let chunk = rows.by_ref().take(CHUNK).collect::<Result<Vec<_>>>()?;
            insert_many!(self.db(), n::table, chunk);
        }
        Ok(())
    }

    /// A page, oldest first, and how many match in all.
    pub fn pull(
        &mut self,
        owner: &str,
        pull: &NotificationQuery,
    ) -> Result<(Vec<Notification>, i64)> {
        let total = matching(owner, pull).count().get_result(self.db())?;
        let rows = matching(owner, pull)
            .order((n::created_at, n::id))
            .limit(pull.limit)
            .offset(pull.offset)
            .select(NotificationRow::as_select())
            .load(self.db())?;

        let page = rows.into_iter().map(NotificationRow::into_notification);
        Ok((page.collect::<Result<_>>()?, total))
    }

    /// The oldest that wait to be pushed, each with its row's id.
    pub fn waiting_notifications(
        &mut self,
        owner: &str,
        limit: i64,
    ) -> Result<Vec<(i64, Notification)>> {
        // The status is a literal, since SQLite will not use a partial index for a bound value.
        let is_pending = diesel::dsl::sql::<Bool>("push_status = 'PENDING'");
        let waiting = n::table
            .filter(is_pending)
            .filter(n::delivery.is_null())
            .filter(n::owner.eq(owner))
            .order(n::id)
            .limit(limit);

        let rows: Vec<(i64, NotificationRow)> = waiting
            .select((n::id, NotificationRow::as_select()))
            .load(self.db())?;
        rows.into_iter()
            .map(|(id, row)| Ok((id, row.into_notification()?)))
            .collect()
    }

    pub fn assign_notifications(&mut self, ids: &[i64], delivery: &str) -> Result<()> {
        diesel::update(n::table.filter(n::id.eq_any(ids)))
            .set(n::delivery.eq(delivery))
            .execute(self.db())?;
        Ok(())
    }

    pub fn set_push_status(&mut self, delivery: &str, status: PushStatus) -> Result<()> {
        diesel::update(n::table.filter(n::delivery.eq(delivery)))
            .set(n::push_status.eq(status.as_str()))
            .execute(self.db())?;
        Ok(())
    }

    pub fn stop_pushing(&mut self, owner: &str) -> Result<()> {
        let pending = n::table
            .filter(n::owner.eq(owner))
            .filter(n::push_status.eq(PushStatus::Pending.as_str()));
        diesel::update(pending)
            .set(n::push_status.eq(PushStatus::NotApplicable.as_str()))
            .execute(self.db())?;
        Ok(())
    }

    /// It is false if an event was published under this key before.
    pub fn claim_idempotency_key(
        &mut self,
        subject: &str,
        key: &str,
        now: Timestamp,
    ) -> Result<bool> {
        let row = (
            k::subject_pk.eq(subject),
            k::idempotency_key.eq(key),
            k::created_at.eq(now.micros()),
        );
        let insert = diesel::insert_into(k::table)
            .values(row)
            .on_conflict_do_nothing();

        Ok(on_either!(self.db(), |db| insert.execute(db))? == 1)
    }

    /// Returns whether more may be left.
    pub fn prune_notifications(&mut self, cutoff: Timestamp) -> Result<bool> {
        let old = sql("created_at < ").bind(cutoff);
        let more_notifications = self.delete_some("notifications", "id", old.clone())?;
        let more_keys = self.delete_some("published_keys", "subject_pk, idempotency_key", old)?;
        Ok(more_notifications || more_keys)
    }
}
