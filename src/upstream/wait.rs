//! Waiting for a response's head, for as long as the request is admitted and neither side is too slow.

use std::task::Context;
use std::time::{Duration, Instant};

use super::endpoint::Endpoint;
use super::error::UpstreamError;
use super::request::UpstreamRequest;
use crate::net::{ClientConnection, SharedTimer};

/// How often a request that is still running has its key and its timeouts checked.
pub const CHECK_INTERVAL: Duration = Duration::from_millis(500);

/// The client that a request is sent for.
pub trait Downstream {
    fn connection(&self) -> Option<&ClientConnection>;

    fn takes_interim_responses(&self) -> bool;

    fn is_still_admitted(&self) -> bool;
}

/// A request that keygate sends for itself has none.
pub struct NoClient;

impl Downstream for NoClient {
    fn connection(&self) -> Option<&ClientConnection> {
        None
    }

    fn takes_interim_responses(&self) -> bool {
        false
    }

    fn is_still_admitted(&self) -> bool {
        true
    }
}

#[derive(Clone, Copy)]
pub struct WaitLimits {
    pub response: Duration,
    pub client: Duration,
}

/// One request, on its way to one endpoint.
pub struct Attempt<'a, H, D> {
    pub request: &'a UpstreamRequest<'a, H>,
    pub endpoint: &'a Endpoint,
    pub downstream: &'a D,
    pub limits: WaitLimits,
    pub started: Instant,
}

#[derive(Clone, Copy, Default)]
pub struct UploadProgress {
    /// It grows with whatever the client sends.
    pub count: u64,
    pub awaits_client: bool,
}

/// Ends a wait that must not go on.
pub struct Watchdog<'a, D: Downstream> {
    downstream: &'a D,
    limits: WaitLimits,
    stall: Stall,
    /// It is `None` only while it is being given back.
    timer: Option<SharedTimer>,
}

impl<'a, D: Downstream> Watchdog<'a, D> {
    pub fn new(downstream: &'a D, limits: WaitLimits, since: Instant) -> Self {
        let first_look = since + CHECK_INTERVAL.min(limits.response);
        let timer = match downstream.connection() {
            Some(connection) => connection.take_timer(first_look),
            None => SharedTimer::at(first_look),
        };

        Self {
            downstream,
            limits,
            stall: Stall::since(since),
            timer: Some(timer),
        }
    }

    /// Call this whenever the response is found not to have come yet.
    pub fn poll(
        &mut self,
        upload: UploadProgress,
        cx: &mut Context<'_>,
    ) -> Result<(), UpstreamError> {
        while self
            .timer
            .as_mut()
            .is_some_and(|timer| timer.poll(cx).is_ready())
        {
            let left = self.time_left(upload)?;
            if let Some(timer) = &mut self.timer {
                timer.set(Instant::now() + left.min(CHECK_INTERVAL));
            }
        }
        Ok(())
    }

    fn time_left(&mut self, upload: UploadProgress) -> Result<Duration, UpstreamError> {
        if self
            .downstream
            .connection()
            .is_some_and(ClientConnection::is_closed)
        {
            return Err(UpstreamError::ClientLeft);
        }
        if !self.downstream.is_still_admitted() {
            return Err(UpstreamError::NoLongerAdmitted);
        }

        // Only the upload counts as progress, so a head that trickles in cannot run on for ever.
        let stalled = self.stall.at(upload.count);
        if upload.awaits_client {
            self.limits
                .client
                .checked_sub(stalled)
                .ok_or(UpstreamError::ClientTimeout)
        } else {
            self.limits
                .response
                .checked_sub(stalled)
                .ok_or(UpstreamError::BackendTimeout)
        }
    }
}

impl<D: Downstream> Drop for Watchdog<'_, D> {
    fn drop(&mut self) {
        if let (Some(connection), Some(timer)) = (self.downstream.connection(), self.timer.take()) {
            connection.return_timer(timer);
        }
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
