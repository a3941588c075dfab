//! `$orderby` as SQL, and the cursor that resumes an ordering. Null sorts lowest, as in OData.

use diesel::prelude::*;
use diesel::sql_types::{BigInt, Bool, Nullable, Text};

use super::fields::{ColumnType, Field, Listing};
use crate::domain::{Error, Result};
use crate::odata::{Cursor, Literal, Ordering};
use crate::store::connection::Db;
use crate::store::sql::{Sql, Value, sql};

pub struct Order<'a> {
    listing: &'a Listing,
    /// Each field with whether it descends. The last is the listing's unique one.
    terms: Vec<(Field, bool)>,
}

impl<'a> Order<'a> {
    pub fn new(listing: &'a Listing, orderings: &[Ordering]) -> Result<Self> {
        let mut terms = Vec::new();
        for Ordering { field, descending } in orderings {
            let field = listing.field("$orderby", field)?;
            if field.column_type.is_only_for_eq() {
                return Err(Error::field(
                    "$orderby",
                    format!("A list cannot be ordered by '{}'.", field.name),
                ));
            }
            terms.push((*field, *descending));
        }

        match terms
            .iter()
            .position(|(field, _)| field.column == listing.unique.column)
        {
            Some(unique) => terms.truncate(unique + 1),
            None => terms.push((listing.unique, false)),
        }
        Ok(Self { listing, terms })
    }

    fn is_unique(&self, field: &Field) -> bool {
        field.column == self.listing.unique.column
    }

    /// `pinned` is an indexed field that has one value in all the rows. Naming it changes no order, but
    /// keeps PostgreSQL from walking the whole table by id in the hope of early matches.
    pub fn clause(&self, pinned: Option<&Field>) -> Sql {
        if let (Some(pinned), [(unique, descending)]) = (pinned, self.terms.as_slice()) {
            let direction = if *descending { " DESC" } else { "" };
            return Sql::join(
                [pinned, unique].map(|field| sql(field.column).code(direction)),
                ", ",
            );
        }

        let term = |(field, descending): &(Field, bool)| {
            // With a NULLS clause PostgreSQL would not use the unique column's index.
            sql(field.column).code(match (descending, self.is_unique(field)) {
                (false, true) => "",
                (true, true) => " DESC",
                (false, false) => " NULLS FIRST",
                (true, false) => " DESC NULLS LAST",
            })
        };
        Sql::join(self.terms.iter().map(term), ", ")
    }

    /// Holds for the rows that sort after the cursor.
    pub fn after(&self, Cursor(values): &Cursor) -> Result<Sql> {
        if values.len() != self.terms.len() {
            return Err(Cursor::invalid());
        }

        let mut rest: Option<Sql> = None;
        for ((field, descending), literal) in self.terms.iter().zip(values).rev() {
            let column = || sql(field.column);
            let (beyond, level) = match (cursor_value(field, literal)?, descending) {
                (None, false) => (column().code(" IS NOT NULL"), column().code(" IS NULL")),
                (None, true) => (sql("1 = 0"), column().code(" IS NULL")),
                (Some(value), _) => {
                    let mut beyond = column()
                        .code(if *descending { " < " } else { " > " })
                        .bind(value.clone());
                    if *descending && !self.is_unique(field) {
                        beyond = beyond.code(" OR ").code(field.column).code(" IS NULL");
                    }
                    (beyond, column().code(" = ").bind(value))
                }
            };

            let either = match rest {
                Some(rest) => beyond.code(" OR ").append(level).code(" AND ").append(rest),
                None => beyond,
            };
            rest = Some(either.parenthesised());
        }
        rest.ok_or_else(Cursor::invalid)
    }

    /// The cursor that stands on the row with this unique value.
    pub fn cursor_at(&self, db: &mut Db, unique: Value) -> Result<Cursor> {
        let value_of = |(field, _): &(Field, bool)| {
            let query = sql("SELECT ")
                .code(field.column)
                .code(" FROM ")
                .code(self.listing.table);
            let query = query
                .code(" WHERE ")
                .code(self.listing.unique.column)
                .code(" = ")
                .bind(unique.clone());

            let value = match field.column_type {
                ColumnType::Date | ColumnType::Integer => query
                    .typed::<Nullable<BigInt>>()
                    .get_result::<Option<i64>>(db)?
                    .map(Literal::Integer),
                ColumnType::Bool => query
                    .typed::<Nullable<Bool>>()
                    .get_result::<Option<bool>>(db)?
                    .map(Literal::Bool),
                _ => query
                    .typed::<Nullable<Text>>()
                    .get_result::<Option<String>>(db)?
                    .map(Literal::Text),
            };
            Ok(value.unwrap_or(Literal::Null))
        };
        self.terms
            .iter()
            .map(value_of)
            .collect::<Result<_>>()
            .map(Cursor)
    }
}

fn cursor_value(field: &Field, literal: &Literal) -> Result<Option<Value>> {
    Ok(Some(match (field.column_type, literal) {
        (_, Literal::Null) => return Ok(None),
        (ColumnType::Date | ColumnType::Integer, Literal::Integer(number)) => (*number).into(),
        (ColumnType::Bool, Literal::Bool(flag)) => (*flag).into(),
        (ColumnType::Text | ColumnType::Reference(_) | ColumnType::Path, Literal::Text(text))
            if !text.contains('\0') =>
        {
            text.as_str().into()
        }
        _ => return Err(Cursor::invalid()),
    }))
}
