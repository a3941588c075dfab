//! The head of the request to the backend.

use actix_web::dev::RequestHead;
use http::header;

use super::Backend;
use super::upload::Encoding;
use crate::gateway::call::Call;

pub fn encode_head(call: &Call, backend: &Backend, head: &RequestHead, encoding: Encoding) -> Vec<u8> {
    let mut out = Vec::with_capacity(512);
    let mut put = |parts: &[&[u8]]| parts.iter().for_each(|part| out.extend_from_slice(part));

    let rest = call
        .outgoing
        .path
        .as_deref()
        .or_else(|| head.uri.path().get(call.subject.prefix_end..))
        .unwrap_or_default();
    let base =
        if rest.is_empty() { &backend.path } else { backend.path.strip_suffix('/').unwrap_or(&backend.path) };
    put(&[head.method.as_str().as_bytes(), b" ", base.as_bytes(), rest.as_bytes()]);
    // A bare `?` from the caller stays; one left by removing the key does not.
    let query = call
        .outgoing
        .query
        .as_deref()
        .map_or(head.uri.query(), |edited| Some(edited).filter(|edited| !edited.is_empty()));
    match (backend.query.expose().as_bytes(), query.map(str::as_bytes)) {
        ([], None) => {}
        ([], Some(query)) | (query, None | Some([])) => put(&[b"?", query]),
        (own, Some(query)) => put(&[b"?", own, b"&", query]),
    }

    let host = call.outgoing.headers.as_ref().and_then(|edited| edited.joined(&header::HOST));
    put(&[b" HTTP/1.1\r\nhost: ", host.as_deref().unwrap_or(backend.authority.as_bytes()), b"\r\n"]);
    call.each_outgoing_header(head, |name, value| {
        let is_replaced =
            name == header::HOST || (backend.authorization.is_some() && name == header::AUTHORIZATION);
        if !is_replaced {
            put(&[name.as_str().as_bytes(), b": ", value, b"\r\n"]);
        }
    });
    if let Some(credentials) = &backend.authorization {
        put(&[b"authorization: ", credentials.expose().as_bytes(), b"\r\n"]);
    }
    match encoding {
        Encoding::NoBody => {}
        Encoding::Length(length) => {
            put(&[b"content-length: ", itoa::Buffer::new().format(length).as_bytes(), b"\r\n"])
        }
        Encoding::Chunked => put(&[b"transfer-encoding: chunked\r\n"]),
        Encoding::Tunnel => put(&[b"connection: upgrade\r\nupgrade: websocket\r\n"]),
    }
    put(&[b"\r\n"]);
    out
}
