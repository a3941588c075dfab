//! Lets a writer wait until a reader of the log has seen everything committed so far.

use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;

use super::{Priority, Store};
use crate::domain::{Error, Result};

#[derive(Clone)]
pub struct Barrier {
    requests: mpsc::UnboundedSender<BarrierRequest>,
    limit: Duration,
}

pub struct BarrierRequest {
    /// A revocation need not wait for the reader to take in what an import has added.
    pub priority: Priority,
    pub answer: oneshot::Sender<Result<()>>,
}

impl Barrier {
    /// The reader takes requests from the receiver, catches up, and then answers them.
    pub fn new(store: &Store) -> (Self, mpsc::UnboundedReceiver<BarrierRequest>) {
        let (requests, receiver) = mpsc::unbounded_channel();
        (
            Self {
                requests,
                limit: store.0.timeouts.long,
            },
            receiver,
        )
    }

    pub async fn caught_up(&self, priority: Priority) -> Result<()> {
        let (answer, answered) = oneshot::channel();
        drop(self.requests.send(BarrierRequest { priority, answer }));

        match timeout(self.limit, answered).await {
            Ok(Ok(outcome)) => outcome,
            Ok(Err(_)) => Err(Error::unavailable("the server is stopping")),
            Err(_) => Err(Error::unavailable("the index has not caught up with it")),
        }
    }
}
