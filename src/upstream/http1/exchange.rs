//! One request and its response on one backend connection. The two directions move independently,
//! so a backend may answer before the upload ends.

use std::task::{Context, Poll, ready};
use std::time::Instant;

use bytes::Bytes;
use http::{Method, StatusCode};

use super::pool::{Connection, Pool};
use super::response_head::{self, ResponseHead};
use super::upload::{Encoding, Upload, UploadError};
use crate::net::chunked::Tail;
use crate::net::framing::Framing;
use crate::net::{ClientConnection, Frame};
use crate::upstream::error::UpstreamError;

const MAX_INTERIM_RESPONSES: usize = 64;

pub struct Exchange {
    connection: Connection,
    pub upload: Upload,
    is_idempotent: bool,
    is_head: bool,
    upload_failed: bool,
    input: Bytes,
    has_received: bool,
    framing: Framing,
    tail: Tail,
    keeps_alive: bool,
    interim_responses: usize,
}

impl Exchange {
    pub fn new(connection: Connection, upload: Upload, method: &Method) -> Self {
        Self {
            connection,
            upload,
            is_idempotent: method.is_idempotent(),
            is_head: method == Method::HEAD,
            upload_failed: false,
            input: Bytes::new(),
            has_received: false,
            framing: Framing::UntilClose,
            tail: Tail::default(),
            keeps_alive: false,
            interim_responses: 0,
        }
    }

    pub fn begin(&mut self, head: Vec<u8>) {
        // Any other request may be repeated only if its write is known to have failed.
        let socket = self.connection.transport.socket();
        socket.defer_writes(self.is_idempotent);

        self.upload.begin(head);
    }

    /// Whether the request can be sent again, whole and without harm.
    pub fn can_repeat(&self) -> bool {
        !self.has_received
            && (self.is_idempotent || !self.upload.has_sent)
            && self.upload.is_replayable()
    }

    fn poll_upload(&mut self, cx: &mut Context<'_>) -> Result<(), UpstreamError> {
        if self.upload_failed || self.upload.is_done() {
            return Ok(());
        }

        match self.upload.poll(&mut self.connection, cx) {
            Poll::Ready(Err(UploadError::Client)) => return Err(UpstreamError::InvalidClientBody),
            Poll::Ready(Err(UploadError::Backend)) => self.upload_failed = true,
            Poll::Ready(Ok(())) | Poll::Pending => {}
        }
        Ok(())
    }

    /// Gives false at a clean end of the stream.
    fn poll_read(
        &mut self,
        pool: &Pool,
        cx: &mut Context<'_>,
    ) -> Poll<Result<bool, UpstreamError>> {
        let read = ready!(pool.poll_read(&mut self.connection, &mut self.input, cx))
            .map_err(UpstreamError::Broken)?;

        self.has_received |= read > 0;
        Poll::Ready(Ok(read > 0))
    }

    /// Waits for the final response's head. Interim ones go to `interim`, if the client can take them.
    pub fn poll_head(
        &mut self,
        pool: &Pool,
        interim: Option<&ClientConnection>,
        cx: &mut Context<'_>,
    ) -> Poll<Result<ResponseHead, UpstreamError>> {
        self.poll_upload(cx)?;

        loop {
            if interim.is_some_and(ClientConnection::has_interim) {
                return Poll::Pending;
            }

            let parsed = response_head::parse(&mut self.input, self.is_head);
            let Some(head) = parsed.map_err(UpstreamError::InvalidResponse)? else {
                if !ready!(self.poll_read(pool, cx))? {
                    return Poll::Ready(Err(UpstreamError::Closed));
                }
                continue;
            };

            if head.status == StatusCode::SWITCHING_PROTOCOLS {
                self.open_tunnel(&head)?;
            } else if head.status.is_informational() {
                self.relay_interim(&head, interim)?;
                continue;
            }

            self.framing = head.framing;
            self.keeps_alive = head.keeps_alive;
            return Poll::Ready(Ok(head));
        }
    }

    fn open_tunnel(&mut self, head: &ResponseHead) -> Result<(), UpstreamError> {
        if self.upload.encoding != Encoding::Tunnel || !head.upgrades_to_websocket {
            return Err(UpstreamError::InvalidResponse(
                "the backend switched to a protocol that was not asked for",
            ));
        }

        self.upload.open_tunnel();
        Ok(())
    }

    fn relay_interim(
        &mut self,
        head: &ResponseHead,
        client: Option<&ClientConnection>,
    ) -> Result<(), UpstreamError> {
        self.interim_responses += 1;
        if self.interim_responses > MAX_INTERIM_RESPONSES {
            return Err(UpstreamError::InvalidResponse(
                "the backend sent over 64 interim responses",
            ));
        }

        // A client that wanted a 100 has had one from the listener.
        if let Some(client) = client
            && head.status != StatusCode::CONTINUE
        {
            client.send_interim(&head.encode_interim());
        }
        Ok(())
    }

    /// The whole body, if it came with the head.
    pub fn buffered_body(&mut self) -> Option<Bytes> {
        let Framing::Length(length) = self.framing else {
            return None;
        };
        let length = usize::try_from(length).ok()?;
        if length > self.input.len() {
            return None;
        }

        self.framing = Framing::NO_BODY;
        Some(self.input.split_to(length))
    }

    pub fn is_tunnel(&self) -> bool {
        self.upload.encoding == Encoding::Tunnel
    }

    pub fn is_complete(&self) -> bool {
        self.framing.is_complete()
    }

    /// The next piece of the body, never an empty one. It is `None` only at the body's true end.
    pub fn poll_body(
        &mut self,
        pool: &Pool,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Option<Frame>, UpstreamError>> {
        self.poll_upload(cx)?;

        while !self.framing.is_complete() {
            if self.input.is_empty() && !ready!(self.poll_read(pool, cx))? {
                return Poll::Ready(match self.framing {
                    Framing::UntilClose => Ok(None),
                    Framing::Length(_) | Framing::Chunked(_) => Err(UpstreamError::Closed),
                });
            }

            let content = self.framing.advance(&self.input).map_err(|_| {
                UpstreamError::InvalidResponse("the response's chunked encoding is invalid")
            })?;
            let framing = self.input.split_to(content.start);
            let content = self.input.split_to(content.len());

            self.tail.advance(&framing, &content);
            if !content.is_empty() {
                return Poll::Ready(Ok(Some(Frame::Data(content))));
            }
        }

        Poll::Ready(Ok(self.tail.take_trailers().map(Frame::Trailers)))
    }

    /// Pools the connection if both messages ended exactly where they should, and closes it if not.
    pub fn finish(self, pool: &Pool, started: Instant) {
        let is_clean = self.keeps_alive
            && self.framing.is_complete()
            && self.input.is_empty()
            && self.upload.is_done()
            && !self.upload_failed
            && !self.connection.transport.socket().has_unsent();

        if is_clean {
            pool.release(self.connection, started);
        }
    }
}
