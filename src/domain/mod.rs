//! Entities and their rules. Nothing here does I/O or reads a clock.

pub mod actor;
pub mod api;
pub mod backend_url;
pub mod change;
pub mod draft;
pub mod entity;
pub mod error;
pub mod http;
pub mod id;
pub mod inspector;
pub mod key;
pub mod named_value;
pub mod notifications;
pub mod operation;
pub mod path;
pub mod period;
pub mod policy;
pub mod product;
pub mod query;
pub mod scope;
pub mod secret;
pub mod state;
pub mod subscription;
pub mod template;
pub mod time;
pub mod token;
pub mod usage;
pub mod user;
mod vocabulary;

pub use actor::{Actor, Role};
pub use entity::{Entity, Identifier, Kind, Stored};
pub use error::{Error, Result};
pub use id::{Id, bare, fold, folded};
pub use secret::Secret;
pub use time::Timestamp;
pub(crate) use vocabulary::{text_schema, vocabulary};
