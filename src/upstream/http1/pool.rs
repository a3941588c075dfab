//! One worker's idle HTTP/1.1 connections.

use std::cell::RefCell;
use std::io;
use std::pin::Pin;
use std::rc::{Rc, Weak};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, Waker, ready};
use std::time::{Duration, Instant};

use bytes::Bytes;
use foldhash::HashMap;
use tokio::io::{AsyncRead, ReadBuf};

use crate::domain::secret::Fingerprint;
use crate::net::Transport;
use crate::upstream::connector::{IDLE_LIMIT, Lease, PoolGauges};
use crate::upstream::endpoint::Endpoint;

const MAX_IDLE_PER_ORIGIN: usize = 1024;
const READ_SIZE: usize = 96 * 1024;

pub struct Connection {
    pub transport: Box<dyn Transport>,
    origin: Fingerprint,
    lease: Lease,
    last_used: Instant,
}

impl Connection {
    pub fn new(transport: Box<dyn Transport>, endpoint: &Endpoint, lease: Lease) -> Self {
        Self {
            transport,
            origin: endpoint.origin,
            lease,
            last_used: Instant::now(),
        }
    }

    /// An idle connection has nothing to say: anything readable is its end or a stray response.
    /// This costs no system call while the reactor has seen nothing.
    fn is_silent(&mut self) -> bool {
        let mut byte = [0];
        let mut cx = Context::from_waker(Waker::noop());

        let read = Pin::new(&mut self.transport).poll_read(&mut cx, &mut ReadBuf::new(&mut byte));
        read.is_pending()
    }
}

pub struct Pool {
    idle: RefCell<HashMap<Fingerprint, Vec<Connection>>>,
    /// All reads land here first, so that a connection holds only the bytes it has not passed on.
    scratch: RefCell<Box<[u8]>>,
    gauges: Arc<PoolGauges>,
}

impl Pool {
    /// Call this on the worker's own thread.
    pub fn start(gauges: Arc<PoolGauges>) -> Rc<Self> {
        let pool = Rc::new(Self {
            idle: RefCell::default(),
            scratch: RefCell::new(vec![0; READ_SIZE].into()),
            gauges,
        });

        tokio::task::spawn_local(close_idle_connections(Rc::downgrade(&pool)));
        pool
    }

    /// Takes the most recently used connection, which is the least likely to have been closed.
    /// For a request that could not be sent again, `makes_sure` spends a system call on that.
    pub fn reuse(&self, endpoint: &Endpoint, makes_sure: bool) -> Option<Connection> {
        let mut idle = self.idle.borrow_mut();
        let connections = idle.get_mut(&endpoint.origin)?;

        loop {
            let mut connection = connections.pop()?;
            self.gauges.idle.fetch_sub(1, Relaxed);
            if connection.is_silent() && !(makes_sure && connection.transport.socket().has_input())
            {
                return Some(connection);
            }
        }
    }

    pub fn release(&self, mut connection: Connection, now: Instant) {
        let mut idle = self.idle.borrow_mut();
        let connections = idle.entry(connection.origin).or_default();

        if connection.lease.is_valid(now) && connections.len() < MAX_IDLE_PER_ORIGIN {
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
        let now = Instant::now();
        let mut idle = self.idle.borrow_mut();
        idle.retain(|_, connections| {
            connections.retain_mut(|connection| {
                now - connection.last_used < IDLE_LIMIT
                    && connection.lease.is_valid(now)
                    && connection.is_silent()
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
