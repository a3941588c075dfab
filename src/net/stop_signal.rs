//! Tells one worker's connections that the server is stopping.

use std::cell::Cell;
use std::future::poll_fn;
use std::pin::pin;
use std::rc::Rc;
use std::task::Poll;

use tokio::sync::Notify;

#[derive(Default)]
pub struct StopSignal {
    is_raised: Cell<bool>,
    waiters: Notify,
}

impl StopSignal {
    /// Call this on the worker's own thread. The signal is raised once `stop` resolves.
    pub fn raised_by(stop: impl Future<Output = ()> + 'static) -> Rc<Self> {
        let signal = Rc::new(Self::default());

        let raising = signal.clone();
        tokio::task::spawn_local(async move {
            stop.await;
            raising.is_raised.set(true);
            raising.waiters.notify_waiters();
        });
        signal
    }

    /// A connection polls this on each of its turns, so all but the first poll only read a flag.
    /// The future must therefore stay on one task.
    pub async fn wait(self: Rc<Self>) {
        let mut notified = pin!(self.waiters.notified());
        let mut is_registered = false;

        poll_fn(|cx| {
            if self.is_raised.get() {
                return Poll::Ready(());
            }
            if is_registered {
                return Poll::Pending;
            }

            is_registered = true;
            notified.as_mut().poll(cx)
        })
        .await;
    }
}
