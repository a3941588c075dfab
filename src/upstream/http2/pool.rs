//! One worker's HTTP/2 connections.

use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::rc::{Rc, Weak};
use std::task::{Context, Waker};
use std::time::{Duration, Instant};

use bytes::Bytes;
use foldhash::HashMap;
use h2::client::SendRequest;
use tokio::sync::Mutex;
use tokio::task::JoinHandle;

use crate::domain::backend::BackendProtocol;
use crate::domain::secret::Fingerprint;
use crate::net::http2::STREAM_WINDOW;
use crate::upstream::connector::{Connector, IDLE_LIMIT, Lease};
use crate::upstream::endpoint::Endpoint;
use crate::upstream::error::UpstreamError;

const MAX_STREAMS: u32 = 100;
const MAX_HEAD: u32 = 64 * 1024;
/// How long a connection that is no longer wanted has to send its last frames.
const LINGER: Duration = Duration::from_secs(1);

/// Each stream holds an `Rc` of it, which is how they are counted.
pub struct Connection {
    sender: SendRequest<Bytes>,
    /// The backend's own limit, which it may change at any time.
    max_streams: Rc<Cell<usize>>,
    lease: Lease,
    last_used: Cell<Instant>,
    is_retired: Cell<bool>,
    driver: JoinHandle<()>,
}

impl Connection {
    pub fn sender(&self) -> SendRequest<Bytes> {
        self.sender.clone()
    }

    /// Its streams may finish, and it gets no new ones.
    pub fn retire(&self) {
        self.is_retired.set(true);
    }

    fn takes_requests(&self, now: Instant) -> bool {
        // This fails once the backend has sent GOAWAY.
        let readiness = self
            .sender()
            .poll_ready(&mut Context::from_waker(Waker::noop()));

        matches!(readiness, std::task::Poll::Ready(Ok(())))
            && !self.is_retired.get()
            && !self.driver.is_finished()
            && self.lease.is_valid(now)
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        // With its last handle gone it closes by itself, unless the backend has stopped reading.
        let driver = self.driver.abort_handle();
        if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            runtime.spawn(async move {
                tokio::time::sleep(LINGER).await;
                driver.abort();
            });
        }
    }
}

#[derive(Default)]
struct Origin {
    connections: RefCell<Vec<Rc<Connection>>>,
    /// It is held while connecting, so that a burst of requests opens one connection and not one each.
    connecting: Mutex<()>,
}

impl Origin {
    fn with_room(&self) -> Option<Rc<Connection>> {
        let now = Instant::now();
        let mut connections = self.connections.borrow_mut();
        connections.retain(|connection| connection.takes_requests(now));

        let has_room = |connection: &&Rc<Connection>| {
            Rc::strong_count(connection) - 1 < connection.max_streams.get()
        };
        let connection = connections.iter().find(has_room)?;
        connection.last_used.set(now);
        Some(connection.clone())
    }
}

pub struct Pool {
    connector: Rc<Connector>,
    origins: RefCell<HashMap<Fingerprint, Rc<Origin>>>,
}

impl Pool {
    /// Call this on the worker's own thread.
    pub fn start(connector: Rc<Connector>) -> Rc<Self> {
        let pool = Rc::new(Self {
            connector,
            origins: RefCell::default(),
        });
        tokio::task::spawn_local(close_idle_connections(Rc::downgrade(&pool)));
        pool
    }

    /// A connection with room for one more stream.
    pub async fn connection(&self, endpoint: &Endpoint) -> Result<Rc<Connection>, UpstreamError> {
        let origin = self
            .origins
            .borrow_mut()
            .entry(endpoint.origin)
            .or_default()
            .clone();
        if let Some(connection) = origin.with_room() {
            return Ok(connection);
        }

        let connecting = async {
            let _turn = origin.connecting.lock().await;
            if let Some(connection) = origin.with_room() {
                return Ok(connection);
            }

            let connection = Rc::new(self.open(endpoint).await?);
            origin.connections.borrow_mut().push(connection.clone());
            Ok(connection)
        };
        self.connector.in_time(Box::pin(connecting)).await
    }

    async fn open(&self, endpoint: &Endpoint) -> io::Result<Connection> {
        let (transport, lease) = self
            .connector
            .connect(endpoint, BackendProtocol::Http2)
            .await?;
        let not_http2 = |error| io::Error::other(format!("the HTTP/2 handshake failed: {error}"));

        // The connection's window holds every stream's, so one slow client cannot hold up the others.
        let mut builder = h2::client::Builder::new();
        builder
            .enable_push(false)
            .max_header_list_size(MAX_HEAD)
            .initial_window_size(STREAM_WINDOW)
            .initial_connection_window_size(MAX_STREAMS * STREAM_WINDOW);
        let (sender, mut protocol) = builder.handshake(transport).await.map_err(not_http2)?;
        let pings = protocol.ping_pong();

        let max_streams = Rc::new(Cell::new(1));
        let limit = max_streams.clone();
        let driver = tokio::task::spawn_local(poll_fn(move |cx| {
            let ended = Pin::new(&mut protocol).poll(cx);
            limit.set(
                protocol
                    .max_concurrent_send_streams()
                    .clamp(1, MAX_STREAMS as usize),
            );
            ended.map(drop)
        }));
        let connection = Connection {
            sender,
            max_streams,
            lease,
            last_used: Cell::new(Instant::now()),
            is_retired: Cell::new(false),
            driver,
        };

        // The answer shows that the backend speaks HTTP/2 before a request is risked, and follows its settings.
        if let Some(mut pings) = pings {
            pings.ping(h2::Ping::opaque()).await.map_err(not_http2)?;
        }
        Ok(connection)
    }

    fn close_idle(&self) {
        let now = Instant::now();

        self.origins.borrow_mut().retain(|_, origin| {
            let mut connections = origin.connections.borrow_mut();
            connections.retain(|connection| {
                let is_wanted = Rc::strong_count(connection) > 1
                    || now - connection.last_used.get() < IDLE_LIMIT;
                is_wanted && connection.takes_requests(now)
            });
            !connections.is_empty() || Rc::strong_count(origin) > 1
        });
    }
}

async fn close_idle_connections(pool: Weak<Pool>) {
    loop {
        tokio::time::sleep(Duration::from_secs(1)).await;
        let Some(pool) = pool.upgrade() else { return };
        pool.close_idle();
    }
}
