//! A response's body that is still arriving: a download, server-sent events or a WebSocket.

use std::cell::RefCell;
use std::pin::Pin;
use std::rc::{Rc, Weak};
use std::task::{Context, Poll, Waker, ready};
use std::time::Instant;

use actix_web::body::{BodySize, MessageBody};
use bytes::Bytes;
use tokio::task::JoinHandle;

use super::exchange::{Exchange, Fault};
use super::wait::{CHECK_INTERVAL, Stall};
use super::{conclude, log_fault};
use crate::gateway::call::Call;

pub struct StreamingBody {
    size: BodySize,
    state: Rc<RefCell<State>>,
    watcher: JoinHandle<()>,
}

struct State {
    call: Box<Call>,
    /// `None` once the response has ended, well or not.
    exchange: Option<Exchange>,
    fault: Option<Fault>,
    waker: Waker,
    awaits_backend: bool,
}

impl StreamingBody {
    pub fn new(call: Box<Call>, exchange: Exchange, size: BodySize) -> Self {
        let state = State {
            call,
            exchange: Some(exchange),
            fault: None,
            waker: Waker::noop().clone(),
            awaits_backend: false,
        };
        let state = Rc::new(RefCell::new(state));
        Self {
            size,
            watcher: tokio::task::spawn_local(watch(Rc::downgrade(&state))),
            state,
        }
    }
}

/// A task of its own, because a body is not polled at all while its client takes nothing.
async fn watch(state: Weak<RefCell<State>>) {
    let mut stall = Stall::from(Instant::now());
    loop {
        tokio::time::sleep(CHECK_INTERVAL).await;
        let Some(state) = state.upgrade() else { return };
        let mut state = state.borrow_mut();
        let Some(exchange) = &state.exchange else {
            return;
        };
        let settings = &state.call.worker.gateway.settings;
        let stalled = stall.at(exchange.progress());
        let fault = match state.awaits_backend {
            _ if state.call.link.is_closed() => Fault::ClientLeft,
            _ if !state.call.is_still_admitted() => Fault::Withdrawn,
            true if stalled >= settings.idle_timeout => Fault::BackendTooSlow,
            // On HTTP/1 the socket keeps this time, and sees progress that the kernel's buffer hides from here.
            false if state.call.link.is_http2 && stalled >= settings.client_timeout => {
                Fault::ClientTooSlow
            }
            _ => continue,
        };
        state.end(Some(fault));
        state.call.link.abort();
        state.waker.wake_by_ref();
    }
}

impl State {
    fn end(&mut self, fault: Option<Fault>) {
        let Some(exchange) = self.exchange.take() else {
            return;
        };
        conclude(&mut self.call, exchange);
        match fault {
            Some(fault) => log_fault(&self.call, fault),
            None => self.call.link.reset_on_close(false),
        }
        self.fault = fault;
    }
}

impl MessageBody for StreamingBody {
    type Error = Fault;

    fn size(&self) -> BodySize {
        self.size
    }

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Bytes, Fault>>> {
        let state = &mut *self.state.borrow_mut();
        let Some(exchange) = &mut state.exchange else {
            return Poll::Ready(state.fault.map(Err));
        };
        state.waker.clone_from(cx.waker());
        state.awaits_backend = true;
        let piece = ready!(exchange.poll_body(&state.call.worker.pool, cx));
        state.awaits_backend = false;
        match piece {
            Ok(piece) => {
                state.call.downloaded += piece.as_ref().map_or(0, Bytes::len) as u64;
                if piece.is_none() || exchange.is_complete() {
                    state.end(None);
                }
                Poll::Ready(piece.map(Ok))
            }
            Err(fault) => {
                state.end(Some(fault));
                // actix-http drops what it has buffered when a body fails, so let it write first.
                cx.waker().wake_by_ref();
                Poll::Pending
            }
        }
    }
}

impl Drop for StreamingBody {
    fn drop(&mut self) {
        self.watcher.abort();
        self.state.borrow_mut().end(Some(Fault::ClientLeft));
    }
}
