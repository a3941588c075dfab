//! Turns actix-web's request into the gateway's.

use std::io;
use std::rc::Rc;
use std::task::Poll;

use actix_web::dev::{Payload, ServiceRequest};
use actix_web::{HttpMessage, HttpRequest};
use bytes::Bytes;
use futures_util::{Stream, StreamExt, TryStreamExt, stream};
use http::{Method, Version, header};

use crate::net::header::content_length;
use crate::net::{Body, ClientConnection, Frame, Headers, RequestHead};
use crate::policy::context::may_be_request_trailer;

pub fn copy_head(request: &HttpRequest) -> RequestHead {
    RequestHead {
        method: request.method().clone(),
        uri: request.uri().clone(),
        version: request.version(),
        headers: request.headers().iter().collect(),
        is_upgrade: false,
    }
}

/// Moves the parts out, which spares a copy of each header.
pub fn take_request(
    request: &mut ServiceRequest,
    connection: &Rc<ClientConnection>,
) -> (RequestHead, Body) {
    let payload = request.take_payload();
    let source = request.head_mut();

    let mut headers = Headers::with_capacity(source.headers.len());
    let mut last_name = None;
    for (name, value) in source.headers.drain() {
        // A name comes only with the first of its values.
        last_name = name.or(last_name);
        if let Some(name) = &last_name {
            headers.append(name.clone(), value);
        }
    }

    let mut head = RequestHead {
        method: source.method.clone(),
        uri: std::mem::take(&mut source.uri),
        version: source.version,
        headers,
        is_upgrade: false,
    };
    let body = body_of(&mut head, payload, connection);
    (head, body)
}

/// actix-http has already refused whatever framing was ambiguous.
fn body_of(head: &mut RequestHead, payload: Payload, connection: &Rc<ClientConnection>) -> Body {
    let declared = head.headers.get(&header::CONTENT_LENGTH);
    let length = declared.and_then(|value| content_length(value.as_bytes()));

    match (&payload, length) {
        (Payload::None, None) => Body::None,
        (_, Some(1..)) => streaming(length, payload),
        (Payload::None, Some(0)) => Body::Full(Bytes::new()),
        _ if head.headers.contains(&header::TRANSFER_ENCODING) => {
            chunked(payload, connection.clone())
        }
        // actix-http gives a payload to no other request than one that asks for a WebSocket.
        _ if head.method == Method::GET && head.version == Version::HTTP_11 => {
            head.is_upgrade = true;
            streaming(None, payload)
        }
        _ => Body::None,
    }
}

fn streaming(length: Option<u64>, payload: Payload) -> Body {
    let frames = Box::pin(data_frames(payload).fuse());
    Body::Stream { length, frames }
}

fn chunked(payload: Payload, connection: Rc<ClientConnection>) -> Body {
    let trailers = stream::poll_fn(move |_| {
        Poll::Ready(connection.take_trailers().map(Frame::Trailers).map(Ok))
    });

    let mut body = Body::Stream {
        length: None,
        frames: Box::pin(data_frames(payload).chain(trailers).fuse()),
    };
    body.retain_trailers(may_be_request_trailer);
    body
}

fn data_frames(payload: Payload) -> impl Stream<Item = io::Result<Frame>> {
    payload.map_ok(Frame::Data).map_err(io::Error::other)
}
