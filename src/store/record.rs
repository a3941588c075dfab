//! Reading and writing any kind of entity. Each write here also appends its change.

use std::marker::PhantomData;
use std::str::FromStr;

use diesel::QueryResult;

use super::changes::Entry;
use super::connection::Db;
use super::listing::{Listing, Selection};
use super::sql::{Sql, sql};
use super::vault::Vault;
use super::{Tx, Write};
use crate::domain::change::{Action, Fields};
use crate::domain::{Entity, Error, Identifier, Result, Stored, Timestamp};
use crate::odata::{Filter, ListQuery, Page};

/// How many ids go into one statement.
pub const CHUNK: usize = 500;
const WALK_BATCH: usize = 1000;

/// An entity and its row.
pub trait Record: Entity {
    type Row: Row;
    const LISTING: Listing;

    fn to_row(&self, head: Head, vault: &Vault) -> Result<Self::Row>;
    fn from_row(row: Self::Row, vault: &Vault) -> Result<Self>;

    /// What the change log tells of it beyond its own fields.
    fn summary(&self) -> Fields {
        Fields::new()
    }

    /// Answers the tests in a list's filter that SQL cannot, since their column is encrypted.
    fn resolve_filter(_tx: &mut Tx, _filter: &mut Filter) -> Result<()> {
        Ok(())
    }

    /// The one token, besides admins, that may see its changes.
    fn private_to(&self) -> Option<&str> {
        None
    }
}

/// The columns that every entity's table has.
pub struct Head {
    pub pk: String,
    pub version: i64,
    pub modified_at: i64,
}

pub trait Row: Sized {
    fn head(&self) -> (&str, i64, i64);
    fn find(db: &mut Db, pk: &str) -> QueryResult<Option<Self>>;
    fn select(db: &mut Db, selection: Selection) -> QueryResult<Vec<Self>>;
    fn insert(&self, db: &mut Db) -> QueryResult<usize>;
    fn update(&self, db: &mut Db) -> QueryResult<usize>;
}

/// Declares the row of an entity's table: the given columns and those of [`Head`].
macro_rules! row {
    (struct $name:ident in $table:ident { $($column:ident: $type:ty),+ $(,)? }) => {
        #[derive(diesel::Queryable, diesel::Selectable, diesel::Insertable, diesel::AsChangeset)]
        #[diesel(table_name = $crate::store::schema::$table)]
        #[diesel(treat_none_as_null = true, treat_none_as_default_value = false)]
        pub struct $name {
            pk: String,
            $($column: $type,)+
            version: i64,
            modified_at: i64,
        }

        const _: () = {
            use diesel::prelude::*;
            use diesel::sql_types::Bool;
            use $crate::store::connection::Db;
            use $crate::store::listing::Selection;
            use $crate::store::schema::$table::{pk, table};

            impl $crate::store::record::Row for $name {
                fn head(&self) -> (&str, i64, i64) {
                    (&self.pk, self.version, self.modified_at)
                }

                fn find(db: &mut Db, key: &str) -> QueryResult<Option<Self>> {
                    table.select(Self::as_select()).filter(pk.eq(key)).get_result(db).optional()
                }

                fn select(db: &mut Db, Selection { condition, order, limit, offset }: Selection) -> QueryResult<Vec<Self>> {
                    let matching = table.select(Self::as_select()).filter(condition.typed::<Bool>());
                    matching.order(order.typed::<Bool>()).limit(limit).offset(offset).load(db)
                }

                fn insert(&self, db: &mut Db) -> QueryResult<usize> {
                    diesel::insert_into(table).values(self).execute(db)
                }

                fn update(&self, db: &mut Db) -> QueryResult<usize> {
                    diesel::update(table.filter(pk.eq(&self.pk))).set(self).execute(db)
                }
            }
        };
    };
}
pub(super) use row;

/// Parses a column that was valid when it was written.
pub fn parsed<T: FromStr<Err = String>>(text: &str) -> Result<T> {
    text.parse()
        .map_err(|reason| Error::internal(format_args!("a stored value {reason}")))
}

pub fn to_json(value: &impl serde::Serialize) -> Result<String> {
    serde_json::to_string(value).map_err(Error::internal)
}

pub fn from_json<T: serde::de::DeserializeOwned>(text: &str) -> Result<T> {
    serde_json::from_str(text).map_err(Error::internal)
}

impl Tx {
    pub fn find<T: Record>(&mut self, id: &T::Id) -> Result<Option<Stored<T>>> {
        T::Row::find(self.db(), &id.folded_id())?
            .map(|row| self.stored(row))
            .transpose()
    }

    pub fn get<T: Record>(&mut self, id: &T::Id) -> Result<Stored<T>> {
        self.find(id)?.ok_or(Error::NotFound(T::KIND))
    }

    pub fn list<T: Record>(&mut self, query: &ListQuery) -> Result<Page<Stored<T>>> {
        let mut query = query.clone();
        if let Some(filter) = &mut query.filter {
            T::resolve_filter(self, filter)?;
        }

        let Page { items, count, next } =
            self.page(&T::LISTING, &query, T::Row::select, |row| {
                row.head().0.into()
            })?;
        Ok(Page {
            items: items
                .into_iter()
                .map(|row| self.stored(row))
                .collect::<Result<_>>()?,
            count,
            next,
        })
    }

    /// Every match, in the order of ids.
    pub fn all<T: Record>(&mut self, filter: &Filter) -> Result<Vec<Stored<T>>> {
        self.select(self.condition(&T::LISTING, filter)?, i64::MAX)
    }

    /// Visits every match, with only a batch in memory.
    pub fn each<T: Record>(
        &mut self,
        filter: &Filter,
        mut visit: impl FnMut(&mut Self, Stored<T>) -> Result<()>,
    ) -> Result<()> {
        let mut walk = BatchScan::<T>::new(filter.clone());
        while let Some(batch) = walk.next_batch(self)? {
            for stored in batch {
                visit(self, stored)?;
                self.yield_to_revocation()?;
            }
        }
        Ok(())
    }

    pub fn first<T: Record>(&mut self, filter: &Filter) -> Result<Option<Stored<T>>> {
        Ok(self.select(self.condition(&T::LISTING, filter)?, 1)?.pop())
    }

    pub fn count<T: Record>(&mut self, filter: &Filter) -> Result<i64> {
        self.count_where(&T::LISTING, filter)
    }

    /// Those that still exist, of the entities with these folded ids.
    pub fn find_many<T: Record>(&mut self, keys: &[String]) -> Result<Vec<Stored<T>>> {
        let mut found = Vec::new();
        for chunk in keys.chunks(CHUNK) {
            found.extend(self.select(
                sql("pk IN ").append(Sql::tuple(chunk.iter().cloned())),
                i64::MAX,
            )?);
        }
        Ok(found)
    }

    pub(super) fn select<T: Record>(
        &mut self,
        condition: Sql,
        limit: i64,
    ) -> Result<Vec<Stored<T>>> {
        self.select_by(Selection {
            condition,
            order: sql("pk"),
            limit,
            offset: 0,
        })
    }

    pub(super) fn select_by<T: Record>(&mut self, selection: Selection) -> Result<Vec<Stored<T>>> {
        T::Row::select(self.db(), selection)?
            .into_iter()
            .map(|row| self.stored(row))
            .collect()
    }

    pub(super) fn stored<T: Record>(&self, row: T::Row) -> Result<Stored<T>> {
        let (_, version, modified) = row.head();
        Ok(Stored {
            entity: T::from_row(row, self.vault())?,
            version,
            modified: Timestamp::from_micros(modified),
        })
    }
}

/// Goes through the matches in a table of any size, a batch at a time, in the order of their ids.
#[derive(Clone)]
pub struct BatchScan<T> {
    filter: Filter,
    last_key: String,
    is_over: bool,
    of: PhantomData<T>,
}

/// Over every row.
impl<T: Record> Default for BatchScan<T> {
    fn default() -> Self {
        Self::new(Filter::Constant(true))
    }
}

impl<T: Record> BatchScan<T> {
    pub fn new(filter: Filter) -> Self {
        Self {
            filter,
            last_key: String::new(),
            is_over: false,
            of: PhantomData,
        }
    }

    pub fn is_over(&self) -> bool {
        self.is_over
    }

    /// The caller may change or delete what it was given before.
    pub fn next_batch(&mut self, tx: &mut Tx) -> Result<Option<Vec<Stored<T>>>> {
        if self.is_over {
            return Ok(None);
        }

        let later = tx
            .condition(&T::LISTING, &self.filter)?
            .code(" AND pk > ")
            .bind(self.last_key.as_str());
        let batch = tx.select::<T>(later, WALK_BATCH as i64)?;
        self.is_over = batch.len() < WALK_BATCH;

        let Some(last) = batch.last() else {
            return Ok(None);
        };
        self.last_key = last.id().folded_id();
        Ok(Some(batch))
    }
}

impl Write<'_> {
    /// As [`Tx::each`]. `visit` may change or delete what it is given.
    pub fn edit_each<T: Record>(
        &mut self,
        filter: &Filter,
        mut visit: impl FnMut(&mut Self, T) -> Result<()>,
    ) -> Result<()> {
        let mut walk = BatchScan::<T>::new(filter.clone());
        while let Some(batch) = walk.next_batch(self)? {
            for stored in batch {
                visit(self, stored.entity)?;
                self.yield_to_revocation()?;
            }
        }
        Ok(())
    }

    /// Creates the entity, or replaces `before`.
    pub fn save<T: Record>(&mut self, before: Option<&T>, entity: T) -> Result<Stored<T>> {
        let action = if before.is_some() {
            Action::Updated
        } else {
            Action::Created
        };
        self.save_as(action, None, before, entity)
    }

    pub fn save_as<T: Record>(
        &mut self,
        action: Action,
        reason: Option<&str>,
        before: Option<&T>,
        entity: T,
    ) -> Result<Stored<T>> {
        let entry = Entry::about(&entity, action, reason);
        let version = self.append(match before {
            Some(before) => entry.between(before, &entity)?,
            None => entry.after(Some(&entity))?,
        })?;
        let row = entity.to_row(
            Head {
                pk: entity.id().folded_id(),
                version,
                modified_at: self.now.micros(),
            },
            self.vault(),
        )?;
        if before.is_some() {
            row.update(self.db())?
        } else {
            row.insert(self.db())?
        };
        Ok(Stored {
            entity,
            version,
            modified: self.now,
        })
    }

    /// Logs `action` and stores bookkeeping that no response shows, so the entity keeps its tag.
    pub fn save_keeping_tag<T: Record>(&mut self, stored: Stored<T>, action: Action) -> Result<()> {
        self.append(Entry::about(&stored.entity, action, None).after(Some(&stored.entity))?)?;
        let head = Head {
            pk: stored.id().folded_id(),
            version: stored.version,
            modified_at: stored.modified.micros(),
        };
        stored.to_row(head, self.vault())?.update(self.db())?;
        Ok(())
    }

    pub fn remove<T: Record>(&mut self, entity: &T, reason: Option<&str>) -> Result<()> {
        self.append(Entry::about(entity, Action::Deleted, reason).before(Some(entity))?)?;
        sql("DELETE FROM ")
            .code(T::LISTING.table)
            .code(" WHERE pk = ")
            .bind(entity.id().folded_id())
            .execute_cached(self.db())?;
        Ok(())
    }
}
