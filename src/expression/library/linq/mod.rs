//! LINQ. A query runs at once, and its result is a list.

mod aggregate;
mod keyed;
mod query;

use crate::expression::class::Class;

pub static CLASSES: &[&Class] = &[
    &query::ENUMERABLE,
    &aggregate::ENUMERABLE,
    &keyed::ENUMERABLE,
    &keyed::GROUPING,
    &keyed::ORDERED,
];
