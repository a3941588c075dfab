//! Requests and responses, in no server library's types.

use http::{Method, StatusCode, Uri, Version};

use super::body::Body;
use super::headers::Headers;

#[derive(Default)]
pub struct RequestHead {
    pub method: Method,
    pub uri: Uri,
    pub version: Version,
    pub headers: Headers,
    /// Whether the client asks for a WebSocket. The body is then its side of the tunnel.
    pub is_upgrade: bool,
}

/// Its headers are the end-to-end ones. Whoever sends it adds the framing.
#[derive(Default)]
pub struct Response {
    pub status: StatusCode,
    pub headers: Headers,
    pub body: Body,
    /// The length of the body that a 304, or the answer to a HEAD request, leaves out.
    pub omitted_length: Option<u64>,
}
