//! Which fields a table offers to `$filter` and `$orderby`.

use crate::domain::{Error, Result};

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
    /// Whether it has the column `metadata_folded`, whose entries a filter names as `metadata/crm`.
    pub has_metadata: bool,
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
    /// Several ids of this collection, as in `/one/two/`. It equals each of them.
    Set(&'static str),
}

impl ColumnType {
    /// Whether `eq` is the only thing that can be asked of it.
    pub fn is_only_for_eq(self) -> bool {
        matches!(self, Self::SubscriptionKey | Self::Link(_) | Self::Set(_))
    }
}

pub const fn field(name: &'static str, column: &'static str, column_type: ColumnType) -> Field {
    Field {
        name,
        column,
        column_type,
    }
}

pub const MODIFIED: Field = field("lastModifiedDateTime", "modified_at", ColumnType::Date);

impl Listing {
    /// The listing of an entity's table, whose rows are told apart by `pk`.
    pub const fn of(table: &'static str, fields: &'static [Field]) -> Self {
        Self {
            table,
            unique: field("id", "pk", ColumnType::Text),
            fields,
            counts: None,
            indexed: &[],
            has_metadata: false,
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

    pub const fn with_metadata(self) -> Self {
        Self {
            has_metadata: true,
            ..self
        }
    }

    pub(super) fn field(&self, option: &str, name: &str) -> Result<&Field> {
        self.fields
            .iter()
            .find(|field| field.name.eq_ignore_ascii_case(name))
            .ok_or_else(|| {
                let mut known: Vec<&str> = self.fields.iter().map(|field| field.name).collect();
                if self.has_metadata && option == "$filter" {
                    known.push("metadata/{name}");
                }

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
