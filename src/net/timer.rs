//! A timer that one request after another can share.

use std::pin::Pin;
use std::task::{Context, Poll, Waker};
use std::time::Instant;

use tokio::time::{Sleep, sleep_until};

/// Setting and cancelling a timer for each request costs more than most requests' checks do. This one is
/// left running, and rings for whichever request is waiting by then.
pub struct SharedTimer {
    sleep: Pin<Box<Sleep>>,
    /// Whom the timer wakes.
    waker: Option<Waker>,
}

impl SharedTimer {
    pub fn at(time: Instant) -> Self {
        Self {
            sleep: Box::pin(sleep_until(time.into())),
            waker: None,
        }
    }

    pub fn set(&mut self, time: Instant) {
        self.sleep.as_mut().reset(time.into());
        self.waker = None;
    }

    /// It may ring sooner, at the time it was set to before.
    pub fn fire_by(&mut self, time: Instant) {
        if self.sleep.is_elapsed() || self.sleep.deadline() > time.into() {
            self.set(time);
        }
    }

    pub fn poll(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let is_registered = self
            .waker
            .as_ref()
            .is_some_and(|waker| waker.will_wake(cx.waker()));
        if is_registered && !self.sleep.is_elapsed() {
            return Poll::Pending;
        }
        // A task that has used up its turn is told "not yet" without being registered.
        self.waker = tokio::task::coop::has_budget_remaining().then(|| cx.waker().clone());
        self.sleep.as_mut().poll(cx)
    }
}
