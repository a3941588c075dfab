//! The change log: appending, following with a cursor, and listing for the audit trail.

use diesel::prelude::*;
use diesel::sql_types::Bool;
use serde_json::Value;

use super::connection::Db;
use super::listing::{ColumnType, Listing, Selection, field};
use super::record::{from_json, parsed, to_json};
use super::schema::{change_counter, changes};
use super::{Record, Tx, Write};
use crate::domain::backend_url::{REDACTED, without_path};
use crate::domain::change::{Action, Change, Fields};
use crate::domain::{Error, Identifier, Kind, Result, Timestamp, fold};
use crate::odata::{Filter, ListQuery, Page};

const LISTING: Listing = Listing {
    counts: None,
    indexed: &[],
    has_metadata: false,
    table: "changes",
    unique: field("id", "seq", ColumnType::Integer),
    fields: &[
        field("id", "seq", ColumnType::Integer),
        field("timestamp", "made_at", ColumnType::Date),
        field("lastModifiedDateTime", "made_at", ColumnType::Date),
        field("actor", "actor_folded", ColumnType::Text),
        field("action", "action", ColumnType::Text),
        field("entityType", "kind", ColumnType::Text),
        field("entityId", "entity_pk", ColumnType::Text),
        field("resource", "resource_folded", ColumnType::Path),
        field("reason", "reason_folded", ColumnType::Text),
        field("privateTo", "private_to", ColumnType::Text),
    ],
};

#[derive(Queryable, Selectable, Insertable)]
#[diesel(table_name = changes, treat_none_as_default_value = false)]
pub struct Entry {
    seq: i64,
    made_at: i64,
    actor: String,
    actor_folded: String,
    action: String,
    kind: String,
    resource: String,
    resource_folded: String,
    entity_pk: String,
    private_to: Option<String>,
    reason: Option<String>,
    reason_folded: Option<String>,
    fields_before: Option<String>,
    fields_after: Option<String>,
}

impl Entry {
    pub fn about<T: Record>(entity: &T, action: Action, reason: Option<&str>) -> Self {
        let entry = Self::about_path(T::KIND, entity.path(), action, reason);
        Self {
            entity_pk: entity.id().folded_id(),
            private_to: entity.private_to().map(fold),
            ..entry
        }
    }

    fn about_path(kind: Kind, resource: String, action: Action, reason: Option<&str>) -> Self {
        Self {
            seq: 0,
            made_at: 0,
            actor: String::new(),
            actor_folded: String::new(),
            action: fold(action.as_str()),
            kind: fold(kind.as_str()),
            resource_folded: fold(&resource),
            resource,
            entity_pk: String::new(),
            private_to: None,
            reason: reason.map(str::to_owned),
            reason_folded: reason.map(fold),
            fields_before: None,
            fields_after: None,
        }
    }

    pub fn before<T: Record>(self, entity: Option<&T>) -> Result<Self> {
        Ok(Self {
            fields_before: entity
                .map(|entity| to_json(&public_fields(entity)?))
                .transpose()?,
            ..self
        })
    }

    pub fn after<T: Record>(self, entity: Option<&T>) -> Result<Self> {
        Ok(Self {
            fields_after: entity
                .map(|entity| to_json(&public_fields(entity)?))
                .transpose()?,
            ..self
        })
    }

    /// Describes an update. A secret that changed shows as such, though neither of its values does.
    pub fn between<T: Record>(self, old: &T, new: &T) -> Result<Self> {
        let mut before = public_fields(old)?;
        let mut after = public_fields(new)?;
        for name in new.changed_secrets(old) {
            if before.get(name) == after.get(name) {
                let shown = before
                    .entry(name)
                    .or_insert(REDACTED.into())
                    .as_str()
                    .unwrap_or(REDACTED);
                after.insert(name.into(), format!("{shown} (changed)").into());
            }
        }

        Ok(Self {
            fields_before: Some(to_json(&before)?),
            fields_after: Some(to_json(&after)?),
            ..self
        })
    }

    /// A newer release on another node may log kinds and actions that this one does not know.
    fn is_known(&self) -> bool {
        self.kind.parse::<Kind>().is_ok() && self.action.parse::<Action>().is_ok()
    }

    fn into_change(self) -> Result<Change> {
        Ok(Change {
            seq: self.seq,
            timestamp: Timestamp::from_micros(self.made_at),
            actor: self.actor,
            action: parsed(&self.action)?,
            kind: parsed(&self.kind)?,
            resource: self.resource,
            entity_key: self.entity_pk,
            reason: self.reason,
            before: self.fields_before.as_deref().map(from_json).transpose()?,
            after: self.fields_after.as_deref().map(from_json).transpose()?,
        })
    }
}

/// The only way an entity gets into the log, so no secret can. Nulls are left out to save room.
fn public_fields<T: Record>(entity: &T) -> Result<Fields> {
    match serde_json::to_value(entity.clone().without_secrets()).map_err(Error::internal)? {
        Value::Object(mut fields) => {
            fields.retain(|_, value| !value.is_null());
            fields.extend(entity.summary());
            hide_url_paths(&mut fields);
            Ok(fields)
        }
        _ => Err(Error::internal("an entity must serialise to an object")),
    }
}

/// A URL's path can be a credential, as it is for most chat services' hooks.
pub(super) fn hide_url_paths(fields: &mut Fields) {
    for name in ["serviceUrl", "url", "notificationUrl", "pushUrl"] {
        if let Some(Value::String(url)) = fields.get_mut(name) {
            *url = without_path(url);
        }
    }
}

impl Write<'_> {
    /// Gives an entry its place in the log, its time and its actor.
    pub(super) fn number(&mut self, entry: Entry) -> Entry {
        let actor = self.actor.name.clone();
        Entry {
            seq: self.take_seq(),
            made_at: self.now.micros(),
            actor_folded: fold(&actor),
            actor,
            ..entry
        }
    }

    pub(super) fn append(&mut self, entry: Entry) -> Result<i64> {
        let entry = self.number(entry);
        diesel::insert_into(changes::table)
            .values(&entry)
            .execute(self.db())?;
        Ok(entry.seq)
    }

    /// Logs that the actor was shown what lies under a path.
    pub fn note_read(
        &mut self,
        kind: Kind,
        resource: String,
        action: Action,
        reason: Option<&str>,
    ) -> Result<()> {
        self.append(Entry::about_path(kind, resource, action, reason))?;
        Ok(())
    }

    /// Logs something that befell an entity without changing it.
    pub fn note<T: Record>(&mut self, entity: &T, action: Action, details: Fields) -> Result<()> {
        let mut fields = public_fields(entity)?;
        fields.extend(details);
        self.append(Entry {
            fields_after: Some(to_json(&fields)?),
            ..Entry::about(entity, action, None)
        })?;
        Ok(())
    }
}

/// The last change that a reader has seen. Its time tells it from another change that got the
/// same number after the database was restored to an earlier point.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct LogPosition {
    pub seq: i64,
    made_at: i64,
}

/// Some consecutive entries of the log, less those that this release does not know.
pub struct LogSlice {
    pub changes: Vec<Change>,
    /// The number of the last entry, known or not.
    pub last_seq: i64,
    /// Whether more may follow.
    pub is_full: bool,
}

impl Tx {
    pub fn log_end(&mut self) -> Result<LogPosition> {
        let seq = change_counter::table
            .select(change_counter::last_seq)
            .first(self.db())?;
        Ok(LogPosition {
            seq,
            made_at: self.made_at(seq)?.unwrap_or(0),
        })
    }

    fn made_at(&mut self, seq: i64) -> Result<Option<i64>> {
        Ok(changes::table
            .find(seq)
            .select(changes::made_at)
            .first(self.db())
            .optional()?)
    }

    /// What has changed since `position`, or `None` if the log no longer leads on from there.
    pub fn changed_since(&mut self, position: LogPosition) -> Result<Option<Vec<(Kind, String)>>> {
        let later = changes::table
            .filter(changes::seq.gt(position.seq))
            .order(changes::seq);
        let rows: Vec<(i64, String, String)> = later
            .select((changes::seq, changes::kind, changes::entity_pk))
            .load(self.db())?;
        let leads_on = match position.seq {
            0 => rows.first().is_none_or(|(seq, ..)| *seq == 1),
            seq => self.made_at(seq)? == Some(position.made_at),
        };

        // A newer release on another node may log kinds that this one does not know.
        Ok(leads_on.then(|| {
            rows.into_iter()
                .filter_map(|(_, kind, key)| Some((kind.parse().ok()?, key)))
                .collect()
        }))
    }

    /// It is `None` at the log's end.
    pub fn changes_after(&mut self, seq: i64, limit: i64) -> Result<Option<LogSlice>> {
        let later = changes::table
            .filter(changes::seq.gt(seq))
            .order(changes::seq)
            .limit(limit);
        let entries = later.select(Entry::as_select()).load(self.db())?;
        let Some(last_seq) = entries.last().map(|entry| entry.seq) else {
            return Ok(None);
        };

        let is_full = entries.len() as i64 == limit;
        let changes = entries
            .into_iter()
            .filter(Entry::is_known)
            .map(Entry::into_change)
            .collect::<Result<_>>()?;
        Ok(Some(LogSlice {
            changes,
            last_seq,
            is_full,
        }))
    }

    pub fn list_changes(&mut self, query: &ListQuery) -> Result<Page<Change>> {
        let one_of = |field: &str, values| Filter::In {
            field: field.into(),
            values,
        };
        let known_kind = one_of(
            "entityType",
            Kind::ALL.iter().map(|kind| kind.as_str().into()).collect(),
        );

        let known_action = one_of(
            "action",
            Action::ALL
                .iter()
                .map(|action| action.as_str().into())
                .collect(),
        );
        let query = query.clone().narrowed(known_kind.and(known_action));

        let Page { items, count, next } =
            self.page(&LISTING, &query, select, |entry| entry.seq.into())?;
        Ok(Page {
            items: items
                .into_iter()
                .map(Entry::into_change)
                .collect::<Result<_>>()?,
            count,
            next,
        })
    }

    /// Drops some of the oldest changes, if they were made before `cutoff` and come before
    /// `keep_from`. Returns how many.
    pub fn prune_changes(&mut self, cutoff: Timestamp, keep_from: i64) -> Result<usize> {
        let oldest = changes::table
            .filter(changes::seq.lt(keep_from))
            .order(changes::seq)
            .limit(5000);
        let oldest: Vec<(i64, i64)> = oldest
            .select((changes::seq, changes::made_at))
            .load(self.db())?;
        match oldest
            .iter()
            .take_while(|(_, made_at)| *made_at < cutoff.micros())
            .last()
        {
            Some((last, _)) => {
                Ok(diesel::delete(changes::table.filter(changes::seq.le(last)))
                    .execute(self.db())?)
            }
            None => Ok(0),
        }
    }
}

fn select(
    db: &mut Db,
    Selection {
        condition,
        order,
        limit,
        offset,
    }: Selection,
) -> QueryResult<Vec<Entry>> {
    let matching = changes::table
        .select(Entry::as_select())
        .filter(condition.typed::<Bool>());
    matching
        .order(order.typed::<Bool>())
        .limit(limit)
        .offset(offset)
        .load(db)
}
