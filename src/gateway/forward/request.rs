//! The head of the request to the backend.

use actix_web::dev::RequestHead;
use http::{HeaderName, header};

use super::Backend;
use super::upload::Encoding;
use crate::domain::Secret;
use crate::gateway::call::Call;
use crate::gateway::headers::joined;
use crate::gateway::outgoing::HeaderSink;

struct Head<'a> {
    bytes: Vec<u8>,
    backend: &'a Backend,
    /// Takes the place of the caller's.
    authorization: Option<&'a Secret>,
}

pub fn encode_head(
    call: &Call,
    backend: &Backend,
    head: &RequestHead,
    encoding: Encoding,
) -> Vec<u8> {
    let authorization = backend
        .authorization
        .as_ref()
        .filter(|_| !call.outgoing.overrides_authorization);
    let mut out = Head {
        bytes: Vec::with_capacity(512),
        backend,
        authorization,
    };
    out.add(head.method.as_str())
        .add(" ")
        .add_target(call, head)
        .add(" HTTP/1.1\r\nhost: ");
    match &call.outgoing.headers {
        Some(edited) => {
            let host = joined(edited, &header::HOST);
            out.add(host.as_deref().unwrap_or(backend.authority.as_bytes()))
                .add("\r\n");
            let others = edited.iter().filter(|(name, _)| *name != header::HOST);
            others.for_each(|(name, value)| out.put(name, value.as_bytes()));
        }
        None => {
            call.put_callers_headers(head, out.add(&backend.authority).add("\r\n"));
            call.put_own_headers(&mut out);
        }
    }
    if let Some(credentials) = authorization {
        out.add("authorization: ")
            .add(credentials.expose())
            .add("\r\n");
    }
    match encoding {
        Encoding::NoBody => out.add("\r\n"),
        Encoding::Length(length) => out
            .add("content-length: ")
            .add(itoa::Buffer::new().format(length))
            .add("\r\n\r\n"),
        Encoding::Chunked => out.add("transfer-encoding: chunked\r\n\r\n"),
        Encoding::Tunnel => out.add("connection: upgrade\r\nupgrade: websocket\r\n\r\n"),
    };
    out.bytes
}

impl Head<'_> {
    // Inlined, a literal is written by a store or two and not by a request to `memcpy`.
    #[inline(always)]
    fn add(&mut self, text: impl AsRef<[u8]>) -> &mut Self {
        self.bytes.extend_from_slice(text.as_ref());
        self
    }

    fn add_target(&mut self, call: &Call, head: &RequestHead) -> &mut Self {
        let (
            Backend {
                path: base,
                query: own_query,
                ..
            },
            outgoing,
        ) = (self.backend, &call.outgoing);
        let rest = outgoing
            .path
            .as_deref()
            .or_else(|| head.uri.path().get(call.subject.prefix_end..));
        match rest.unwrap_or_default() {
            "" => self.add(base),
            rest => self.add(base.strip_suffix('/').unwrap_or(base)).add(rest),
        };
        // A bare `?` from the caller stays; one left by removing the key does not.
        let edited = outgoing.query.as_deref();
        let query = edited.map_or(head.uri.query(), |edited| {
            Some(edited).filter(|edited| !edited.is_empty())
        });
        match (own_query.expose(), query) {
            ("", None) => self,
            ("", Some(query)) | (query, None | Some("")) => self.add("?").add(query),
            (own, Some(query)) => self.add("?").add(own).add("&").add(query),
        }
    }
}

impl HeaderSink for Head<'_> {
    #[inline(always)]
    fn put(&mut self, name: &HeaderName, value: &[u8]) {
        if self.authorization.is_none() || name != header::AUTHORIZATION {
            self.add(name.as_str()).add(": ").add(value).add("\r\n");
        }
    }
}
