//! `StringComparison` and `StringComparer`.

use std::cmp::Ordering;

use crate::expression::budget::Budget;
use crate::expression::class::{Call, Class, ok};
use crate::expression::error::Result;
use crate::expression::types::Type;
use crate::expression::value::{Enumeration, Key, Object, Value};

pub static CLASSES: &[&Class] = &[&Class::enumeration(&STRING_COMPARISON), &STRING_COMPARER];

static STRING_COMPARISON: Enumeration = Enumeration {
    name: "StringComparison",
    variants: &[
        ("CurrentCulture", 0),
        ("CurrentCultureIgnoreCase", 1),
        ("InvariantCulture", 2),
        ("InvariantCultureIgnoreCase", 3),
        ("Ordinal", 4),
        ("OrdinalIgnoreCase", 5),
    ],
};

static STRING_COMPARER: Class = Class::new(
    &["StringComparer"],
    &[
        ("static StringComparer CurrentCulture", |_| {
            ok(Comparison::numbered(0))
        }),
        ("static StringComparer CurrentCultureIgnoreCase", |_| {
            ok(Comparison::numbered(1))
        }),
        ("static StringComparer InvariantCulture", |_| {
            ok(Comparison::numbered(2))
        }),
        ("static StringComparer InvariantCultureIgnoreCase", |_| {
            ok(Comparison::numbered(3))
        }),
        ("static StringComparer Ordinal", |_| {
            ok(Comparison::numbered(4))
        }),
        ("static StringComparer OrdinalIgnoreCase", |_| {
            ok(Comparison::numbered(5))
        }),
        ("bool Equals(string x, string y)", |call| {
            ok(Comparison::of(call).equals(&call.value(1), &call.value(2), call.budget)?)
        }),
        ("int Compare(string x, string y)", |call| {
            ok(Comparison::of(call).order(&call.value(1), &call.value(2), call.budget)?)
        }),
    ],
);

/// How strings are compared. Other values are compared as ever.
#[derive(Clone, Copy, Default)]
pub struct Comparison {
    pub ignores_case: bool,
    pub is_ordinal: bool,
}

impl Comparison {
    fn numbered(number: i32) -> Self {
        Self {
            ignores_case: number % 2 == 1,
            is_ordinal: number >= 4,
        }
    }

    /// What a `StringComparison` or a `StringComparer` among the arguments asks for.
    pub fn of(call: &Call<'_>) -> Self {
        let asked = call.arguments.iter().find_map(|argument| match argument {
            Value::Enum(enumeration, number) if enumeration.name == STRING_COMPARISON.name => {
                Some(Self::numbered(*number))
            }
            _ => argument.as_object().map(|comparer| *comparer),
        });
        asked.unwrap_or_default()
    }

    fn fold(self, value: &Value, budget: &Budget) -> Result<Value> {
        match value {
            Value::String(text) if self.ignores_case => {
                budget.allocate(2 * text.len())?;
                ok(text.to_upper())
            }
            _ => Ok(value.clone()),
        }
    }

    pub fn key(self, value: &Value, budget: &Budget) -> Result<Key> {
        self.fold(value, budget)?.key(budget)
    }

    pub fn equals(self, left: &Value, right: &Value, budget: &Budget) -> Result<bool> {
        Ok(self.key(left, budget)? == self.key(right, budget)?)
    }

    pub fn order(self, left: &Value, right: &Value, budget: &Budget) -> Result<Ordering> {
        let (left, right) = (self.fold(left, budget)?, self.fold(right, budget)?);
        let by_key = left.key(budget)?.cmp(&right.key(budget)?);
        Ok(if self.is_ordinal {
            by_key
        } else {
            left.order(&right)
        })
    }
}

impl Object for Comparison {
    fn type_of(&self) -> Type {
        Type::named("StringComparer")
    }
}
