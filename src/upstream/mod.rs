//! Sends a request to a backend, over HTTP/1.1 on pooled connections.

mod backend;
mod client;
mod error;
mod exchange;
mod pool;
mod request;
mod response_body;
mod response_head;
mod upload;
mod wait;

pub use backend::Backend;
pub use client::{UpstreamClient, UpstreamSettings};
pub use error::UpstreamError;
pub use pool::PoolGauges;
pub use request::{HeaderSink, HeaderSource, UpstreamRequest};
pub use wait::{CHECK_INTERVAL, Downstream, Stall};
