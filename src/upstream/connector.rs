//! Opens one worker's connections to backends, for either version of HTTP.

use std::io;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use rustls::pki_types::ServerName;
use tokio::net::TcpStream;
use tokio_rustls::{TlsConnector, TlsStream};

use super::endpoint::Endpoint;
use super::error::UpstreamError;
use super::race::race;
use super::resolver::{Address, Resolver};
use crate::domain::backend::BackendProtocol;
use crate::net::tls::Trust;
use crate::net::{Socket, Transport, WriteBatcher};

#[derive(Debug, thiserror::Error)]
#[error("its address is private or otherwise special, and --policy-allow does not name it")]
pub struct AddressNotAllowed;

pub const IDLE_LIMIT: Duration = Duration::from_secs(30);
/// Connections are renewed, so that those through a layer-4 balancer spread over its new servers.
const LIFETIME: Duration = Duration::from_secs(600);

/// The pools' figures, for the metrics to read from another thread.
#[derive(Default)]
pub struct PoolGauges {
    pub open: AtomicI64,
    pub idle: AtomicI64,
    pub opened: AtomicI64,
}

/// It goes with a connection, and counts it as open.
pub struct Lease {
    address: Rc<Address>,
    opened: Instant,
    gauges: Arc<PoolGauges>,
}

impl Lease {
    /// Whether the connection may take another request.
    pub fn is_valid(&self, now: Instant) -> bool {
        !self.address.is_withdrawn() && now.duration_since(self.opened) < LIFETIME
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.gauges.open.fetch_sub(1, Relaxed);
    }
}

pub struct Connector {
    resolver: Rc<Resolver>,
    batcher: WriteBatcher,
    trust: Arc<Trust>,
    timeout: Duration,
    gauges: Arc<PoolGauges>,
}

impl Connector {
    /// Call this on the worker's own thread.
    pub fn start(trust: Arc<Trust>, timeout: Duration, gauges: Arc<PoolGauges>) -> Rc<Self> {
        Rc::new(Self {
            resolver: Resolver::start(),
            batcher: WriteBatcher::start(),
            trust,
            timeout,
            gauges,
        })
    }

    /// Holds all the steps of connecting to the one timeout.
    pub async fn in_time<T>(
        &self,
        connecting: impl Future<Output = io::Result<T>>,
    ) -> Result<T, UpstreamError> {
        let connected = tokio::time::timeout(self.timeout, connecting).await;
        connected
            .unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into()))
            .map_err(UpstreamError::Connect)
    }

    pub async fn connect(
        &self,
        endpoint: &Endpoint,
        protocol: BackendProtocol,
    ) -> io::Result<(Box<dyn Transport>, Lease)> {
        let mut addresses = self.resolver.addresses(&endpoint.host).await?;
        if let Some(guard) = &endpoint.guard {
            addresses.retain(|address| guard.permits(address.ip));
            if addresses.is_empty() {
                return Err(io::Error::other(AddressNotAllowed));
            }
        }

        let (stream, address) =
            race(addresses, |ip| TcpStream::connect((ip, endpoint.port))).await?;

        // Callers may give up on their streams before any timeout of ours, and would never find it dead.
        #[cfg(target_os = "linux")]
        if protocol == BackendProtocol::Http2 {
            socket2::SockRef::from(&stream).set_tcp_user_timeout(Some(self.timeout * 3))?;
        }

        let socket = Socket::new(stream, &self.batcher)?;
        let transport: Box<dyn Transport> = if endpoint.is_tls {
            Box::new(self.secure(socket, endpoint, protocol).await?)
        } else {
            Box::new(socket)
        };

        self.gauges.open.fetch_add(1, Relaxed);
        self.gauges.opened.fetch_add(1, Relaxed);
        Ok((
            transport,
            Lease {
                address,
                opened: Instant::now(),
                gauges: self.gauges.clone(),
            },
        ))
    }

    async fn secure(
        &self,
        socket: Socket,
        endpoint: &Endpoint,
        protocol: BackendProtocol,
    ) -> io::Result<TlsStream<Socket>> {
        let name = endpoint.tls.server_name.as_ref().unwrap_or(&endpoint.host);
        let name = ServerName::try_from(name.clone()).map_err(io::Error::other)?;
        let config = endpoint
            .tls
            .config(protocol, &self.trust)
            .map_err(io::Error::other)?;

        let stream = TlsConnector::from(config).connect(name, socket).await?;
        let (_, session) = stream.get_ref();
        if protocol == BackendProtocol::Http2 && session.alpn_protocol() != Some(b"h2") {
            return Err(io::Error::other(
                "the backend does not offer HTTP/2 in ALPN",
            ));
        }
        Ok(stream.into())
    }
}
