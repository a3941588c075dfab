//! The mapping between an entity and its row.

use std::str::FromStr;

use diesel::QueryResult;

use super::Tx;
use super::connection::Db;
use super::listing::{Listing, Selection};
use super::vault::Vault;
use crate::domain::change::Fields;
use crate::domain::{Entity, Error, Result};
use crate::odata::Filter;

/// How many ids go into one statement.
pub const CHUNK: usize = 500;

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
    fn find_many(db: &mut Db, pks: &[String]) -> QueryResult<Vec<Self>>;
    fn select(db: &mut Db, selection: Selection) -> QueryResult<Vec<Self>>;
    fn insert(&self, db: &mut Db) -> QueryResult<usize>;
    fn update(&self, db: &mut Db) -> QueryResult<usize>;
    fn delete(db: &mut Db, pk: &str) -> QueryResult<usize>;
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

                fn find(db: &mut Db, id: &str) -> QueryResult<Option<Self>> {
                    let wanted = table.select(Self::as_select()).filter(pk.eq(id));
                    wanted.get_result(db).optional()
                }

                fn find_many(db: &mut Db, ids: &[String]) -> QueryResult<Vec<Self>> {
                    let wanted = table.select(Self::as_select()).filter(pk.eq_any(ids));
                    wanted.order(pk).load(db)
                }

                fn select(db: &mut Db, selection: Selection) -> QueryResult<Vec<Self>> {
                    table
                        .select(Self::as_select())
                        .filter(selection.condition.typed::<Bool>())
                        .order(selection.order.typed::<Bool>())
                        .limit(selection.limit)
                        .offset(selection.offset)
                        .load(db)
                }

                fn insert(&self, db: &mut Db) -> QueryResult<usize> {
                    diesel::insert_into(table).values(self).execute(db)
                }

                fn update(&self, db: &mut Db) -> QueryResult<usize> {
                    diesel::update(table.filter(pk.eq(&self.pk))).set(self).execute(db)
                }

                fn delete(db: &mut Db, id: &str) -> QueryResult<usize> {
                    diesel::delete(table.filter(pk.eq(id))).execute(db)
                }
            }
        };
    };
}
pub(super) use row;

/// Parses a column that was valid when it was written.
pub fn parsed<T: FromStr<Err = String>>(text: &str) -> Result<T> {
    text.parse()
        .map_err(|reason| Error::internal(format!("a stored value {reason}")))
}

pub fn to_json(value: &impl serde::Serialize) -> Result<String> {
    serde_json::to_string(value).map_err(Error::internal)
}

pub fn from_json<T: serde::de::DeserializeOwned>(text: &str) -> Result<T> {
    serde_json::from_str(text).map_err(Error::internal)
}

/// The column is null for the usual, empty value.
pub fn to_json_unless_default<T: serde::Serialize + Default + PartialEq>(
    value: &T,
) -> Result<Option<String>> {
    (*value != T::default()).then(|| to_json(value)).transpose()
}

pub fn from_json_or_default<T: serde::de::DeserializeOwned + Default>(
    column: Option<String>,
) -> Result<T> {
    column.map_or_else(|| Ok(T::default()), |text| from_json(&text))
}
