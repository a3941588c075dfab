//! `DateTime` and `DateTimeOffset`.

mod members;
mod moment;
mod parse;

pub use members::CLASSES;
pub use moment::DateTime;

pub use crate::expression::format::date::Zone;
