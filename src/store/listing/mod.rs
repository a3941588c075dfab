//! Lists: which fields a table offers, and pages over it.

mod condition;
mod order;

use diesel::prelude::*;
use diesel::sql_types::BigInt;

use self::order::Order;
use super::Tx;
use super::connection::Db;
use super::sql::{Sql, sql};
use crate::domain::{Error, Result};
use crate::odata::{Filter, ListQuery, Page};

/// A table as `$filter` and `$orderby` see it.
pub struct Listing {
    pub table: &'static str,
    /// Unique and never null. Every ordering ends with it.
    pub unique: Field,
    pub fields: &'static [Field],
    /// A table that has the `total` of its rows for each `state`.
    pub counts: Option<&'static str>,
    /// The fields that lead an index which goes on with `unique`, the most selective first.
    pub indexed: &'static [&'static str],
}

#[derive(Clone, Copy)]
pub struct Field {
    pub name: &'static str,
    /// A column or an expression. Text in it is folded.
    pub column: &'static str,
    pub column_type: ColumnType,
}

#[derive(Clone, Copy, PartialEq)]
pub enum ColumnType {
    Text,
    /// A bare id, which a filter may also give as a path under this collection.
    Reference(&'static str),
    /// A path, which a filter may also give as a full ARM id.
    Path,
    Date,
    Integer,
    Bool,
    /// The blinded digest of a key.
    SubscriptionKey,
    /// Membership through another table: `column` is a subquery that lacks its last value.
    Link(&'static str),
}

pub const fn field(name: &'static str, column: &'static str, column_type: ColumnType) -> Field {
    Field {
        name,
        column,
        column_type,
    }
}

pub const MODIFIED: Field = field("lastModifiedDateTime", "modified_at", ColumnType::Date);

/// Which rows to fetch.
pub struct Selection {
    pub condition: Sql,
    pub order: Sql,
    pub limit: i64,
    pub offset: i64,
}

impl Listing {
    /// The listing of an entity's table, whose rows are told apart by `pk`.
    pub const fn of(table: &'static str, fields: &'static [Field]) -> Self {
        Self {
            table,
            unique: field("id", "pk", ColumnType::Text),
            fields,
            counts: None,
            indexed: &[],
        }
    }

    pub const fn counted_in(self, counts: &'static str) -> Self {
        Self {
            counts: Some(counts),
            ..self
        }
    }

    pub const fn indexed_by(self, indexed: &'static [&'static str]) -> Self {
        Self { indexed, ..self }
    }

    fn field(&self, option: &str, name: &str) -> Result<&Field> {
        self.fields
            .iter()
            .find(|field| field.name.eq_ignore_ascii_case(name))
            .ok_or_else(|| {
                let known: Vec<&str> = self.fields.iter().map(|field| field.name).collect();
                Error::field(
                    option,
                    format!(
                        "'{name}' is not a field of this list. Its fields are: {}.",
                        known.join(", ")
                    ),
                )
            })
    }
}

impl Tx {
    pub(super) fn count_where(&mut self, listing: &Listing, filter: &Filter) -> Result<i64> {
        let query = match listing.counts.filter(|_| filter.tests_only("state")) {
            Some(counts) => {
                sql("SELECT CAST(coalesce(sum(total), 0) AS BIGINT) FROM ").code(counts)
            }
            None => sql("SELECT count(*) FROM ").code(listing.table),
        };
        let query = query
            .code(" WHERE ")
            .append(self.condition(listing, filter)?);
        Ok(query.typed::<BigInt>().get_result(self.db())?)
    }

    /// One page. `unique_of` gives a row's value in the listing's unique column.
    pub(super) fn page<Row>(
        &mut self,
        listing: &Listing,
        query: &ListQuery,
        select: fn(&mut Db, Selection) -> QueryResult<Vec<Row>>,
        unique_of: fn(&Row) -> super::sql::Value,
    ) -> Result<Page<Row>> {
        let filter = query.filter.as_ref().unwrap_or(&Filter::Constant(true));
        let matching = self.condition(listing, filter)?;
        let order = Order::new(listing, &query.order)?;
        let condition = match &query.after {
            Some(cursor) => matching.code(" AND ").append(order.after(cursor)?),
            None => matching,
        };
        let pinned = listing
            .indexed
            .iter()
            .find(|name| self.is_postgres() && filter.pins(name));
        let pinned = pinned
            .map(|name| listing.field("$filter", name))
            .transpose()?;
        // One row more than asked for tells whether there is a next page.
        let selection = Selection {
            condition,
            order: order.clause(pinned),
            limit: query.top + 1,
            offset: query.skip,
        };
        let mut items = select(self.db(), selection)?;
        let has_more = items.len() as i64 > query.top;
        items.truncate(query.top as usize);
        let next = match items.last().filter(|_| has_more) {
            Some(last) => Some(order.cursor_at(self.db(), unique_of(last))?),
            None => None,
        };
        let is_whole = !has_more && query.after.is_none() && query.skip == 0;
        let count = if is_whole {
            items.len() as i64
        } else {
            self.count_where(listing, filter)?
        };
        Ok(Page { items, count, next })
    }
}
