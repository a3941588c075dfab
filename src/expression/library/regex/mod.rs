//! .NET's regular expressions.
//!
//! They have a matcher of their own, since it must pay the budget for each thing that it tries.

mod compile;
mod matcher;
mod matches;
mod members;
mod parse;
mod replacement;
mod scanner;
mod set;
#[cfg(test)]
mod tests;

use crate::expression::class::Class;

pub static CLASSES: &[&Class] = &[
    &members::REGEX,
    &matches::GROUP,
    &matches::MATCH,
    &matches::GROUPS,
    &matches::MATCHES,
    &Class::enumeration(&members::OPTIONS),
];
