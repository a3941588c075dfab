//! A `$filter` as SQL. Every test is true or false, never null, so `not` follows OData's rules.

use super::{Field, Holds, Listing};
use crate::domain::id::reference_segments;
use crate::domain::secret::Digest;
use crate::domain::{Error, Result, Timestamp, fold};
use crate::odata::{Comparison, Filter, Literal, TextMatch};
use crate::store::Tx;
use crate::store::sql::{Sql, Value, sql};

impl Tx {
    pub(in crate::store) fn condition(&self, listing: &Listing, filter: &Filter) -> Result<Sql> {
        let field = |name: &str| listing.field("$filter", name);
        let all = |terms: &[Filter]| {
            terms.iter().map(|term| self.condition(listing, term)).collect::<Result<Vec<_>>>()
        };
        let condition = match filter {
            Filter::Constant(constant) => sql(if *constant { "1 = 1" } else { "1 = 0" }),
            Filter::Not(inner) => sql("NOT ").append(self.condition(listing, inner)?),
            Filter::And(terms) => balanced(all(terms)?, " AND "),
            Filter::Or(terms) => balanced(all(terms)?, " OR "),
            Filter::Compare { field: name, comparison, value } => {
                self.compare(listing, field(name)?, *comparison, value)?
            }
            Filter::In { field: name, values } => self.one_of(field(name)?, values)?,
            Filter::Match { field: name, how, text } => like(field(name)?, *how, text)?,
        };
        Ok(condition.parenthesised())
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
        if matches!(field.holds, Holds::Key | Holds::Link(_))
            && (comparison != Eq || *literal == Literal::Null)
        {
            return Err(only_eq(field));
        }
        if *literal == Literal::Null {
            return Ok(match comparison {
                Eq | Ge | Le => column.code(" IS NULL"),
                Ne => column.code(" IS NOT NULL"),
                Gt | Lt => sql("1 = 0"),
            });
        }
        let value = self.value(field, literal, matches!(comparison, Eq | Ne))?;
        let operator = match comparison {
            Eq if matches!(field.holds, Holds::Link(_)) => {
                return Ok(sql("pk IN (").append(column).bind(value).code(")"));
            }
            // After a plain `=`, PostgreSQL would drop the field from the order. See `Order::clause`.
            Eq if self.is_postgres() && listing.indexed.contains(&field.name) => {
                return Ok(not_null(field).code(" = ANY(ARRAY[").bind(value).code("])"));
            }
            Ne => return Ok(column.code(" IS NULL OR ").code(field.column).code(" <> ").bind(value)),
            Eq => " = ",
            Gt => " > ",
            Ge => " >= ",
            Lt => " < ",
            Le => " <= ",
        };
        Ok(not_null(field).code(operator).bind(value))
    }

    fn one_of(&self, field: &Field, literals: &[Literal]) -> Result<Sql> {
        if matches!(field.holds, Holds::Key | Holds::Link(_)) {
            return Err(only_eq(field));
        }
        let given = literals.iter().filter(|literal| **literal != Literal::Null);
        let values = given.map(|literal| self.value(field, literal, true)).collect::<Result<Vec<_>>>()?;
        let null = (values.len() < literals.len()).then(|| sql(field.column).code(" IS NULL"));
        let listed = (!values.is_empty()).then(|| not_null(field).code(" IN ").append(Sql::tuple(values)));
        Ok(balanced(null.into_iter().chain(listed).collect(), " OR "))
    }

    fn value(&self, field: &Field, literal: &Literal, takes_references: bool) -> Result<Value> {
        let mismatch =
            |kind| Error::field("$filter", format!("'{}' must be compared with {kind}.", field.name));
        Ok(match (field.holds, literal) {
            (Holds::Key, Literal::Text(key)) => self.vault().blind(&Digest::of(key.as_bytes())).into(),
            (Holds::Reference(collection) | Holds::Link(collection), Literal::Text(text))
                if takes_references =>
            {
                match reference_segments(text).as_slice() {
                    [.., parent, id] if parent.eq_ignore_ascii_case(collection) => fold(id).into(),
                    _ => fold(text).into(),
                }
            }
            (Holds::Path, Literal::Text(text)) if takes_references => {
                fold(&format!("/{}", reference_segments(text).join("/"))).into()
            }
            (Holds::Date, Literal::Date(date)) => (*date).into(),
            (Holds::Date, Literal::Text(text)) => {
                text.parse::<Timestamp>().map_err(|_| mismatch("an ISO 8601 date"))?.into()
            }
            (Holds::Date, _) => return Err(mismatch("an ISO 8601 date")),
            (Holds::Integer, Literal::Integer(number)) => (*number).into(),
            (Holds::Integer, _) => return Err(mismatch("a whole number")),
            (Holds::Bool, Literal::Bool(flag)) => (*flag).into(),
            (Holds::Bool, _) => return Err(mismatch("true or false")),
            (_, Literal::Text(text)) => fold(text).into(),
            _ => return Err(mismatch("text in 'single quotes'")),
        })
    }
}

/// `column IS NOT NULL AND column`, for an operator to follow.
fn not_null(field: &Field) -> Sql {
    sql(field.column).code(" IS NOT NULL AND ").code(field.column)
}

fn like(field: &Field, how: TextMatch, text: &str) -> Result<Sql> {
    match field.holds {
        Holds::Text | Holds::Reference(_) | Holds::Path => {}
        Holds::Key | Holds::Link(_) => return Err(only_eq(field)),
        _ => {
            return Err(Error::field(
                "$filter",
                format!("'{}' is not text, so text functions do not apply.", field.name),
            ));
        }
    }
    let escaped = fold(text).replace('!', "!!").replace('%', "!%").replace('_', "!_");
    let pattern = match how {
        TextMatch::Contains => format!("%{escaped}%"),
        TextMatch::StartsWith => format!("{escaped}%"),
        TextMatch::EndsWith => format!("%{escaped}"),
    };
    Ok(not_null(field).code(" LIKE ").bind(pattern).code(" ESCAPE '!'"))
}

/// Joins terms as a shallow tree, because SQLite refuses expressions over 1,000 deep.
fn balanced(mut terms: Vec<Sql>, operator: &'static str) -> Sql {
    if terms.len() <= 2 {
        return if terms.is_empty() { sql("1 = 0") } else { Sql::join(terms, operator) };
    }
    let right = terms.split_off(terms.len() / 2);
    Sql::join([terms, right].map(|half| balanced(half, operator).parenthesised()), operator)
}

fn only_eq(field: &Field) -> Error {
    Error::field("$filter", format!("'{}' can only be compared with 'eq' and text.", field.name))
}
