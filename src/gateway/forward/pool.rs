//! One worker's connections to backends.

use std::cell::RefCell;
use std::io;
use std::pin::Pin;
use std::rc::Weak;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, Waker, ready};
use std::time::{Duration, Instant};

use bytes::Bytes;
use foldhash::HashMap;
use rustls::pki_types::ServerName;
use tokio::io::{AsyncRead, ReadBuf};
use tokio::net::TcpStream;
use tokio_rustls::TlsStream;

use super::Backend;
use crate::gateway::telemetry::PoolGauges;
use crate::gateway::{Settings, Worker};
use crate::net::{Socket, Transport, WriteBatcher};

const IDLE_LIMIT: Duration = Duration::from_secs(30);
/// Connections are renewed, so that a busy one follows its name to a new address too.
const LIFETIME: Duration = Duration::from_secs(600);
const MAX_IDLE_PER_ORIGIN: usize = 1024;
const READ_SIZE: usize = 96 * 1024;

pub struct Connection {
    pub transport: Box<dyn Transport>,
    opened: Instant,
    last_used: Instant,
    gauges: Arc<PoolGauges>,
}

impl Connection {
    /// An idle connection has nothing to say: anything readable is its end or a stray response.
    /// This costs no system call while the reactor has seen nothing.
    fn is_silent(&mut self) -> bool {
        let mut byte = [0];
        Pin::new(&mut self.transport)
            .poll_read(
                &mut Context::from_waker(Waker::noop()),
                &mut ReadBuf::new(&mut byte),
            )
            .is_pending()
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
    /// Call on the worker's own thread.
    pub fn new(gauges: Arc<PoolGauges>) -> Self {
        Self {
            idle: RefCell::default(),
            scratch: RefCell::new(vec![0; READ_SIZE].into()),
            batcher: WriteBatcher::start(),
            gauges,
        }
    }

    /// The most recently used, which is the least likely to have been closed.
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
    pub async fn connect(&self, backend: &Backend, settings: &Settings) -> io::Result<Connection> {
        let connect = async {
            let stream = Socket::new(
                TcpStream::connect((backend.host.as_str(), backend.port)).await?,
                &self.batcher,
            )?;
            if !backend.is_tls {
                return io::Result::Ok(Box::new(stream) as Box<dyn Transport>);
            }
            let name = ServerName::try_from(backend.host.clone()).map_err(io::Error::other)?;
            Ok(Box::new(TlsStream::from(
                settings.backend_tls.connect(name, stream).await?,
            )))
        };
        let transport = tokio::time::timeout(settings.connect_timeout, connect).await??;
        self.gauges.open.fetch_add(1, Relaxed);
        self.gauges.opened.fetch_add(1, Relaxed);
        Ok(Connection {
            transport,
            opened: Instant::now(),
            last_used: Instant::now(),
            gauges: self.gauges.clone(),
        })
    }

    pub fn release(&self, backend: &Backend, mut connection: Connection, now: Instant) {
        let mut idle = self.idle.borrow_mut();
        let connections = idle.entry(backend.origin).or_default();
        if connections.len() < MAX_IDLE_PER_ORIGIN
            && now.duration_since(connection.opened) < LIFETIME
        {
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
        ready!(Pin::new(&mut connection.transport).poll_read(cx, &mut read))?;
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
        self.gauges
            .idle
            .store(idle.values().map(Vec::len).sum::<usize>() as i64, Relaxed);
    }
}

pub async fn close_idle_connections(worker: Weak<Worker>) {
    while let Some(()) = worker.upgrade().map(|worker| worker.pool.close_idle()) {
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
}
