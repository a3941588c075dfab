//! `string`.

mod edit;
mod members;
mod search;

pub use edit::{format, join, replace};
pub use members::CLASSES;
