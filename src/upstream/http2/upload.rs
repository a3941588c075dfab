//! Sends a request's body, and keeps its start in case the backend turns the stream away unread.

use std::cell::RefCell;
use std::rc::Rc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use h2::SendStream;

use crate::net::http2::{BodySender, SendError};
use crate::net::{Body, Frame, Frames};
use crate::upstream::error::UpstreamError;
use crate::upstream::wait::UploadProgress;

const MAX_REPLAYED: usize = 64 * 1024;

pub struct Upload {
    /// It is `None` once there is nothing more to send.
    sender: Option<BodySender>,
    original: Original,
}

enum Original {
    /// There was no body, or all of it was in memory.
    Whole(Body),
    Streaming(Option<u64>, Rc<RefCell<Recording>>),
}

struct Recording {
    rest: Frames,
    /// It is `None` once the body can no longer be sent again.
    taken: Option<Vec<Frame>>,
    size: usize,
}

impl Recording {
    fn poll_next(&mut self, cx: &mut Context<'_>) -> Poll<Option<std::io::Result<Frame>>> {
        let next = ready!(self.rest.poll_next_unpin(cx));

        if let (Some(Ok(frame)), Some(taken)) = (&next, &mut self.taken) {
            self.size += frame.size();
            taken.push(frame.clone());
        }
        if self.size > MAX_REPLAYED || matches!(next, Some(Err(_))) {
            self.taken = None;
        }
        Poll::Ready(next)
    }
}

impl Upload {
    /// With no body, the stream must have been ended with the head.
    pub fn new(stream: SendStream<Bytes>, mut body: Body) -> Self {
        let Body::Stream { length, frames } = body else {
            let has_body = !matches!(body, Body::None);
            let sender = has_body.then(|| BodySender::new(stream, body.take_or_replay()));
            return Self {
                sender,
                original: Original::Whole(body),
            };
        };

        let recording = Rc::new(RefCell::new(Recording {
            rest: frames,
            taken: Some(Vec::new()),
            size: 0,
        }));
        let source = recording.clone();
        let frames = Box::pin(stream::poll_fn(move |cx| source.borrow_mut().poll_next(cx)).fuse());

        Self {
            sender: Some(BodySender::new(stream, Body::Stream { length, frames })),
            original: Original::Streaming(length, recording),
        }
    }

    pub fn poll(&mut self, cx: &mut Context<'_>) -> Result<(), UpstreamError> {
        let Some(sender) = &mut self.sender else {
            return Ok(());
        };

        match sender.poll(cx) {
            Poll::Pending => {}
            Poll::Ready(Err(SendError::Body(_))) => {
                // Dropping the stream cancels it. An outright reset could overtake its head, and so
                // break the connection that others share.
                self.sender = None;
                return Err(UpstreamError::InvalidClientBody);
            }
            // A backend that has stopped reading may still have an answer.
            Poll::Ready(Ok(()) | Err(SendError::Peer)) => self.sender = None,
        }
        Ok(())
    }

    pub fn progress(&self) -> UploadProgress {
        match &self.sender {
            Some(sender) => UploadProgress {
                count: sender.sent(),
                awaits_client: !sender.is_blocked(),
            },
            None => UploadProgress {
                count: u64::MAX,
                awaits_client: false,
            },
        }
    }

    pub fn stop_recording(&mut self) {
        if let Original::Streaming(_, recording) = &self.original {
            recording.borrow_mut().taken = None;
        }
    }

    /// The body from its start, if that is still to be had.
    pub fn into_body(self) -> Option<Body> {
        drop(self.sender);

        match self.original {
            Original::Whole(body) => Some(body),
            Original::Streaming(length, recording) => {
                let Recording { rest, taken, .. } = Rc::into_inner(recording)?.into_inner();
                let frames = Box::pin(stream::iter(taken?).map(Ok).chain(rest).fuse());
                Some(Body::Stream { length, frames })
            }
        }
    }
}
