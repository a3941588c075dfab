//! Reads text and JSON as people and their tools really send them.

mod json;
mod text;

pub use json::{Object, draft, from_object, from_value, object, take_member};
pub use text::text;
