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
use actix_web::body::{BodySize, MessageBody, SizedStream};
use actix_web::dev::{Payload, RequestHead};
use bytes::Bytes;
use http::{HeaderValue, Method, StatusCode, Version, header};

use self::exchange::{Exchange, Fault};
use self::reply::ReplyHead;
use self::stream::StreamingBody;
use self::upload::{Encoding, Upload};
use super::call::Call;
use super::decision::KeyFault;
use super::observe::Outcome;
use super::refusal::Refusal;
use crate::policy::Section;

/// How often a call that is still running has its key and its timeouts checked.
const CHECK_INTERVAL: Duration = Duration::from_millis(500);

pub async fn forward(mut call: Box<Call>, head: &RequestHead, payload: Payload) -> HttpResponse {
    let sent = Instant::now();
    match send(&call, head, Upload::new(head, payload), sent).await {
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

async fn send(
    call: &Call,
    head: &RequestHead,
    mut upload: Upload,
    sent: Instant,
) -> Result<(Exchange, ReplyHead), Refusal> {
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
        let since = if is_reused { sent } else { Instant::now() };
        // Any other request may be sent again only if it is known that its write failed.
        connection.transport.socket().defer_writes(head.method.is_idempotent());
        upload.begin(request::encode_head(call, backend, head, upload.encoding));
        let mut exchange = Exchange::new(connection, upload);
        let fault = match await_reply(call, head, &mut exchange, since).await {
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

async fn await_reply(
    call: &Call,
    head: &RequestHead,
    exchange: &mut Exchange,
    since: Instant,
) -> Result<ReplyHead, Fault> {
    let interim = (head.version == Version::HTTP_11).then_some(&*call.link);
    let reply_timeout = call.outgoing.timeout.unwrap_or(call.worker.gateway.settings.reply_timeout);
    let mut alarm = call.link.take_alarm(since + CHECK_INTERVAL.min(reply_timeout));
    let mut stall = Stall::from(since);
    let reply = poll_fn(|cx| {
        let reply = exchange.poll_head(&call.worker.pool, head.method == Method::HEAD, interim, cx);
        call.uploaded.set(exchange.upload.taken);
        while reply.is_pending() && alarm.poll(cx).is_ready() {
            let patience = patience_left(call, &exchange.upload, &mut stall, reply_timeout)?;
            alarm.set(Instant::now() + patience.min(CHECK_INTERVAL));
        }
        reply
    })
    .await;
    call.link.return_alarm(alarm);
    reply
}

/// Fails if the call must not wait for its reply any longer.
fn patience_left(
    call: &Call,
    upload: &Upload,
    stall: &mut Stall,
    reply_timeout: Duration,
) -> Result<Duration, Fault> {
    if call.link.is_closed() || !call.is_still_admitted() {
        return Err(Fault::Withdrawn);
    }
    let (limit, fault) = if upload.awaits_client() {
        (call.worker.gateway.settings.client_timeout, Fault::ClientTooSlow)
    } else {
        (reply_timeout, Fault::BackendTooSlow)
    };
    // Only the upload counts as progress, so a head that trickles in cannot run on for ever.
    limit.checked_sub(stall.at(upload.taken)).ok_or(fault)
}

fn relay(mut call: Box<Call>, head: &RequestHead, mut exchange: Exchange, reply: ReplyHead) -> HttpResponse {
    let ReplyHead { mut response, length, .. } = reply;
    let status = response.status();
    (call.outcome, call.status) = (Outcome::Forwarded, status.as_u16());
    call.finish_headers(response.headers_mut(), Section::Outbound);

    if let Some(body) = exchange.buffered_body() {
        call.downloaded += body.len() as u64;
        conclude(&mut call, exchange);
        let body = match (status, length) {
            (StatusCode::NOT_MODIFIED, Some(length)) => {
                response.headers_mut().append(header::CONTENT_LENGTH, length.into());
                actix_web::body::None::new().boxed()
            }
            (StatusCode::NO_CONTENT, _) | (_, None) => actix_web::body::None::new().boxed(),
            (_, Some(length)) if head.method == Method::HEAD => {
                SizedStream::new(length, futures_util::stream::empty::<Result<Bytes, Fault>>()).boxed()
            }
            _ => body.boxed(),
        };
        return response.set_body(body);
    }

    let is_tunnel = status == StatusCode::SWITCHING_PROTOCOLS;
    let length = length.filter(|_| !is_tunnel);
    // actix-http cannot chunk a reply to HTTP/1.0, nor one to a request that asked for an upgrade.
    let ends_by_closing = length.is_none()
        && (head.version == Version::HTTP_10 || exchange.upload.encoding == Encoding::Tunnel);
    if is_tunnel {
        response.headers_mut().append(header::UPGRADE, HeaderValue::from_static("websocket"));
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
        StreamingBody::new(call, exchange, length.map_or(BodySize::Stream, BodySize::Sized)).boxed(),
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
    tracing::debug!(api, request_id = str::from_utf8(&call.request_id).ok(), "forwarding failed: {fault}");
}

/// Measures how long a count has stood still.
struct Stall {
    progress: u64,
    since: Instant,
}

impl From<Instant> for Stall {
    fn from(since: Instant) -> Self {
        Self { progress: 0, since }
    }
}

impl Stall {
    fn at(&mut self, progress: u64) -> Duration {
        if progress != self.progress {
            *self = Self { progress, since: Instant::now() };
        }
        self.since.elapsed()
    }
}
