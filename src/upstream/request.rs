//! A request to a backend, and its head in HTTP/1.1.

use std::borrow::Cow;
use std::time::Duration;

use http::{HeaderName, Method, header};

use super::backend::Backend;
use super::upload::Encoding;

/// Takes a request's headers one by one.
pub trait HeaderSink {
    fn put(&mut self, name: &HeaderName, value: &[u8]);
}

/// Gives the headers straight to the wire, so that no list of them need be built.
pub trait HeaderSource {
    /// It must leave out `Host` and the hop-by-hop headers.
    fn write_to(&self, sink: &mut impl HeaderSink);
}

pub struct UpstreamRequest<'a, H> {
    pub backend: &'a Backend,
    pub method: &'a Method,
    /// It goes after the backend's own path.
    pub path: &'a str,
    /// It goes after the backend's own query.
    pub query: Option<&'a str>,
    /// It takes the place of the backend's authority.
    pub host: Option<Cow<'a, [u8]>>,
    pub headers: H,
    /// Whether a user part in the backend's URL replaces the `Authorization` in `headers`.
    pub uses_url_credentials: bool,
    pub is_upgrade: bool,
    pub timeout: Option<Duration>,
}

impl<H: HeaderSource> UpstreamRequest<'_, H> {
    pub(super) fn encode_head(&self, encoding: Encoding) -> Vec<u8> {
        let credentials = match &self.backend.authorization {
            Some(credentials) if self.uses_url_credentials => Some(credentials),
            _ => None,
        };
        let mut head = HeadWriter {
            bytes: Vec::with_capacity(512),
            drops_authorization: credentials.is_some(),
        };

        head.add(self.method.as_str()).add(" ");
        self.encode_target(&mut head);
        let host = self.host.as_deref();
        head.add(" HTTP/1.1\r\nhost: ")
            .add(host.unwrap_or(self.backend.authority.as_bytes()))
            .add("\r\n");

        self.headers.write_to(&mut head);
        if let Some(credentials) = credentials {
            head.add("authorization: ")
                .add(credentials.expose())
                .add("\r\n");
        }

        match encoding {
            Encoding::NoBody => head.add("\r\n"),
            Encoding::Length(length) => head
                .add("content-length: ")
                .add(itoa::Buffer::new().format(length))
                .add("\r\n\r\n"),
            Encoding::Chunked => head.add("transfer-encoding: chunked\r\n\r\n"),
            Encoding::Tunnel => head.add("connection: upgrade\r\nupgrade: websocket\r\n\r\n"),
        };
        head.bytes
    }

    fn encode_target(&self, head: &mut HeadWriter) {
        let base = &self.backend.path;
        match self.path {
            "" => head.add(base),
            path => head.add(base.strip_suffix('/').unwrap_or(base)).add(path),
        };

        match (self.backend.query.expose(), self.query) {
            ("", None) => head,
            ("", Some(query)) | (query, None | Some("")) => head.add("?").add(query),
            (own, Some(query)) => head.add("?").add(own).add("&").add(query),
        };
    }
}

struct HeadWriter {
    bytes: Vec<u8>,
    drops_authorization: bool,
}

impl HeadWriter {
    // When this is inlined, a literal is written by a store or two and not through `memcpy`.
    #[inline(always)]
    fn add(&mut self, text: impl AsRef<[u8]>) -> &mut Self {
        self.bytes.extend_from_slice(text.as_ref());
        self
    }
}

impl HeaderSink for HeadWriter {
    #[inline(always)]
    fn put(&mut self, name: &HeaderName, value: &[u8]) {
        if !(self.drops_authorization && name == header::AUTHORIZATION) {
            self.add(name.as_str()).add(": ").add(value).add("\r\n");
        }
    }
}
