//! What the listeners and the upstream client read from and write to.

use tokio::io::{AsyncRead, AsyncWrite};

use super::socket::Socket;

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
