//! A parsed `$filter`. Fields are still only names; the store knows which exist.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

use crate::domain::{Error, Result, Timestamp, fold, vocabulary};

#[derive(Clone, Debug, PartialEq)]
pub enum Filter {
    Compare {
        field: String,
        comparison: Comparison,
        value: Literal,
    },
    In {
        field: String,
        values: Vec<Literal>,
    },
    Match {
        field: String,
        how: TextMatch,
        text: String,
    },
    Constant(bool),
    Not(Box<Filter>),
    /// These two are flat, so that a long chain is not a deep tree.
    And(Vec<Filter>),
    Or(Vec<Filter>),
}

vocabulary! {
    pub enum Comparison {
        Eq = "eq",
        Ne = "ne",
        Gt = "gt",
        Ge = "ge",
        Lt = "lt",
        Le = "le",
    }
}

impl Comparison {
    /// `order` is `None` where just one side is null.
    fn holds_for(self, order: Option<Ordering>) -> bool {
        order.map_or(self == Self::Ne, |order| match self {
            Self::Eq => order.is_eq(),
            Self::Ne => order.is_ne(),
            Self::Gt => order.is_gt(),
            Self::Ge => order.is_ge(),
            Self::Lt => order.is_lt(),
            Self::Le => order.is_le(),
        })
    }

    /// The comparison that holds when the two sides change places.
    pub fn mirrored(self) -> Self {
        match self {
            Self::Gt => Self::Lt,
            Self::Ge => Self::Le,
            Self::Lt => Self::Gt,
            Self::Le => Self::Ge,
            Self::Eq | Self::Ne => self,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum TextMatch {
    Contains,
    StartsWith,
    EndsWith,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Literal {
    Null,
    Bool(bool),
    Integer(i64),
    Text(String),
    Date(Timestamp),
}

impl Filter {
    /// Whether it mentions no other field than this.
    pub fn tests_only(&self, name: &str) -> bool {
        match self {
            Self::Compare { field, .. } | Self::In { field, .. } | Self::Match { field, .. } => {
                field.eq_ignore_ascii_case(name)
            }
            Self::Constant(_) => true,
            Self::Not(inner) => inner.tests_only(name),
            Self::And(parts) | Self::Or(parts) => parts.iter().all(|part| part.tests_only(name)),
        }
    }

    /// Whether everything that matches has one and the same value in this field.
    pub fn pins(&self, name: &str) -> bool {
        match self {
            Self::Compare {
                field,
                comparison: Comparison::Eq,
                value: Literal::Text(_),
            } => field.eq_ignore_ascii_case(name),
            Self::And(parts) => parts.iter().any(|part| part.pins(name)),
            _ => false,
        }
    }

    pub fn compare(field: &str, comparison: Comparison, value: impl Into<Literal>) -> Self {
        Self::Compare {
            field: field.into(),
            comparison,
            value: value.into(),
        }
    }

    pub fn eq(field: &str, value: impl Into<Literal>) -> Self {
        Self::compare(field, Comparison::Eq, value)
    }

    pub fn and(self, other: Self) -> Self {
        Self::And(vec![self, other])
    }

    /// The comparisons and text functions that test this field, at any depth.
    pub fn tests_of(&mut self, name: &str) -> Vec<&mut Self> {
        match self {
            Self::Not(inner) => inner.tests_of(name),
            Self::And(terms) | Self::Or(terms) => terms
                .iter_mut()
                .flat_map(|term| term.tests_of(name))
                .collect(),
            Self::Constant(_) => Vec::new(),
            test if test.tests_only(name) => vec![test],
            _ => Vec::new(),
        }
    }

    /// What the store would answer for a row with this text in the one field that is tested.
    pub fn holds_for(&self, given: Option<&str>) -> Result<bool> {
        let given = given.map(fold);
        let order = |field: &str, literal: &Literal| match (&given, literal) {
            (None, Literal::Null) => Ok(Some(Ordering::Equal)),
            (Some(given), Literal::Text(text)) => Ok(Some(given.cmp(&fold(text)))),
            (_, Literal::Null | Literal::Text(_)) => Ok(None),
            _ => Err(Error::field(
                "$filter",
                format!("'{field}' must be compared with text in 'single quotes'."),
            )),
        };

        let each = |terms: &[Self]| {
            terms
                .iter()
                .map(|term| term.holds_for(given.as_deref()))
                .collect::<Result<Vec<_>>>()
        };

        Ok(match self {
            Self::Compare {
                field,
                comparison,
                value,
            } => comparison.holds_for(order(field, value)?),
            Self::In { field, values } => {
                let orders = values
                    .iter()
                    .map(|value| order(field, value))
                    .collect::<Result<Vec<_>>>()?;
                orders.contains(&Some(Ordering::Equal))
            }
            Self::Match { how, text, .. } => given.as_ref().is_some_and(|given| match how {
                TextMatch::Contains => given.contains(&fold(text)),
                TextMatch::StartsWith => given.starts_with(&fold(text)),
                TextMatch::EndsWith => given.ends_with(&fold(text)),
            }),
            Self::Constant(constant) => *constant,
            Self::Not(inner) => !inner.holds_for(given.as_deref())?,
            Self::And(terms) => !each(terms)?.contains(&false),
            Self::Or(terms) => each(terms)?.contains(&true),
        })
    }

    /// Visits the name of each field that is tested.
    pub fn for_each_field(&mut self, visit: &mut impl FnMut(&mut String)) {
        match self {
            Self::Compare { field, .. } | Self::In { field, .. } | Self::Match { field, .. } => {
                visit(field)
            }
            Self::Constant(_) => {}
            Self::Not(inner) => inner.for_each_field(visit),
            Self::And(terms) | Self::Or(terms) => {
                for term in terms {
                    term.for_each_field(visit);
                }
            }
        }
    }
}

impl From<&str> for Literal {
    fn from(text: &str) -> Self {
        Self::Text(text.into())
    }
}

impl From<&crate::domain::Id> for Literal {
    fn from(id: &crate::domain::Id) -> Self {
        Self::Text(id.to_string())
    }
}

impl From<bool> for Literal {
    fn from(flag: bool) -> Self {
        Self::Bool(flag)
    }
}

impl From<Timestamp> for Literal {
    fn from(instant: Timestamp) -> Self {
        Self::Date(instant)
    }
}
