//! The front doors: the only part of the gateway that knows actix-web and h2. They translate both ways.

mod http2;
mod middleware;
mod request;
mod response;

pub use http2::server as http2_server;
pub use middleware::{app, verify};
