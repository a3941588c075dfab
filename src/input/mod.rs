//! Reads text, JSON and certificates as people and their tools really send them.

mod certificates;
mod json;
mod text;

pub use certificates::{Bundle, CertificateFacts};
pub use json::{Object, draft, from_object, from_value, object, take_member};
pub use text::text;
