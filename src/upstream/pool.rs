//! One worker's connections to backends.

use std::cell::RefCell;
use std::io;
use std::pin::Pin;
use std::rc::{Rc, Weak};
use std::sync::Arc;
use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, Waker, ready};
use std::time::{Duration, Instant};

use bytes::Bytes;
use foldhash::HashMap;
use rustls::pki_types::ServerName;
use tokio::io::{AsyncRead, ReadBuf};
use tokio::net::TcpStream;
use tokio_rustls::{TlsConnector, TlsStream};

use super::backend::Backend;
use crate::net::{Socket, Transport, WriteBatcher};

const IDLE_LIMIT: Duration = Duration::from_secs(30);
/// Connections are renewed, so that a busy one follows its name to a new address too.
const LIFETIME: Duration = Duration::from_secs(600);
const MAX_IDLE_PER_ORIGIN: usize = 1024;
const READ_SIZE: usize = 96 * 1024;

/// The pool's figures, for the metrics to read from another thread.
#[derive(Default)]
pub struct PoolGauges {
    pub open: AtomicI64,
    pub idle: AtomicI64,
    pub opened: AtomicI64,
}

pub struct Connection {
    pub transport: Box<dyn Transport>,
    origin: u128,
    opened: Instant,
    last_used: Instant,
    gauges: Arc<PoolGauges>,
}

impl Connection {
    /// An idle connection has nothing to say: anything readable is its end or a stray response.
    /// This costs no system call while the reactor has seen nothing.
    fn is_silent(&mut self) -> bool {
        let mut byte = [0];
        let mut cx = Context::from_waker(Waker::noop());

        let read = Pin::new(&mut self.transport).poll_read(&mut cx, &mut ReadBuf::new(&mut byte));
        read.is_pending()
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.gauges.open.fetch_sub(1, Relaxed);
    }
}

pub struct Pool {
    idle: RefCell<HashMap<u128, Vec<Connection>>>,
    /// All reads land here first, so that a connection holds only the bytes it has not passed on.
    scratch: RefCell<Box<[u8]>>,
    batcher: WriteBatcher,
    gauges: Arc<PoolGauges>,
}

impl Pool {
    /// Call this on the worker's own thread.
    pub fn start(gauges: Arc<PoolGauges>) -> Rc<Self> {
        let pool = Rc::new(Self {
            idle: RefCell::default(),
            scratch: RefCell::new(vec![0; READ_SIZE].into()),
            batcher: WriteBatcher::start(),
            gauges,
        });

        tokio::task::spawn_local(close_idle_connections(Rc::downgrade(&pool)));
        pool
    }

    /// Takes the most recently used connection, which is the least likely to have been closed.
    pub fn reuse(&self, backend: &Backend) -> Option<Connection> {
        let mut idle = self.idle.borrow_mut();
        let connections = idle.get_mut(&backend.origin)?;

        loop {
            let mut connection = connections.pop()?;
            self.gauges.idle.fetch_sub(1, Relaxed);
            if connection.is_silent() {
                return Some(connection);
            }
        }
    }

    /// Resolves the backend's name afresh each time.
    pub async fn connect(
        &self,
        backend: &Backend,
        tls: &TlsConnector,
        timeout: Duration,
    ) -> io::Result<Connection> {
        let transport = tokio::time::timeout(timeout, self.open_transport(backend, tls)).await??;

        self.gauges.open.fetch_add(1, Relaxed);
        self.gauges.opened.fetch_add(1, Relaxed);
        Ok(Connection {
            transport,
            origin: backend.origin,
            opened: Instant::now(),
            last_used: Instant::now(),
            gauges: self.gauges.clone(),
        })
    }

    async fn open_transport(
        &self,
        backend: &Backend,
        tls: &TlsConnector,
    ) -> io::Result<Box<dyn Transport>> {
        let stream = TcpStream::connect((backend.host.as_str(), backend.port)).await?;
        let socket = Socket::new(stream, &self.batcher)?;
        if !backend.is_tls {
            return Ok(Box::new(socket));
        }

        let name = ServerName::try_from(backend.host.clone()).map_err(io::Error::other)?;
        Ok(Box::new(TlsStream::from(tls.connect(name, socket).await?)))
    }

    pub fn release(&self, mut connection: Connection, now: Instant) {
        let mut idle = self.idle.borrow_mut();
        let connections = idle.entry(connection.origin).or_default();

        let is_young = now.duration_since(connection.opened) < LIFETIME;
        if is_young && connections.len() < MAX_IDLE_PER_ORIGIN {
            connection.last_used = now;
            connections.push(connection);
            self.gauges.idle.fetch_add(1, Relaxed);
        }
    }

    /// Appends what has arrived to `input`. Zero is the end of the stream.
    pub fn poll_read(
        &self,
        connection: &mut Connection,
        input: &mut Bytes,
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<usize>> {
        let mut scratch = self.scratch.borrow_mut();
        let mut read = ReadBuf::new(&mut scratch);
        match ready!(Pin::new(&mut connection.transport).poll_read(cx, &mut read)) {
            // Many TLS servers close without close_notify. The framing tells whether anything is missing.
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                return Poll::Ready(Ok(0));
            }
            outcome => outcome?,
        }

        *input = if input.is_empty() {
            Bytes::copy_from_slice(read.filled())
        } else {
            [input, read.filled()].concat().into()
        };
        Poll::Ready(Ok(read.filled().len()))
    }

    fn close_idle(&self) {
        let mut idle = self.idle.borrow_mut();
        idle.retain(|_, connections| {
            connections.retain_mut(|connection| {
                connection.last_used.elapsed() < IDLE_LIMIT && connection.is_silent()
            });
            !connections.is_empty()
        });

        let left: usize = idle.values().map(Vec::len).sum();
        self.gauges.idle.store(left as i64, Relaxed);
    }
}

async fn close_idle_connections(pool: Weak<Pool>) {
    loop {
        tokio::time::sleep(Duration::from_secs(1)).await;
        let Some(pool) = pool.upgrade() else { return };
        pool.close_idle();
    }
}
