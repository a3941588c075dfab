//! Carries an admitted call to its backend and the reply back.

mod backend;
mod exchange;
mod pool;
mod reply;
mod request;
mod stream;
mod upload;

pub use backend::Backend;
pub use pool::{Pool, close_idle_connections};

use std::future::poll_fn;
use std::time::{Duration, Instant};

use actix_http::ConnectionType;
use actix_web::HttpResponse;
use actix_web::body::{BodySize, SizedStream};
use actix_web::dev::{Payload, RequestHead};
use bytes::Bytes;
use http::{HeaderValue, Method, StatusCode, Version, header};

use self::exchange::{Exchange, Fault};
use self::reply::ReplyHead;
use self::stream::StreamingBody;
use self::upload::{Encoding, Upload};
use super::call::{Call, response};
use super::decision::KeyFault;
use super::observe::Outcome;
use super::refusal::Refusal;
use crate::policy::Section;

/// How often a call that is still running has its key and its timeouts checked.
const CHECK_INTERVAL: Duration = Duration::from_millis(500);

pub async fn forward(mut call: Box<Call>, head: &RequestHead, payload: Payload) -> HttpResponse {
    let sent = Instant::now();
    match send(&call, head, Upload::new(head, payload)).await {
        Ok((exchange, reply)) => {
            call.service_time = Some(sent.elapsed());
            relay(call, head, exchange, reply)
        }
        Err(refusal) => call.refuse(&refusal),
    }
}

fn backend_of(call: &Call) -> Option<&Backend> {
    call.outgoing.backend.as_deref().or_else(|| call.subject.api.as_ref()?.backend.as_ref())
}

async fn send(call: &Call, head: &RequestHead, mut upload: Upload) -> Result<(Exchange, ReplyHead), Refusal> {
    let backend = backend_of(call).ok_or(Refusal::BackendUnreachable)?;
    let (pool, settings) = (&call.worker.pool, &call.worker.gateway.settings);
    let mut pooled = pool.reuse(backend);
    loop {
        let is_reused = pooled.is_some();
        let connection = match pooled.take() {
            Some(connection) => connection,
            None => Box::pin(pool.connect(backend, settings)).await.map_err(|error| {
                log_fault(call, format_args!("cannot connect: {error}"));
                if error.kind() == std::io::ErrorKind::TimedOut {
                    Refusal::BackendTooSlow
                } else {
                    Refusal::BackendUnreachable
                }
            })?,
        };
        upload.begin(request::encode_head(call, backend, head, upload.encoding));
        let mut exchange = Exchange::new(connection, upload);
        let fault = match await_reply(call, head, &mut exchange).await {
            Ok(reply) => return Ok((exchange, reply)),
            Err(fault) => fault,
        };
        // The backend may have closed an idle connection just as we took it.
        let is_harmless = head.method.is_idempotent() || exchange.upload.sent == 0;
        if matches!(fault, Fault::Closed)
            && is_reused
            && exchange.received == 0
            && is_harmless
            && exchange.upload.is_replayable()
        {
            upload = exchange.upload;
            continue;
        }
        log_fault(call, fault);
        return Err(match fault {
            Fault::Closed | Fault::Invalid(_) => Refusal::BadReply,
            Fault::BackendTooSlow => Refusal::BackendTooSlow,
            Fault::ClientBody => Refusal::BadRequest("The request's body was cut short or malformed."),
            Fault::ClientTooSlow => Refusal::ClientTooSlow,
            Fault::Withdrawn if call.worker.gateway.is_failing_closed() => Refusal::Unavailable,
            Fault::Withdrawn => Refusal::InvalidKey(KeyFault::Unknown),
        });
    }
}

async fn await_reply(call: &Call, head: &RequestHead, exchange: &mut Exchange) -> Result<ReplyHead, Fault> {
    let (pool, settings) = (&call.worker.pool, &call.worker.gateway.settings);
    let interim = (head.version == Version::HTTP_11).then_some(&*call.link);
    let reply_timeout = call.outgoing.timeout.unwrap_or(settings.reply_timeout);
    let interval = CHECK_INTERVAL.min(reply_timeout);
    let mut stall = Stall::default();
    loop {
        let reply = poll_fn(|cx| {
            let reply = exchange.poll_head(pool, head.method == Method::HEAD, interim, cx);
            call.uploaded.set(exchange.upload.taken);
            reply
        });
        if let Ok(outcome) = tokio::time::timeout(interval, reply).await {
            return outcome;
        }
        // Only the upload counts as progress, so a head that trickles in cannot run on for ever.
        let stalled = stall.after(interval, exchange.upload.taken);
        match exchange.upload.awaits_client() {
            _ if call.link.is_closed() || !call.is_still_admitted() => return Err(Fault::Withdrawn),
            true if stalled >= settings.client_timeout => return Err(Fault::ClientTooSlow),
            false if stalled >= reply_timeout => return Err(Fault::BackendTooSlow),
            _ => {}
        }
    }
}

fn relay(mut call: Box<Call>, head: &RequestHead, mut exchange: Exchange, reply: ReplyHead) -> HttpResponse {
    let ReplyHead { status, mut headers, length, .. } = reply;
    (call.outcome, call.status) = (Outcome::Forwarded, status.as_u16());
    call.finish_headers(&mut headers, Section::Outbound);

    if let Some(body) = exchange.buffered_body() {
        call.downloaded += body.len() as u64;
        conclude(&mut call, exchange);
        return match (status, length) {
            (StatusCode::NOT_MODIFIED, Some(length)) => {
                headers.push(header::CONTENT_LENGTH, length);
                response(status, headers, actix_web::body::None::new())
            }
            (StatusCode::NO_CONTENT, _) | (_, None) => {
                response(status, headers, actix_web::body::None::new())
            }
            (_, Some(length)) if head.method == Method::HEAD => response(
                status,
                headers,
                SizedStream::new(length, futures_util::stream::empty::<Result<Bytes, Fault>>()),
            ),
            _ => response(status, headers, body),
        };
    }

    let is_tunnel = status == StatusCode::SWITCHING_PROTOCOLS;
    let length = length.filter(|_| !is_tunnel);
    // actix-http cannot chunk a reply to HTTP/1.0, nor one to a request that asked for an upgrade.
    let ends_by_closing = length.is_none()
        && (head.version == Version::HTTP_10 || exchange.upload.encoding == Encoding::Tunnel);
    if is_tunnel {
        headers.push(header::UPGRADE, HeaderValue::from_static("websocket"));
    }
    call.link.reset_on_close(ends_by_closing && !is_tunnel);
    let mut response = response(
        status,
        headers,
        StreamingBody::new(call, exchange, length.map_or(BodySize::Stream, BodySize::Sized)),
    );
    if ends_by_closing {
        response.head_mut().no_chunking(true);
        response.head_mut().set_connection_type(if is_tunnel {
            ConnectionType::Upgrade
        } else {
            ConnectionType::Close
        });
    }
    response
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
    tracing::debug!(api, request_id = call.request_id.to_str().ok(), "forwarding failed: {fault}");
}

/// Measures how long a count has stood still.
#[derive(Default)]
struct Stall {
    progress: u64,
    duration: Duration,
}

impl Stall {
    fn after(&mut self, interval: Duration, progress: u64) -> Duration {
        self.duration = if progress == self.progress { self.duration + interval } else { Duration::ZERO };
        self.progress = progress;
        self.duration
    }
}
