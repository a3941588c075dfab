//! Watches over a response that is still arriving, and ends it if its key is revoked or its backend stalls.

use std::cell::RefCell;
use std::io;
use std::pin::Pin;
use std::rc::{Rc, Weak};
use std::task::{Context, Poll, Waker, ready};
use std::time::{Duration, Instant};

use futures_util::StreamExt;
use futures_util::stream::{FusedStream, Stream};
use http::StatusCode;
use tokio::task::JoinHandle;

use super::in_flight::InFlight;
use super::services::log_failure;
use super::state::Phase;
use super::websocket::{FrameTracker, GOING_AWAY};
use crate::net::{Frame, Frames};
use crate::policy::Refusal;
use crate::upstream::{CHECK_INTERVAL, Stall, UpstreamError};

/// A model tells its tokens last. After this long it is stopped instead, and they are estimated.
const WAIT_FOR_USAGE: Duration = Duration::from_secs(2);

pub struct MonitoredBody {
    state: Rc<RefCell<State>>,
    monitor: JoinHandle<()>,
}

struct State {
    /// It is `None` once the response has ended, well or not.
    frames: Option<Frames>,
    request: Box<InFlight>,
    /// Why the monitor ended the response, until the reader has been told.
    failure: Option<UpstreamError>,
    waker: Waker,
    awaits_backend: bool,
    /// It is set for a WebSocket.
    websocket: Option<FrameTracker>,
}

impl MonitoredBody {
    pub fn new(request: Box<InFlight>, status: StatusCode, frames: Frames) -> Self {
        let state = Rc::new(RefCell::new(State {
            frames: Some(frames),
            request,
            failure: None,
            waker: Waker::noop().clone(),
            awaits_backend: false,
            websocket: (status == StatusCode::SWITCHING_PROTOCOLS).then(FrameTracker::default),
        }));

        let monitor = tokio::task::spawn_local(monitor(Rc::downgrade(&state)));
        Self { state, monitor }
    }
}

/// This is a task of its own, because a body is not polled at all while its client takes nothing.
async fn monitor(state: Weak<RefCell<State>>) {
    let mut stall = Stall::since(Instant::now());

    loop {
        tokio::time::sleep(CHECK_INTERVAL).await;
        let Some(shared) = state.upgrade() else {
            return;
        };
        let mut state = shared.borrow_mut();
        if state.frames.is_none() {
            return;
        }

        if let Err(failure) = state.check(&mut stall) {
            log_failure(&state.request.context, &failure);
            state.request.note_failure(&(&failure).into());
            if matches!(failure, UpstreamError::ClientLeft) {
                state.read_on_for_usage(&shared);
            }
            state.frames = None;
            state.failure = Some(failure);
            state.request.services.connection.abort();
            state.waker.wake_by_ref();
        } else if state.must_say_goodbye() {
            state.waker.wake_by_ref();
        }
    }
}

impl State {
    /// A WebSocket never ends by itself, so a drain closes it, and its client connects to another node.
    fn must_say_goodbye(&self) -> bool {
        self.websocket
            .as_ref()
            .is_some_and(FrameTracker::is_between_frames)
            && self.request.services.gateway().phase() == Phase::Draining
    }

    /// Without this, a client could leave just before the usage comes. The request is recorded afterwards.
    fn read_on_for_usage(&mut self, shared: &Rc<RefCell<Self>>) {
        let meter = self.request.context.token_meter.as_ref();
        if !meter.is_some_and(|meter| meter.borrow().is_open()) {
            return;
        }

        if let Some(frames) = self.frames.take() {
            let request = shared.clone();
            tokio::task::spawn_local(async move {
                drop(tokio::time::timeout(WAIT_FOR_USAGE, frames.count()).await);
                drop(request);
            });
        }
    }

    fn check(&self, stall: &mut Stall) -> Result<(), UpstreamError> {
        let InFlight {
            context, services, ..
        } = &*self.request;
        if services.connection.is_closed() {
            return Err(UpstreamError::ClientLeft);
        }
        if !services.is_still_admitted(context) {
            return Err(UpstreamError::NoLongerAdmitted);
        }

        let settings = &services.gateway().settings;
        let stalled = stall.at(self.request.bytes());
        if self.awaits_backend && stalled >= settings.idle_timeout {
            return Err(UpstreamError::BackendTimeout);
        }
        Ok(())
    }
}

impl Stream for MonitoredBody {
    type Item = io::Result<Frame>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let state = &mut *self.state.borrow_mut();
        if state.must_say_goodbye() && state.frames.take().is_some() {
            return Poll::Ready(Some(Ok(Frame::Data(GOING_AWAY))));
        }
        let Some(frames) = &mut state.frames else {
            return Poll::Ready(
                state
                    .failure
                    .take()
                    .map(|failure| Err(io::Error::other(failure))),
            );
        };

        state.waker.clone_from(cx.waker());
        state.awaits_backend = true;
        let frame = ready!(frames.poll_next_unpin(cx));
        state.awaits_backend = false;

        if frames.is_terminated() {
            state.frames = None;
        }
        match &frame {
            Some(Ok(Frame::Data(bytes))) => {
                state.request.count_downloaded(bytes.len());
                if let Some(tracker) = &mut state.websocket {
                    tracker.advance(bytes);
                }
            }
            Some(Err(error)) => {
                log_failure(&state.request.context, error);
                state.request.note_failure(&Refusal::of_broken_body(error));
            }
            Some(Ok(Frame::Trailers(_))) | None => {}
        }
        Poll::Ready(frame)
    }
}

impl FusedStream for MonitoredBody {
    fn is_terminated(&self) -> bool {
        let state = self.state.borrow();
        state.frames.is_none() && state.failure.is_none()
    }
}

impl Drop for MonitoredBody {
    fn drop(&mut self) {
        self.monitor.abort();

        let mut state = self.state.borrow_mut();
        if state.frames.is_some() {
            log_failure(&state.request.context, &UpstreamError::ClientLeft);
            state.read_on_for_usage(&self.state);
        }
    }
}
