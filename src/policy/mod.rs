//! Azure's policy XML: reading it into statements, and running those on a request.
//! What cannot be carried out in full is refused when it is read.

mod chain;
mod compile;
pub mod context;
mod document;
mod element;
pub mod engine;
mod expression;
pub mod limit;
pub mod plan;
mod refusal;
mod repair;
mod runtime;
mod section;
mod statement;
pub mod statements;
#[cfg(test)]
mod testing;
#[cfg(test)]
mod tests;

pub use chain::Chain;
pub use compile::{MAX_BYTES, compile};
pub use document::Policy;
pub use refusal::{CLIENT_LEFT, KeyError, Refusal};
pub use repair::text_as;
pub use runtime::Services;
pub use section::Section;
