//! A `$filter` as SQL. Every test is true or false, never null, so `not` follows OData's rules.

use super::fields::{self, ColumnType, Field, Listing};
use crate::domain::id::{reference_segments, without_service_prefix};
use crate::domain::secret::Digest;
use crate::domain::{Error, Result, Timestamp, fold, metadata};
use crate::odata::{Comparison, Filter, Literal, TextMatch};
use crate::store::Tx;
use crate::store::sql::{Sql, Value, sql};

impl Tx {
    pub(in crate::store) fn condition(&self, listing: &Listing, filter: &Filter) -> Result<Sql> {
        let all = |terms: &[Filter]| {
            terms
                .iter()
                .map(|term| self.condition(listing, term))
                .collect::<Result<Vec<_>>>()
        };
        let condition = match filter {
            Filter::Constant(constant) => sql(if *constant { "1 = 1" } else { "1 = 0" }),
            Filter::Not(inner) => sql("NOT ").append(self.condition(listing, inner)?),
            Filter::And(terms) => balanced(all(terms)?, " AND "),
            Filter::Or(terms) => balanced(all(terms)?, " OR "),
            Filter::Compare {
                field,
                comparison,
                value,
            } => self.test(listing, field, |field| {
                self.compare(listing, field, *comparison, value)
            })?,
            Filter::In { field, values } => {
                self.test(listing, field, |field| self.one_of(field, values))?
            }
            Filter::Match { field, how, text } => {
                self.test(listing, field, |field| like(field, *how, text))?
            }
        };

        Ok(condition.parenthesised())
    }

    /// An entry of the metadata is first given a column's name, so that its own name can be a bound value.
    fn test(
        &self,
        listing: &Listing,
        name: &str,
        test: impl Fn(&Field) -> Result<Sql>,
    ) -> Result<Sql> {
        const ENTRY: Field = fields::field("metadata", "entry", ColumnType::Text);

        let folded = fold(name);
        let entry = folded
            .strip_prefix("metadata/")
            .filter(|entry| listing.has_metadata && metadata::is_name(entry));
        let Some(entry) = entry else {
            return test(listing.field("$filter", name)?);
        };

        let value = if self.is_postgres() {
            sql("metadata_folded::jsonb ->> ").bind(entry)
        } else {
            sql("metadata_folded ->> ").bind(format!("$.\"{entry}\""))
        };
        Ok(sql("EXISTS (SELECT 1 FROM (SELECT ")
            .append(value)
            .code(" AS entry) one WHERE ")
            .append(test(&ENTRY)?)
            .code(")"))
    }

    fn compare(
        &self,
        listing: &Listing,
        field: &Field,
        comparison: Comparison,
        literal: &Literal,
    ) -> Result<Sql> {
        use Comparison::{Eq, Ge, Gt, Le, Lt, Ne};
        let column = sql(field.column);
        if field.column_type.is_only_for_eq() && (comparison != Eq || *literal == Literal::Null) {
            return Err(only_eq(field));
        }
        if *literal == Literal::Null {
            return Ok(match comparison {
                Eq | Ge | Le => column.code(" IS NULL"),
                Ne => column.code(" IS NOT NULL"),
                Gt | Lt => sql("1 = 0"),
            });
        }
        if let (
            Gt | Ge | Lt | Le,
            Literal::Text(text),
            ColumnType::Reference(_) | ColumnType::Path,
        ) = (comparison, literal, field.column_type)
        {
            let (spelling, text) = spelling_for(field, text, true);
            return Ok(is_set(field)
                .append(spelling)
                .code(operator(comparison))
                .bind(text));
        }

        let value = self.value(field, literal)?;
        Ok(match comparison {
            Eq if matches!(field.column_type, ColumnType::Link(_)) => {
                sql("pk IN (").append(column).bind(value).code(")")
            }
            Eq if matches!(field.column_type, ColumnType::Set(_)) => {
                let position = if self.is_postgres() {
                    "strpos("
                } else {
                    "instr("
                };
                sql(position)
                    .append(column)
                    .code(", '/' || ")
                    .bind(value)
                    .code(" || '/') > 0")
            }
            // After a plain `=`, PostgreSQL would drop the field from the order. See `Order::clause`.
            Eq if self.is_postgres() && listing.indexed.contains(&field.name) => {
                not_null(field).code(" = ANY(ARRAY[").bind(value).code("])")
            }
            Ne => column
                .code(" IS NULL OR ")
                .code(field.column)
                .code(" <> ")
                .bind(value),
            Eq | Gt | Ge | Lt | Le => not_null(field).code(operator(comparison)).bind(value),
        })
    }

    fn one_of(&self, field: &Field, literals: &[Literal]) -> Result<Sql> {
        if field.column_type.is_only_for_eq() {
            return Err(only_eq(field));
        }

        let given = literals.iter().filter(|literal| **literal != Literal::Null);
        let values = given
            .map(|literal| self.value(field, literal))
            .collect::<Result<Vec<_>>>()?;
        let null = (values.len() < literals.len()).then(|| sql(field.column).code(" IS NULL"));
        let listed =
            (!values.is_empty()).then(|| not_null(field).code(" IN ").append(Sql::tuple(values)));
        Ok(balanced(null.into_iter().chain(listed).collect(), " OR "))
    }

    fn value(&self, field: &Field, literal: &Literal) -> Result<Value> {
        let mismatch = |kind| {
            Error::field(
                "$filter",
                format!("'{}' must be compared with {kind}.", field.name),
            )
        };
        Ok(match (field.column_type, literal) {
            (ColumnType::SubscriptionKey, Literal::Text(key)) => {
                self.vault().blind(&Digest::of(key.as_bytes())).into()
            }
            (
                ColumnType::Reference(collection)
                | ColumnType::Link(collection)
                | ColumnType::Set(collection),
                Literal::Text(text),
            ) => match reference_segments(text).as_slice() {
                [.., parent, id] if parent.eq_ignore_ascii_case(collection) => fold(id).into(),
                _ => fold(text).into(),
            },
            (ColumnType::Path, Literal::Text(text)) => {
                fold(&format!("/{}", reference_segments(text).join("/"))).into()
            }
            (ColumnType::Date, Literal::Date(date)) => (*date).into(),
            (ColumnType::Date, Literal::Text(text)) => text
                .parse::<Timestamp>()
                .map_err(|_| mismatch("an ISO 8601 date"))?
                .into(),
            (ColumnType::Date, _) => return Err(mismatch("an ISO 8601 date")),
            (ColumnType::Integer, Literal::Integer(number)) => (*number).into(),
            (ColumnType::Integer, _) => return Err(mismatch("a whole number")),
            (ColumnType::Bool, Literal::Bool(flag)) => (*flag).into(),
            (ColumnType::Bool, _) => return Err(mismatch("true or false")),
            (_, Literal::Text(text)) => fold(text).into(),
            _ => return Err(mismatch("text in 'single quotes'")),
        })
    }
}

fn operator(comparison: Comparison) -> &'static str {
    match comparison {
        Comparison::Eq => " = ",
        Comparison::Ne => " <> ",
        Comparison::Gt => " > ",
        Comparison::Ge => " >= ",
        Comparison::Lt => " < ",
        Comparison::Le => " <= ",
    }
}

/// `column IS NOT NULL AND`, for a test to follow.
fn is_set(field: &Field) -> Sql {
    sql(field.column).code(" IS NOT NULL AND ")
}

/// `column IS NOT NULL AND column`, for an operator to follow.
fn not_null(field: &Field) -> Sql {
    is_set(field).code(field.column)
}

/// The field in the spelling that `text` has, and the folded text to test it against.
///
/// An id holds no slash, so text with one is meant for the path that responses show. `from_start`
/// says that the two are compared from their beginnings.
fn spelling_for(field: &Field, text: &str, from_start: bool) -> (Sql, String) {
    let column = sql(field.column);
    let path = fold(without_service_prefix(text));

    match field.column_type {
        ColumnType::Reference("operations") if text.contains('/') => (
            sql("('/apis/' || api_pk || '/operations/' || ")
                .append(column)
                .code(")"),
            path,
        ),
        ColumnType::Reference(collection) if text.contains('/') => {
            let prefix = format!("/{collection}/");
            match path.strip_prefix(&prefix).filter(|_| from_start) {
                // The bare column can use its index.
                Some(bare) => (column, bare.to_owned()),
                None => (
                    sql("(").bind(prefix).code(" || ").append(column).code(")"),
                    path,
                ),
            }
        }
        ColumnType::Path => (column, path),
        _ => (column, fold(text)),
    }
}

fn like(field: &Field, how: TextMatch, text: &str) -> Result<Sql> {
    match field.column_type {
        ColumnType::Text | ColumnType::Reference(_) | ColumnType::Path => {}
        other if other.is_only_for_eq() => return Err(only_eq(field)),
        _ => {
            return Err(Error::field(
                "$filter",
                format!(
                    "'{}' is not text, so text functions do not apply.",
                    field.name
                ),
            ));
        }
    }

    let (spelling, text) = spelling_for(field, text, how == TextMatch::StartsWith);
    let escaped = text
        .replace('!', "!!")
        .replace('%', "!%")
        .replace('_', "!_");
    let pattern = match how {
        TextMatch::Contains => format!("%{escaped}%"),
        TextMatch::StartsWith => format!("{escaped}%"),
        TextMatch::EndsWith => format!("%{escaped}"),
    };

    Ok(is_set(field)
        .append(spelling)
        .code(" LIKE ")
        .bind(pattern)
        .code(" ESCAPE '!'"))
}

/// Joins terms as a shallow tree, because SQLite refuses expressions over 1,000 deep.
fn balanced(mut terms: Vec<Sql>, operator: &'static str) -> Sql {
    if terms.len() <= 2 {
        return if terms.is_empty() {
            sql("1 = 0")
        } else {
            Sql::join(terms, operator)
        };
    }

    let right = terms.split_off(terms.len() / 2);
    Sql::join(
        [terms, right].map(|half| balanced(half, operator).parenthesised()),
        operator,
    )
}

fn only_eq(field: &Field) -> Error {
    Error::field(
        "$filter",
        format!("'{}' can only be compared with 'eq' and text.", field.name),
    )
}
