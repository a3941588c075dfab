//! Waiting for a response's head, for as long as the request is admitted and neither side is too slow.

use std::future::poll_fn;
use std::time::{Duration, Instant};

use super::error::UpstreamError;
use super::exchange::Exchange;
use super::pool::Pool;
use super::response_head::ResponseHead;
use super::upload::Upload;
use crate::net::ClientConnection;

/// How often a request that is still running has its key and its timeouts checked.
pub const CHECK_INTERVAL: Duration = Duration::from_millis(500);

/// The client that a request is sent for.
pub trait Downstream {
    fn connection(&self) -> &ClientConnection;

    fn takes_interim_responses(&self) -> bool;

    fn is_still_admitted(&self) -> bool;
}

#[derive(Clone, Copy)]
pub struct WaitLimits {
    pub response: Duration,
    pub client: Duration,
}

pub async fn await_response(
    exchange: &mut Exchange,
    pool: &Pool,
    downstream: &impl Downstream,
    limits: WaitLimits,
    since: Instant,
) -> Result<ResponseHead, UpstreamError> {
    let connection = downstream.connection();
    let interim = downstream.takes_interim_responses().then_some(connection);
    let mut timer = connection.take_timer(since + CHECK_INTERVAL.min(limits.response));
    let mut stall = Stall::since(since);

    let response = poll_fn(|cx| {
        let response = exchange.poll_head(pool, interim, cx);
        while response.is_pending() && timer.poll(cx).is_ready() {
            let left = time_left(downstream, &exchange.upload, &mut stall, limits)?;
            timer.set(Instant::now() + left.min(CHECK_INTERVAL));
        }
        response
    })
    .await;

    connection.return_timer(timer);
    response
}

/// Fails if the request must not wait for its response any longer.
fn time_left(
    downstream: &impl Downstream,
    upload: &Upload,
    stall: &mut Stall,
    limits: WaitLimits,
) -> Result<Duration, UpstreamError> {
    if downstream.connection().is_closed() {
        return Err(UpstreamError::ClientLeft);
    }
    if !downstream.is_still_admitted() {
        return Err(UpstreamError::NoLongerAdmitted);
    }

    // Only the upload counts as progress, so a head that trickles in cannot run on for ever.
    let stalled = stall.at(upload.client_progress());
    if upload.awaits_client() {
        let left = limits.client.checked_sub(stalled);
        left.ok_or(UpstreamError::ClientTimeout)
    } else {
        let left = limits.response.checked_sub(stalled);
        left.ok_or(UpstreamError::BackendTimeout)
    }
}

/// Measures how long a count has stood still.
pub struct Stall {
    progress: u64,
    since: Instant,
}

impl Stall {
    pub fn since(since: Instant) -> Self {
        Self { progress: 0, since }
    }

    pub fn at(&mut self, progress: u64) -> Duration {
        if progress != self.progress {
            self.progress = progress;
            self.since = Instant::now();
        }
        self.since.elapsed()
    }
}
