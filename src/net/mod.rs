//! Sockets, TLS and HTTP/1 framing, for both listeners and for backends.

mod alarm;
mod caller;
mod client;
pub mod framing;
mod gate;
pub mod header;
mod listener;
pub mod tls;

pub use caller::Caller;
pub use client::ClientLink;
pub use listener::{Listener, Patience};

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;

/// A TCP connection, with or without TLS.
pub trait Transport: AsyncRead + AsyncWrite + Unpin {
    fn tcp(&self) -> &TcpStream;
}

impl Transport for TcpStream {
    fn tcp(&self) -> &TcpStream {
        self
    }
}

impl Transport for tokio_rustls::TlsStream<TcpStream> {
    fn tcp(&self) -> &TcpStream {
        self.get_ref().0
    }
}
