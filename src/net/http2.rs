//! Bodies on HTTP/2 streams, for the listener and for backends alike.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use futures_util::stream::{self, FusedStream};
use futures_util::{Stream, StreamExt};
use h2::{Reason, RecvStream, SendStream};

use super::body::{Body, Frame, Frames};
use super::headers::Headers;
use crate::domain::http::is_hop_by_hop;

/// How much a peer may send on one stream ahead of our reading.
pub const STREAM_WINDOW: u32 = 256 * 1024;

/// The peer's window opens only as the frames are taken.
pub struct BodyReceiver {
    stream: RecvStream,
    /// What is left of the declared length.
    expected: Option<u64>,
    is_done: bool,
}

impl BodyReceiver {
    pub fn new(stream: RecvStream, length: Option<u64>) -> Self {
        Self {
            stream,
            expected: length,
            is_done: false,
        }
    }

    fn poll_frame(&mut self, cx: &mut Context<'_>) -> Poll<Result<Option<Frame>, h2::Error>> {
        while let Some(data) = ready!(self.stream.poll_data(cx)?) {
            self.stream.flow_control().release_capacity(data.len())?;
            if let Some(expected) = &mut self.expected {
                *expected = expected.saturating_sub(data.len() as u64);
            }

            if !data.is_empty() {
                return Poll::Ready(Ok(Some(Frame::Data(data))));
            }
        }

        let trailers = ready!(self.stream.poll_trailers(cx))?;
        Poll::Ready(Ok(
            trailers.map(|fields| Frame::Trailers(end_to_end(&fields)))
        ))
    }
}

impl Stream for BodyReceiver {
    type Item = io::Result<Frame>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        if self.is_done {
            return Poll::Ready(None);
        }

        let frame = ready!(self.poll_frame(cx));
        self.is_done = !matches!(frame, Ok(Some(Frame::Data(_))));

        Poll::Ready(match frame {
            _ if self.is_done && self.expected > Some(0) => Some(Err(io::Error::other(
                "the body is shorter than its declared length",
            ))),
            // A peer that has sent everything may reset with NO_ERROR (RFC 9113, section 8.1). h2 then
            // forgets whether the stream had ended, so only a declared length can show it.
            Err(error)
                if self.expected == Some(0)
                    && error.is_reset()
                    && error.reason() == Some(Reason::NO_ERROR) =>
            {
                None
            }
            frame => frame.map_err(io::Error::other).transpose(),
        })
    }
}

impl FusedStream for BodyReceiver {
    fn is_terminated(&self) -> bool {
        self.is_done
    }
}

pub fn end_to_end(fields: &http::HeaderMap) -> Headers {
    fields
        .iter()
        .filter(|(name, _)| !is_hop_by_hop(name.as_str()))
        .collect()
}

pub fn header_map(headers: Headers) -> http::HeaderMap {
    let mut map = http::HeaderMap::new();
    for (name, value) in headers {
        // The map is full only at 32,768 fields, which is far over every limit on a head.
        drop(map.try_append(name, value));
    }
    map
}

pub enum SendError {
    /// The body itself failed. The stream is still open.
    Body(io::Error),
    /// The peer has reset the stream, or the connection is gone.
    Peer,
}

impl From<h2::Error> for SendError {
    fn from(_: h2::Error) -> Self {
        Self::Peer
    }
}

/// Takes from the body only as fast as the peer's window opens.
pub struct BodySender {
    pub stream: SendStream<Bytes>,
    frames: Frames,
    unsent: Bytes,
    sent: u64,
    is_done: bool,
}

impl BodySender {
    pub fn new(stream: SendStream<Bytes>, body: Body) -> Self {
        let (unsent, frames): (Bytes, Frames) = match body {
            Body::None => (Bytes::new(), Box::pin(stream::empty())),
            Body::Full(bytes) => (bytes, Box::pin(stream::empty())),
            Body::Stream { frames, .. } => (Bytes::new(), frames),
        };
        Self {
            stream,
            frames,
            unsent,
            sent: 0,
            is_done: false,
        }
    }

    pub fn sent(&self) -> u64 {
        self.sent
    }

    /// Whether it is the peer that is waited for, and not the body.
    pub fn is_blocked(&self) -> bool {
        !self.unsent.is_empty()
    }

    /// This is ready when the stream has been ended.
    pub fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), SendError>> {
        while !self.is_done {
            if self.stream.poll_reset(cx).is_ready() {
                return Poll::Ready(Err(SendError::Peer));
            }

            if self.unsent.is_empty() {
                ready!(self.poll_body(cx))?;
            } else {
                ready!(self.poll_send(cx))?;
            }
        }
        Poll::Ready(Ok(()))
    }

    fn poll_body(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), SendError>> {
        let frame = ready!(self.frames.poll_next_unpin(cx))
            .transpose()
            .map_err(SendError::Body)?;
        self.is_done = !matches!(frame, Some(Frame::Data(_)));

        match frame {
            Some(Frame::Data(data)) => self.unsent = data,
            Some(Frame::Trailers(trailers)) => self.stream.send_trailers(header_map(trailers))?,
            None => self.stream.send_data(Bytes::new(), true)?,
        }
        Poll::Ready(Ok(()))
    }

    fn poll_send(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), SendError>> {
        self.stream.reserve_capacity(self.unsent.len());
        while self.stream.capacity() == 0 {
            ready!(self.stream.poll_capacity(cx)).ok_or(SendError::Peer)??;
        }

        let data = self
            .unsent
            .split_to(self.stream.capacity().min(self.unsent.len()));
        self.sent += data.len() as u64;
        self.is_done = self.unsent.is_empty() && self.frames.is_terminated();
        Poll::Ready(Ok(self.stream.send_data(data, self.is_done)?))
    }
}
