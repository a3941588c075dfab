//! What comes before HTTP on a new connection: the PROXY protocol's header, TLS, and the choice of version.

use std::io::{self, ErrorKind};
use std::net::IpAddr;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use ipnet::IpNet;
use tokio::io::AsyncReadExt;
use tokio_rustls::{TlsAcceptor, TlsStream};

use super::client::{ClientCertificate, Peer};
use super::header::text_value;
use super::proxy_protocol::{self, ProxyHeader};
use super::socket::Socket;
use super::transport::Transport;

/// How a client that knows it may speak HTTP/2 in cleartext begins (RFC 9113, section 3.4).
const HTTP2_PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n";

#[derive(Clone, Default)]
pub struct AcceptOptions {
    pub tls: Option<TlsAcceptor>,
    pub asks_for_certificate: bool,
    /// Connections from these ranges must begin with the PROXY protocol's header, and no others may.
    pub proxy_protocol_from: Arc<[IpNet]>,
}

impl AcceptOptions {
    /// The caller sets the deadline.
    pub(super) async fn accept(
        &self,
        mut socket: Socket,
        address: IpAddr,
        takes_cleartext_http2: bool,
    ) -> io::Result<(Box<dyn Transport>, Peer)> {
        let mut peer = Peer {
            address,
            is_tls: false,
            is_http2: false,
            certificate: ClientCertificate::NotAsked,
        };
        if self
            .proxy_protocol_from
            .iter()
            .any(|range| range.contains(&address))
        {
            peer.address = read_proxy_header(&mut socket).await?.unwrap_or(address);
        }

        let Some(tls) = &self.tls else {
            peer.is_http2 = takes_cleartext_http2 && begins_with_preface(&mut socket).await?;
            return Ok((Box::new(socket), peer));
        };

        let stream = tls.accept(socket).await?;
        let (_, session) = stream.get_ref();
        peer.is_tls = true;
        peer.is_http2 = session.alpn_protocol() == Some(b"h2");
        peer.certificate = match session.peer_certificates() {
            Some([own, ..]) => {
                ClientCertificate::Given(text_value(format!(":{}:", STANDARD.encode(own))).into())
            }
            _ if self.asks_for_certificate => ClientCertificate::Absent,
            _ => ClientCertificate::NotAsked,
        };
        Ok((Box::new(TlsStream::from(stream)), peer))
    }
}

/// It is `None` for the balancer's own connections, such as its health checks.
async fn read_proxy_header(socket: &mut Socket) -> io::Result<Option<IpAddr>> {
    let mut input = Vec::new();

    loop {
        read_more(socket, &mut input).await?;
        if let Some(ProxyHeader { size, source }) = proxy_protocol::parse(&input)? {
            socket.unread(input.split_off(size));
            return Ok(source);
        }
    }
}

async fn begins_with_preface(socket: &mut Socket) -> io::Result<bool> {
    let mut input = Vec::new();
    while input.len() < HTTP2_PREFACE.len() && HTTP2_PREFACE.starts_with(&input) {
        read_more(socket, &mut input).await?;
    }

    let is_http2 = input.starts_with(HTTP2_PREFACE);
    socket.unread(input);
    Ok(is_http2)
}

async fn read_more(socket: &mut Socket, input: &mut Vec<u8>) -> io::Result<()> {
    let mut buffer = [0; 1024];

    match socket.read(&mut buffer).await? {
        0 => Err(ErrorKind::UnexpectedEof.into()),
        size => {
            input.extend(buffer.iter().take(size));
            Ok(())
        }
    }
}
