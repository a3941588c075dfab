//! Sockets, TLS and HTTP/1 framing, for both listeners and for backends.

mod caller;
mod client;
pub mod framing;
mod gate;
pub mod header;
mod listener;
mod socket;
mod timer;
pub mod tls;

pub use caller::ClientInfo;
pub use client::ClientConnection;
pub use listener::{Listener, Timeouts};
pub use socket::{Socket, WriteBatcher};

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
