//! OData's query options, from text to typed trees.

mod filter;
mod lexer;
mod parser;
mod query;
#[cfg(test)]
mod tests;

pub use filter::{Comparison, Filter, Literal, TextMatch};
pub use query::{Cursor, ListQuery, Ordering, Page};
