//! The proxy. It decides from memory; only a limit may make a call wait on a store.

mod call;
mod cross_origin;
mod decision;
mod diagnose;
mod enforce;
mod forward;
mod gauge;
mod headers;
mod index;
mod limits;
mod middleware;
mod observe;
mod outgoing;
mod refusal;
mod rewrite;
mod routing;
mod table;
mod verify;

pub use limits::QuotaOutage;
pub use middleware::app;
pub use observe::AccessLog;
pub use verify::verify;

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use ipnet::IpNet;
use rand::rngs::SmallRng;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio_rustls::TlsConnector;

use self::forward::Pool;
use self::index::{Follower, Index};
use self::limits::{Bookkeeper, Limiter};
use self::observe::{Metrics, Recorder, UsageWriter};
use crate::domain::{Result, Secret};
use crate::store::{Barrier, Store};

pub struct Settings {
    pub trusted_proxies: Vec<IpNet>,
    pub max_header_size: usize,
    pub connect_timeout: Duration,
    pub reply_timeout: Duration,
    /// For a reply or a WebSocket on which nothing moves.
    pub idle_timeout: Duration,
    /// For a client that stops in the middle of a body.
    pub client_timeout: Duration,
    pub max_staleness: Option<Duration>,
    pub quota_outage: QuotaOutage,
    pub redis_url: Option<Secret>,
    pub backend_tls: TlsConnector,
    pub access_log: Option<AccessLog>,
}

/// What all workers share.
pub struct Gateway {
    settings: Settings,
    index: Arc<Index>,
    limiter: Arc<Limiter>,
    usage: Arc<UsageWriter>,
    metrics: Metrics,
}

/// The gateway's background work.
pub struct Background {
    stop: watch::Sender<()>,
    flushing: JoinSet<()>,
}

impl Background {
    /// Stores the last counts and hands back unspent quota.
    pub async fn finish(self) {
        drop(self.stop);
        self.flushing.join_all().await;
    }
}

impl Gateway {
    /// Loads the index and starts to follow the change log.
    pub async fn start(store: &Store, settings: Settings) -> Result<(Arc<Self>, Barrier, Background)> {
        let follower = Follower::load(store.clone()).await?;
        let index = follower.index();
        let (barrier, requests) = Barrier::new();
        tokio::spawn(follower.run(requests));

        let limiter = Limiter::start(store, settings.redis_url.as_ref(), settings.quota_outage).await?;
        let usage = Arc::new(UsageWriter::new(store.clone()));
        let (stop, stopped) = watch::channel(());
        let mut flushing = JoinSet::new();
        flushing.spawn(Bookkeeper::new(limiter.clone()).run(stopped.clone()));
        flushing.spawn(usage.clone().run(stopped));
        let gateway = Self { settings, index, limiter, usage, metrics: Metrics::default() };
        Ok((Arc::new(gateway), barrier, Background { stop, flushing }))
    }

    /// How long ago the index was last known to be up to date.
    pub fn staleness(&self) -> Duration {
        self.index.staleness()
    }

    /// Whether `--max-staleness` has this node refusing calls.
    pub fn is_failing_closed(&self) -> bool {
        self.settings.max_staleness.is_some_and(|limit| self.staleness() > limit)
    }
}

/// What one worker thread keeps to itself, so that its calls take no contended lock for it.
pub struct Worker {
    gateway: Arc<Gateway>,
    pool: Pool,
    recorder: Recorder,
    request_ids: RefCell<SmallRng>,
}

impl Worker {
    /// Call on the worker's own thread.
    pub fn start(gateway: Arc<Gateway>) -> Rc<Self> {
        let worker = Rc::new(Self {
            pool: Pool::new(gateway.metrics.new_pool_gauges()),
            recorder: gateway.usage.new_recorder(),
            request_ids: RefCell::new(rand::make_rng()),
            gateway,
        });
        tokio::task::spawn_local(forward::close_idle_connections(Rc::downgrade(&worker)));
        worker
    }
}
