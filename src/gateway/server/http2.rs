//! Serves HTTP/2 with the `h2` crate, since actix-http has no trailers and does not tell of a reset.

use std::future::poll_fn;
use std::rc::Rc;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use futures_util::future::LocalBoxFuture;
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use h2::server::SendResponse;
use h2::{Reason, RecvStream};
use http::{Method, header};
use tokio::time::{sleep, timeout};

use crate::gateway::grpc;
use crate::gateway::proxy::proxy;
use crate::gateway::state::Worker;
use crate::net::header::{content_length, text_value};
use crate::net::http2::{BodyReceiver, BodySender, STREAM_WINDOW, SendError, header_map};
use crate::net::{
    Body, ClientConnection, ClientSocket, Http2Server, RequestHead, Response, Timeouts,
};
use crate::policy::context::may_be_request_trailer;

const MAX_STREAMS: u32 = 128;
const CONNECTION_WINDOW: u32 = 16 * STREAM_WINDOW;
/// How long a connection with no streams has to acknowledge a GOAWAY.
const CLOSING_TIME: Duration = Duration::from_secs(5);

pub fn server(worker: Rc<Worker>, timeouts: Timeouts) -> Http2Server {
    Rc::new(move |socket, stopping| serve(worker.clone(), timeouts, socket, stopping).boxed_local())
}

/// The streams run on the connection's own task, so they all end with it.
async fn serve(
    worker: Rc<Worker>,
    timeouts: Timeouts,
    socket: ClientSocket,
    mut stopping: LocalBoxFuture<'static, ()>,
) {
    let client = socket.connection();
    let mut builder = h2::server::Builder::new();
    builder
        .max_concurrent_streams(MAX_STREAMS)
        .max_header_list_size(worker.gateway.settings.max_header_size as u32)
        .initial_window_size(STREAM_WINDOW)
        .initial_connection_window_size(CONNECTION_WINDOW);
    let Ok(Ok(mut connection)) = timeout(timeouts.header, builder.handshake(socket)).await else {
        return;
    };

    let mut streams = FuturesUnordered::new();
    let mut is_closing = false;
    loop {
        let idle_limit = if is_closing {
            CLOSING_TIME
        } else {
            timeouts.keep_alive
        };
        let must_close = tokio::select! {
            biased;
            Some(()) = streams.next() => false,
            () = &mut stopping, if !is_closing => true,
            accepted = connection.accept() => {
                let Some(Ok((request, responder))) = accepted else { return };
                streams.push(serve_stream(&worker, client.clone(), request, responder, timeouts.stall));
                false
            }
            () = sleep(idle_limit), if streams.is_empty() => true,
        };

        if must_close && is_closing {
            return;
        }
        if must_close {
            connection.graceful_shutdown();
            is_closing = true;
        }
    }
}

async fn serve_stream(
    worker: &Rc<Worker>,
    client: Rc<ClientConnection>,
    request: http::Request<RecvStream>,
    mut responder: SendResponse<Bytes>,
    stall_limit: Duration,
) {
    let (head, body) = take_apart(request);
    let is_grpc = head.is_grpc();
    let wants_body = head.method != Method::HEAD;

    // The reset is looked for first, since a request that has been reset seems to have ended.
    let response = tokio::select! {
        biased;
        _ = poll_fn(|cx| responder.poll_reset(cx)) => return,
        response = async { proxy(worker, client, head, body).await } => response,
    };

    let (head, body) = put_together(response, is_grpc);
    let has_body = wants_body
        && !matches!(&body, Body::None)
        && !matches!(&body, Body::Full(bytes) if bytes.is_empty());
    if let Ok(stream) = responder.send_response(head, !has_body)
        && has_body
    {
        send_body(BodySender::new(stream, body), is_grpc, stall_limit).await;
    }
}

fn take_apart(request: http::Request<RecvStream>) -> (RequestHead, Body) {
    let (parts, stream) = request.into_parts();
    let length = parts
        .headers
        .get(header::CONTENT_LENGTH)
        .and_then(|value| content_length(value.as_bytes()));

    let mut body = match length {
        None if stream.is_end_stream() => Body::None,
        Some(0) if stream.is_end_stream() => Body::Full(Bytes::new()),
        _ => Body::Stream {
            length,
            frames: Box::pin(BodyReceiver::new(stream, length)),
        },
    };
    body.retain_trailers(may_be_request_trailer);

    let head = RequestHead {
        method: parts.method,
        uri: parts.uri,
        version: parts.version,
        headers: parts.headers.iter().collect(),
        is_upgrade: false,
    };
    (head, body)
}

fn put_together(response: Response, is_grpc: bool) -> (http::Response<()>, Body) {
    let Response {
        status,
        mut headers,
        body,
        omitted_length,
        ..
    } = response;

    headers.remove(&header::UPGRADE);
    if !headers.contains(&header::DATE) {
        headers.append(
            header::DATE,
            text_value(httpdate::fmt_http_date(SystemTime::now())),
        );
    }
    if let Some(length) = omitted_length.or(body.length()).filter(|_| !is_grpc) {
        headers.append(header::CONTENT_LENGTH, length.into());
    }

    let mut head = http::Response::new(());
    *head.status_mut() = status;
    *head.headers_mut() = header_map(headers);
    (head, body)
}

async fn send_body(mut sender: BodySender, is_grpc: bool, stall_limit: Duration) {
    let mut blocked_at = None;

    loop {
        match timeout(stall_limit, poll_fn(|cx| sender.poll(cx))).await {
            Ok(Ok(()) | Err(SendError::Peer)) => return,
            Ok(Err(SendError::Body(error))) if is_grpc => {
                return drop(
                    sender
                        .stream
                        .send_trailers(header_map(grpc::trailers_for(&error))),
                );
            }
            Ok(Err(SendError::Body(_))) => return sender.stream.send_reset(Reason::INTERNAL_ERROR),
            Err(_) if sender.is_blocked() && blocked_at == Some(sender.sent()) => {
                return sender.stream.send_reset(Reason::CANCEL);
            }
            Err(_) => blocked_at = sender.is_blocked().then(|| sender.sent()),
        }
    }
}
