//! Carries an admitted request to its backend and the response back.

mod backend;
mod exchange;
mod pool;
mod reply;
mod request;
mod stream;
mod upload;
mod wait;

pub use backend::Backend;
pub use pool::{Pool, close_idle_connections};

use std::io::ErrorKind;
use std::time::Instant;

use actix_http::ConnectionType;
use actix_web::HttpResponse;
use actix_web::body::{BodySize, MessageBody, SizedStream};
use actix_web::dev::{Payload, RequestHead};
use bytes::Bytes;
use http::{HeaderValue, Method, StatusCode, Version, header};

use self::exchange::{Exchange, Fault};
use self::pool::Connection;
use self::reply::ReplyHead;
use self::stream::StreamingBody;
use self::upload::{Encoding, Upload};
use self::wait::await_reply;
use super::call::Call;
use super::decision::KeyFault;
use super::refusal::Refusal;
use super::telemetry::Outcome;
use crate::policy::Section;

pub async fn forward(mut call: Box<Call>, head: &RequestHead, payload: Payload) -> HttpResponse {
    let sent = Instant::now();
    let Some(backend) = backend_of(&call) else {
        return call.refuse(&Refusal::BackendUnreachable);
    };
    let (connection, mut is_reused) = match call.worker.pool.reuse(backend) {
        Some(connection) => (connection, true),
        None => match Box::pin(connect(&call, backend)).await {
            Ok(connection) => (connection, false),
            Err(refusal) => return call.refuse(&refusal),
        },
    };
    let mut exchange = Exchange::new(connection, Upload::new(head, payload));
    loop {
        exchange.begin(
            request::encode_head(&call, backend, head, exchange.upload.encoding),
            &head.method,
        );
        let since = if is_reused { sent } else { Instant::now() };
        match await_reply(&call, head, &mut exchange, since).await {
            Ok(reply) => {
                call.service_time = Some(sent.elapsed());
                return relay(call, head, exchange, reply);
            }
            // The backend may have closed an idle connection just as we took it.
            Err(Fault::Closed) if is_reused && exchange.can_repeat(&head.method) => {}
            Err(fault) => {
                let refusal = refusal_for(&call, fault);
                return call.refuse(&refusal);
            }
        }
        match Box::pin(connect(&call, backend)).await {
            Ok(connection) => {
                (exchange, is_reused) = (Exchange::new(connection, exchange.upload), false)
            }
            Err(refusal) => return call.refuse(&refusal),
        }
    }
}

fn backend_of(call: &Call) -> Option<&Backend> {
    call.outgoing
        .backend
        .as_deref()
        .or_else(|| call.subject.api.as_ref()?.backend.as_ref())
}

async fn connect(call: &Call, backend: &Backend) -> Result<Connection, Refusal> {
    call.worker
        .pool
        .connect(backend, &call.worker.gateway.settings)
        .await
        .map_err(|error| {
            log_fault(call, format_args!("cannot connect: {error}"));
            if error.kind() == ErrorKind::TimedOut {
                Refusal::BackendTooSlow
            } else {
                Refusal::BackendUnreachable
            }
        })
}

fn refusal_for(call: &Call, fault: Fault) -> Refusal {
    log_fault(call, fault);
    match fault {
        Fault::Closed | Fault::Invalid(_) => Refusal::BadReply,
        Fault::BackendTooSlow => Refusal::BackendTooSlow,
        Fault::ClientLeft => Refusal::ClientLeft,
        Fault::ClientBody if call.link.is_closed() => Refusal::ClientLeft,
        Fault::ClientBody => Refusal::BadRequest("The request's body was cut short or malformed."),
        Fault::ClientTooSlow => Refusal::ClientTooSlow,
        Fault::Withdrawn if call.worker.gateway.is_failing_closed() => Refusal::Unavailable,
        Fault::Withdrawn => Refusal::InvalidKey(KeyFault::Unknown),
    }
}

fn relay(
    mut call: Box<Call>,
    head: &RequestHead,
    mut exchange: Exchange,
    reply: ReplyHead,
) -> HttpResponse {
    let ReplyHead {
        mut response,
        length,
        ..
    } = reply;
    let status = response.status();
    (call.outcome, call.status) = (Outcome::Forwarded, status.as_u16());
    call.finish_headers(response.headers_mut(), Section::Outbound);

    if let Some(body) = exchange.buffered_body() {
        call.downloaded += body.len() as u64;
        conclude(&mut call, exchange);
        let body = match (status, length) {
            (StatusCode::NOT_MODIFIED, Some(length)) => {
                response
                    .headers_mut()
                    .append(header::CONTENT_LENGTH, length.into());
                actix_web::body::None::new().boxed()
            }
            (StatusCode::NO_CONTENT, _) | (_, None) => actix_web::body::None::new().boxed(),
            (_, Some(length)) if head.method == Method::HEAD => SizedStream::new(
                length,
                futures_util::stream::empty::<Result<Bytes, Fault>>(),
            )
            .boxed(),
            _ => body.boxed(),
        };
        return response.set_body(body);
    }

    let is_tunnel = status == StatusCode::SWITCHING_PROTOCOLS;
    let length = length.filter(|_| !is_tunnel);
    // actix-http cannot chunk a response to HTTP/1.0, nor one to a request that asked for an upgrade.
    let ends_by_closing = length.is_none()
        && (head.version == Version::HTTP_10 || exchange.upload.encoding == Encoding::Tunnel);
    if is_tunnel {
        response
            .headers_mut()
            .append(header::UPGRADE, HeaderValue::from_static("websocket"));
    }
    call.link.reset_on_close(ends_by_closing && !is_tunnel);
    if ends_by_closing {
        response.head_mut().no_chunking(true);
        response.head_mut().set_connection_type(if is_tunnel {
            ConnectionType::Upgrade
        } else {
            ConnectionType::Close
        });
    }
    response.set_body(
        StreamingBody::new(
            call,
            exchange,
            length.map_or(BodySize::Stream, BodySize::Sized),
        )
        .boxed(),
    )
}

/// Counts the upload, and pools the connection if it can be used again.
fn conclude(call: &mut Call, exchange: Exchange) {
    call.uploaded.set(exchange.upload.taken);
    if let Some((backend, connection)) = backend_of(call).zip(exchange.into_reusable()) {
        call.worker.pool.release(backend, connection, call.started);
    }
}

/// At debug level, since a dead backend would otherwise flood the log from every worker.
/// The metrics and the access log have each outcome.
fn log_fault(call: &Call, fault: impl std::fmt::Display) {
    let api = call.subject.api.as_ref().map(|api| api.id.as_str());
    tracing::debug!(
        api,
        request_id = str::from_utf8(&call.request_id).ok(),
        "forwarding failed: {fault}"
    );
}
