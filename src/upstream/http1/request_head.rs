//! A request's head in HTTP/1.1.

use http::HeaderName;

use super::upload::Encoding;
use crate::upstream::endpoint::Endpoint;
use crate::upstream::request::{HeaderSink, HeaderSource, UpstreamRequest};

pub fn encode(
    request: &UpstreamRequest<'_, impl HeaderSource>,
    endpoint: &Endpoint,
    encoding: Encoding,
) -> Vec<u8> {
    let mut head = HeadWriter(Vec::with_capacity(512));

    head.add(request.method.as_str()).add(" ");
    request.write_target(endpoint, &mut head.0);
    head.add(" HTTP/1.1\r\nhost: ")
        .add(request.host_at(endpoint))
        .add("\r\n");
    request.write_headers(endpoint, &mut head);

    match encoding {
        Encoding::NoBody => head.add("\r\n"),
        Encoding::Length(length) => head
            .add("content-length: ")
            .add(itoa::Buffer::new().format(length))
            .add("\r\n\r\n"),
        Encoding::Chunked => head.add("transfer-encoding: chunked\r\n\r\n"),
        Encoding::Tunnel => head.add("connection: upgrade\r\nupgrade: websocket\r\n\r\n"),
    };
    head.0
}

struct HeadWriter(Vec<u8>);

impl HeadWriter {
    // When this is inlined, a literal is written by a store or two and not through `memcpy`.
    #[inline(always)]
    fn add(&mut self, text: impl AsRef<[u8]>) -> &mut Self {
        self.0.extend_from_slice(text.as_ref());
        self
    }
}

impl HeaderSink for HeadWriter {
    #[inline(always)]
    fn put(&mut self, name: &HeaderName, value: &[u8]) {
        self.add(name.as_str()).add(": ").add(value).add("\r\n");
    }
}
