//! Turns the gateway's response into actix-web's, and chooses its framing.

use std::io;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, ready};

use actix_http::ConnectionType;
use actix_web::HttpResponse;
use actix_web::body::{self, BodySize, MessageBody, SizedStream};
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http::{HeaderValue, StatusCode, Version, header};

use crate::net::chunked;
use crate::net::header::list_members;
use crate::net::{Body, ClientConnection, Frame, Frames, RequestHead, Response};

/// What the framing depends on, noted before the request is handed over.
pub struct Delivery {
    connection: Rc<ClientConnection>,
    /// actix-http cannot chunk a response to HTTP/1.0, nor one to a request that asked for an upgrade.
    can_chunk: bool,
    /// Whether the client has sent `TE: trailers`.
    takes_trailers: bool,
}

impl Delivery {
    pub fn to(head: &RequestHead, connection: Rc<ClientConnection>) -> Self {
        let mut codings = head
            .headers
            .get_all(&header::TE)
            .flat_map(|value| list_members(value.as_bytes()));

        Self {
            connection,
            takes_trailers: codings.any(|coding| coding.eq_ignore_ascii_case(b"trailers")),
            can_chunk: head.version != Version::HTTP_10 && !head.is_upgrade,
        }
    }
}

pub fn into_actix(response: Response, delivery: Delivery) -> HttpResponse {
    let mut head = HttpResponse::with_body(response.status, ());
    if response.reason.is_some() || response.status.canonical_reason().is_none() {
        head.head_mut().reason = response.reason.or(Some(""));
    }
    let headers = head.headers_mut();
    for (name, value) in response.headers {
        headers.append(name, value);
    }

    // `Upgrade` must be named in `Connection`, which actix-http writes by itself.
    if response.status == StatusCode::UPGRADE_REQUIRED
        && head.headers().contains_key(header::UPGRADE)
    {
        head.head_mut().set_connection_type(ConnectionType::Upgrade);
    }

    match response.body {
        Body::Full(bytes) => head.set_body(bytes.boxed()),
        Body::None => without_body(head, response.omitted_length),
        Body::Stream { length, frames } => streaming(head, length, frames, delivery),
    }
}

fn without_body(mut head: HttpResponse<()>, omitted_length: Option<u64>) -> HttpResponse {
    match omitted_length {
        Some(length) if head.status() == StatusCode::NOT_MODIFIED => {
            head.headers_mut()
                .append(header::CONTENT_LENGTH, length.into());
        }
        // For a HEAD request, actix-http writes the body's size and nothing of the body.
        Some(length) => {
            let nothing = stream::empty::<io::Result<Bytes>>();
            return head.set_body(SizedStream::new(length, nothing).boxed());
        }
        None => {}
    }
    head.set_body(body::None::new().boxed())
}

fn streaming(
    mut head: HttpResponse<()>,
    length: Option<u64>,
    mut frames: Frames,
    delivery: Delivery,
) -> HttpResponse {
    if head.status() == StatusCode::SWITCHING_PROTOCOLS {
        head.headers_mut()
            .append(header::UPGRADE, HeaderValue::from_static("websocket"));
        head.head_mut().no_chunking(true);
        head.head_mut().set_connection_type(ConnectionType::Upgrade);
    } else if length.is_none() && !delivery.can_chunk {
        head.head_mut().no_chunking(true);
        head.head_mut().set_connection_type(ConnectionType::Close);
        delivery.connection.reset_on_close(true);
    } else if length.is_none() && delivery.takes_trailers {
        // actix-http cannot send trailers, so it is given the body chunked already.
        head.head_mut().no_chunking(true);
        head.headers_mut().append(
            header::TRANSFER_ENCODING,
            HeaderValue::from_static("chunked"),
        );
        frames = chunked::encode(frames);
    }

    let body = StreamingBody {
        size: length.map_or(BodySize::Stream, BodySize::Sized),
        frames,
        connection: delivery.connection,
        error: None,
    };
    head.set_body(body.boxed())
}

struct StreamingBody {
    size: BodySize,
    frames: Frames,
    connection: Rc<ClientConnection>,
    error: Option<io::Error>,
}

impl MessageBody for StreamingBody {
    type Error = io::Error;

    fn size(&self) -> BodySize {
        self.size
    }

    fn poll_next(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Bytes>>> {
        if let Some(error) = self.error.take() {
            return Poll::Ready(Some(Err(error)));
        }

        match ready!(self.frames.poll_next_unpin(cx)) {
            Some(Ok(Frame::Data(chunk))) => Poll::Ready(Some(Ok(chunk))),
            Some(Err(error)) => {
                // actix-http drops what it has buffered when a body fails, so let it write first.
                self.error = Some(error);
                cx.waker().wake_by_ref();
                Poll::Pending
            }
            Some(Ok(Frame::Trailers(_))) | None => {
                self.connection.reset_on_close(false);
                Poll::Ready(None)
            }
        }
    }
}
