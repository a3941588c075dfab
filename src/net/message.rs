//! Requests and responses, in no server library's types.

use http::{Method, StatusCode, Uri, Version, header};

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

impl RequestHead {
    /// gRPC-Web is left out, since it is ordinary HTTP.
    pub fn is_grpc(&self) -> bool {
        if self.version != Version::HTTP_2 {
            return false;
        }

        let media_type = self.headers.get(&header::CONTENT_TYPE);
        let rest = media_type.and_then(|value| value.as_bytes().strip_prefix(b"application/grpc"));
        matches!(rest, Some([] | [b'+' | b';', ..]))
    }
}

/// Its headers are the end-to-end ones. Whoever sends it adds the framing.
#[derive(Default)]
pub struct Response {
    pub status: StatusCode,
    /// A reason phrase that a policy has chosen.
    pub reason: Option<&'static str>,
    pub headers: Headers,
    pub body: Body,
    /// The length of the body that a 304, or the answer to a HEAD request, leaves out.
    pub omitted_length: Option<u64>,
}
