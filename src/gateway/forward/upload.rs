//! Writes the request to the backend, taking from the client only as fast as the backend reads.

use std::io::{IoSlice, Write};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use actix_web::dev::{Payload, RequestHead};
use bytes::{Buf, Bytes};
use futures_util::{FutureExt, StreamExt};
use http::{Method, Version, header};
use tokio::io::AsyncWrite;

use super::pool::Connection;
use crate::net::header::content_length;

/// No more is taken from the client while this much framed data waits.
const MAX_PREFIX: usize = 16 * 1024;

#[derive(Clone, Copy, PartialEq)]
pub enum Encoding {
    NoBody,
    Length(u64),
    Chunked,
    /// A WebSocket: raw bytes, once the backend has agreed.
    Tunnel,
}

pub enum UploadFault {
    /// The client's body was cut short or malformed.
    Client,
    /// The backend stopped reading. It may still have an answer.
    Backend,
}

pub struct Upload {
    /// `None` once all of it has been taken.
    payload: Option<Payload>,
    pub encoding: Encoding,
    /// The head, and the chunks of a chunked body. Any other body goes through `chunk`.
    prefix: Vec<u8>,
    prefix_sent: usize,
    chunk: Bytes,
    /// Until the backend agrees to a tunnel, it would read the client's bytes as another request.
    is_held: bool,
    needs_flush: bool,
    /// Body bytes taken from the client.
    pub taken: u64,
    /// All bytes handed to the backend's socket.
    pub sent: u64,
}

impl Upload {
    pub fn new(head: &RequestHead, mut payload: Payload) -> Self {
        let length = head
            .headers
            .get(header::CONTENT_LENGTH)
            .and_then(|value| content_length(value.as_bytes()));
        let mut chunk = Bytes::new();
        let encoding = match (&payload, length) {
            (Payload::None, None) => Encoding::NoBody,
            (Payload::None, Some(length)) | (_, Some(length @ 1..)) => Encoding::Length(length),
            _ if head.version == Version::HTTP_2 => match (payload.next().now_or_never(), length) {
                // HTTP/2 shows that there is no body only by ending the stream with the head.
                (_, Some(length)) => Encoding::Length(length),
                (Some(None), _) => Encoding::NoBody,
                (Some(Some(first)), _) => {
                    chunk = first.unwrap_or_default();
                    Encoding::Chunked
                }
                (None, _) => Encoding::Chunked,
            },
            _ if head.headers.contains_key(header::TRANSFER_ENCODING) => Encoding::Chunked,
            _ if head.method == Method::GET && head.version == Version::HTTP_11 => Encoding::Tunnel,
            _ => Encoding::NoBody,
        };
        Self {
            payload: (!matches!(encoding, Encoding::NoBody | Encoding::Length(0)))
                .then_some(payload),
            encoding,
            prefix: Vec::new(),
            prefix_sent: 0,
            taken: 0,
            chunk,
            is_held: encoding == Encoding::Tunnel,
            needs_flush: false,
            sent: 0,
        }
    }

    /// Starts, or starts again on another connection.
    pub fn begin(&mut self, head: Vec<u8>) {
        (self.prefix, self.prefix_sent, self.sent) = (head, 0, 0);
        let first = std::mem::take(&mut self.chunk);
        self.frame(first);
    }

    /// Whether nothing has been taken from the client that could not be sent again.
    pub fn is_replayable(&self) -> bool {
        self.taken == 0 && (self.payload.is_some() || self.encoding != Encoding::Chunked)
    }

    pub fn open_tunnel(&mut self) {
        self.is_held = false;
    }

    fn has_unsent(&self) -> bool {
        self.prefix_sent < self.prefix.len() || !self.chunk.is_empty()
    }

    pub fn is_done(&self) -> bool {
        self.payload.is_none() && !self.has_unsent() && !self.needs_flush
    }

    /// Zero at first. It grows with whatever the client sends, a closing chunk too.
    pub fn client_progress(&self) -> u64 {
        self.taken + u64::from(self.encoding == Encoding::Chunked && self.payload.is_none())
    }

    pub fn awaits_client(&self) -> bool {
        self.payload.is_some() && self.encoding != Encoding::Tunnel && !self.has_unsent()
    }

    /// Ready when everything is sent.
    pub fn poll(
        &mut self,
        connection: &mut Connection,
        cx: &mut Context<'_>,
    ) -> Poll<Result<(), UploadFault>> {
        loop {
            // Before writing, so that a small body shares a packet with its head.
            let has_room = self.chunk.is_empty() && self.prefix.len() < MAX_PREFIX;
            let is_starved = (has_room || !self.has_unsent()) && self.poll_client(cx)?.is_pending();
            if self.has_unsent() {
                ready!(self.poll_write(connection, cx))?;
            } else if is_starved || self.payload.is_none() {
                if self.needs_flush {
                    ready!(Pin::new(&mut connection.transport).poll_flush(cx))
                        .map_err(|_| UploadFault::Backend)?;
                    self.needs_flush = false;
                }
                return if is_starved {
                    Poll::Pending
                } else {
                    Poll::Ready(Ok(()))
                };
            }
        }
    }

    fn poll_client(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), UploadFault>> {
        let Some(payload) = &mut self.payload else {
            return Poll::Ready(Ok(()));
        };
        if self.is_held {
            return Poll::Pending;
        }
        match (ready!(payload.poll_next_unpin(cx)), self.encoding) {
            (Some(Ok(chunk)), Encoding::Length(length))
                if self.taken + chunk.len() as u64 > length =>
            {
                return Poll::Ready(Err(UploadFault::Client));
            }
            (Some(Ok(chunk)), _) => self.frame(chunk),
            (Some(Err(_)), _) | (None, Encoding::Length(_)) => {
                return Poll::Ready(Err(UploadFault::Client));
            }
            (None, encoding) => {
                if encoding == Encoding::Chunked {
                    self.prefix.extend_from_slice(b"0\r\n\r\n");
                }
                self.payload = None;
            }
        }
        if self.encoding == Encoding::Length(self.taken) {
            self.payload = None;
        }
        Poll::Ready(Ok(()))
    }

    fn frame(&mut self, chunk: Bytes) {
        if self.encoding == Encoding::Chunked && !chunk.is_empty() {
            // Copied, so that the chunk's closing line goes with it: a backend may wait for that.
            let _ = write!(self.prefix, "{:x}\r\n", chunk.len());
            self.prefix.extend_from_slice(&chunk);
            self.prefix.extend_from_slice(b"\r\n");
            self.taken += chunk.len() as u64;
        } else {
            self.taken += chunk.len() as u64;
            self.chunk = chunk;
        }
    }

    fn poll_write(
        &mut self,
        connection: &mut Connection,
        cx: &mut Context<'_>,
    ) -> Poll<Result<(), UploadFault>> {
        let transport = Pin::new(&mut connection.transport);
        let prefix = self.prefix.get(self.prefix_sent..).unwrap_or_default();
        let written = match &*self.chunk {
            [] => ready!(transport.poll_write(cx, prefix)),
            chunk => ready!(
                transport.poll_write_vectored(cx, &[IoSlice::new(prefix), IoSlice::new(chunk)])
            ),
        };
        let written = written
            .ok()
            .filter(|written| *written > 0)
            .ok_or(UploadFault::Backend)?;
        self.chunk.advance(written.saturating_sub(prefix.len()));
        self.prefix_sent += written.min(prefix.len());
        if self.prefix_sent == self.prefix.len() {
            self.prefix.clear();
            self.prefix_sent = 0;
        }
        (self.sent, self.needs_flush) = (self.sent + written as u64, true);
        Poll::Ready(Ok(()))
    }
}
