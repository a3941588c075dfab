//! Waiting for a response's head, for as long as the request is admitted and neither side is too slow.

use std::future::poll_fn;
use std::time::{Duration, Instant};

use actix_web::dev::RequestHead;
use http::{Method, Version};

use super::exchange::{Exchange, Fault};
use super::reply::ReplyHead;
use super::upload::Upload;
use crate::gateway::call::Call;

/// How often a request that is still running has its key and its timeouts checked.
pub const CHECK_INTERVAL: Duration = Duration::from_millis(500);

pub async fn await_reply(
    call: &Call,
    head: &RequestHead,
    exchange: &mut Exchange,
    since: Instant,
) -> Result<ReplyHead, Fault> {
    let interim = (head.version == Version::HTTP_11).then_some(&*call.link);
    let reply_timeout = call
        .outgoing
        .timeout
        .unwrap_or(call.worker.gateway.settings.reply_timeout);
    let mut timer = call
        .link
        .take_timer(since + CHECK_INTERVAL.min(reply_timeout));
    let mut stall = Stall::from(since);
    let reply = poll_fn(|cx| {
        let reply = exchange.poll_head(&call.worker.pool, head.method == Method::HEAD, interim, cx);
        call.uploaded.set(exchange.upload.taken);
        while reply.is_pending() && timer.poll(cx).is_ready() {
            let timeouts = patience_left(call, &exchange.upload, &mut stall, reply_timeout)?;
            timer.set(Instant::now() + timeouts.min(CHECK_INTERVAL));
        }
        reply
    })
    .await;
    call.link.return_timer(timer);
    reply
}

/// Fails if the request must not wait for its response any longer.
fn patience_left(
    call: &Call,
    upload: &Upload,
    stall: &mut Stall,
    reply_timeout: Duration,
) -> Result<Duration, Fault> {
    if call.link.is_closed() {
        return Err(Fault::ClientLeft);
    }
    if !call.is_still_admitted() {
        return Err(Fault::Withdrawn);
    }
    let (limit, fault) = if upload.awaits_client() {
        (
            call.worker.gateway.settings.client_timeout,
            Fault::ClientTooSlow,
        )
    } else {
        (reply_timeout, Fault::BackendTooSlow)
    };
    // Only the upload counts as progress, so a head that trickles in cannot run on for ever.
    limit
        .checked_sub(stall.at(upload.client_progress()))
        .ok_or(fault)
}

/// Measures how long a count has stood still.
pub struct Stall {
    progress: u64,
    since: Instant,
}

impl From<Instant> for Stall {
    fn from(since: Instant) -> Self {
        Self { progress: 0, since }
    }
}

impl Stall {
    pub fn at(&mut self, progress: u64) -> Duration {
        if progress != self.progress {
            *self = Self {
                progress,
                since: Instant::now(),
            };
        }
        self.since.elapsed()
    }
}
