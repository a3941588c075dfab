//! Sockets, TLS and HTTP/1 framing, for both listeners and for backends.

mod alarm;
mod caller;
mod client;
pub mod framing;
mod gate;
pub mod header;
mod listener;
mod socket;
pub mod tls;

pub use caller::Caller;
pub use client::ClientLink;
pub use listener::{Listener, Patience};
pub use socket::{Outbox, Socket};

use tokio::io::{AsyncRead, AsyncWrite};

/// A TCP connection, with or without TLS.
pub trait Transport: AsyncRead + AsyncWrite + Unpin {
    fn socket(&self) -> &Socket;
}

impl Transport for Socket {
    fn socket(&self) -> &Socket {
        self
    }
}

impl Transport for tokio_rustls::TlsStream<Socket> {
    fn socket(&self) -> &Socket {
        self.get_ref().0
    }
}
