//! HTTP/2, with many requests on each connection.

mod client;
mod pool;
mod response_body;
mod upload;

pub use client::Http2Client;
