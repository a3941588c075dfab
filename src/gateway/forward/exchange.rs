//! One request and its response on one backend connection. The two directions move independently,
//! so a backend may answer before the upload ends.

use std::task::{Context, Poll, ready};

use bytes::{Buf, Bytes};
use http::{Method, StatusCode};

use super::pool::{Connection, Pool};
use super::reply::{self, Invalid, ReplyHead};
use super::upload::{Encoding, Upload, UploadFault};
use crate::net::ClientConnection;
use crate::net::framing::Framing;

const MAX_INTERIM_REPLIES: usize = 64;

#[derive(Clone, Copy, Debug, thiserror::Error)]
pub enum Fault {
    #[error("the backend closed the connection before its reply was complete")]
    Closed,
    #[error("{0}")]
    Invalid(Invalid),
    #[error("the client's body was cut short or malformed")]
    ClientBody,
    #[error("the client stopped sending")]
    ClientTooSlow,
    #[error("the backend did not answer in time")]
    BackendTooSlow,
    #[error("the client has left")]
    ClientLeft,
    #[error("the call is no longer admitted")]
    Withdrawn,
}

pub struct Exchange {
    connection: Connection,
    pub upload: Upload,
    upload_failed: bool,
    input: Bytes,
    framing: Framing,
    keeps_alive: bool,
    interim_replies: usize,
    /// All bytes read from the backend.
    received: u64,
}

impl Exchange {
    pub fn new(connection: Connection, upload: Upload) -> Self {
        Self {
            connection,
            upload,
            upload_failed: false,
            input: Bytes::new(),
            framing: Framing::UntilClose,
            keeps_alive: false,
            interim_replies: 0,
            received: 0,
        }
    }

    pub fn begin(&mut self, head: Vec<u8>, method: &Method) {
        // Any other request may be repeated only if its write is known to have failed.
        self.connection
            .transport
            .socket()
            .defer_writes(method.is_idempotent());
        self.upload.begin(head);
    }

    /// Whether the request can be sent again, whole and without harm.
    pub fn can_repeat(&self, method: &Method) -> bool {
        self.received == 0
            && (method.is_idempotent() || self.upload.sent == 0)
            && self.upload.is_replayable()
    }

    /// Grows whenever anything moves in either direction.
    pub fn progress(&self) -> u64 {
        self.upload.sent + self.received
    }

    fn poll_upload(&mut self, cx: &mut Context<'_>) -> Result<(), Fault> {
        if !self.upload_failed && !self.upload.is_done() {
            match self.upload.poll(&mut self.connection, cx) {
                Poll::Ready(Err(UploadFault::Client)) => return Err(Fault::ClientBody),
                Poll::Ready(Err(UploadFault::Backend)) => self.upload_failed = true,
                Poll::Ready(Ok(())) | Poll::Pending => {}
            }
        }
        Ok(())
    }

    /// False at a clean end of the stream.
    fn poll_read(&mut self, pool: &Pool, cx: &mut Context<'_>) -> Poll<Result<bool, Fault>> {
        let read = ready!(pool.poll_read(&mut self.connection, &mut self.input, cx))
            .map_err(|_| Fault::Closed)?;
        self.received += read as u64;
        Poll::Ready(Ok(read > 0))
    }

    /// Waits for the final response's head. Interim ones go to `interim`, if the client can take them.
    pub fn poll_head(
        &mut self,
        pool: &Pool,
        answers_head: bool,
        interim: Option<&ClientConnection>,
        cx: &mut Context<'_>,
    ) -> Poll<Result<ReplyHead, Fault>> {
        self.poll_upload(cx)?;
        loop {
            if interim.is_some_and(ClientConnection::has_interim) {
                return Poll::Pending;
            }
            let head = if self.input.is_empty() {
                None
            } else {
                reply::parse(&mut self.input, answers_head).map_err(Fault::Invalid)?
            };
            let Some(head) = head else {
                ready!(self.poll_read(pool, cx))?
                    .then_some(())
                    .ok_or(Fault::Closed)?;
                continue;
            };
            match head.response.status() {
                StatusCode::SWITCHING_PROTOCOLS
                    if self.upload.encoding == Encoding::Tunnel && head.upgrades_to_websocket =>
                {
                    self.upload.open_tunnel()
                }
                StatusCode::SWITCHING_PROTOCOLS => {
                    return Poll::Ready(Err(Fault::Invalid(
                        "the backend switched to a protocol that was not asked for",
                    )));
                }
                status if status.is_informational() => {
                    self.interim_replies += 1;
                    if self.interim_replies > MAX_INTERIM_REPLIES {
                        return Poll::Ready(Err(Fault::Invalid(
                            "the backend sent over 64 interim replies",
                        )));
                    }
                    // A client that wanted a 100 has had one from the listener.
                    if let Some(link) = interim.filter(|_| status != StatusCode::CONTINUE) {
                        link.send_interim(&head.encode_interim());
                    }
                    continue;
                }
                _ => {}
            }
            (self.framing, self.keeps_alive) = (head.framing, head.keeps_alive);
            return Poll::Ready(Ok(head));
        }
    }

    /// The whole body, if it came with the head.
    pub fn buffered_body(&mut self) -> Option<Bytes> {
        let Framing::Length(length) = self.framing else {
            return None;
        };
        let length = usize::try_from(length)
            .ok()
            .filter(|length| *length <= self.input.len())?;
        self.framing = Framing::NO_BODY;
        Some(self.input.split_to(length))
    }

    pub fn is_complete(&self) -> bool {
        self.framing.is_complete()
    }

    /// The next piece of the body, never an empty one. `None` only at its true end.
    pub fn poll_body(
        &mut self,
        pool: &Pool,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Option<Bytes>, Fault>> {
        self.poll_upload(cx)?;
        while !self.framing.is_complete() {
            if self.input.is_empty() && !ready!(self.poll_read(pool, cx))? {
                return Poll::Ready(if self.framing == Framing::UntilClose {
                    Ok(None)
                } else {
                    Err(Fault::Closed)
                });
            }
            let run = self
                .framing
                .advance(&self.input)
                .map_err(|_| Fault::Invalid("the reply's chunked encoding is invalid"))?;
            self.input.advance(run.start);
            if !run.is_empty() {
                return Poll::Ready(Ok(Some(self.input.split_to(run.len()))));
            }
        }
        Poll::Ready(Ok(None))
    }

    /// The connection, if both messages ended exactly where they should.
    pub fn into_reusable(self) -> Option<Connection> {
        let is_clean = self.keeps_alive
            && self.framing.is_complete()
            && self.input.is_empty()
            && self.upload.is_done()
            && !self.upload_failed
            && !self.connection.transport.socket().has_unsent();
        is_clean.then_some(self.connection)
    }
}
