//! The front door: the only part of the gateway that knows actix-web. It translates both ways.

mod middleware;
mod request;
mod response;

pub use middleware::{app, verify};
