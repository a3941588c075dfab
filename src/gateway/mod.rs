//! The proxy. It decides from memory; only a limit may make a request wait on a store.

mod call;
mod cross_origin;
mod decision;
mod diagnose;
mod enforce;
mod forward;
mod headers;
mod index;
mod inspector;
mod limits;
mod middleware;
mod outgoing;
mod refusal;
mod rewrite;
mod routing;
mod table;
mod telemetry;
mod verify;

pub use limits::{LimitSettings, Outage, RedisUrl};
pub use middleware::app;
pub use telemetry::AccessLog;
pub use verify::verify;

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use ipnet::IpNet;
use rand::rngs::SmallRng;
use tokio_rustls::TlsConnector;

use self::forward::Pool;
use self::index::{Follower, Index};
use self::limits::{Limiter, QuotaSyncer};
use self::telemetry::{Metrics, Recorder, UsageWriter};
use crate::domain::Result;
use crate::store::{Barrier, Store};
use crate::tasks::Tasks;

pub struct Settings {
    pub trusted_proxies: Vec<IpNet>,
    pub max_header_size: usize,
    pub connect_timeout: Duration,
    pub reply_timeout: Duration,
    /// For a response or a WebSocket on which nothing moves.
    pub idle_timeout: Duration,
    /// For a client that stops in the middle of a body.
    pub client_timeout: Duration,
    pub max_staleness: Option<Duration>,
    pub limits: LimitSettings,
    pub backend_tls: TlsConnector,
    pub access_log: Option<AccessLog>,
}

/// What all workers share.
pub struct Gateway {
    settings: Arc<Settings>,
    index: Arc<Index>,
    limiter: Arc<Limiter>,
    usage: Arc<UsageWriter>,
    metrics: Metrics,
}

impl Gateway {
    /// Loads the index, and starts the tasks that keep it and the counts up to date.
    pub async fn start(
        store: &Store,
        settings: Arc<Settings>,
        tasks: &mut Tasks,
    ) -> Result<(Arc<Self>, Barrier)> {
        let follower = Follower::load(store.clone()).await?;
        let index = follower.index();
        let (barrier, requests) = Barrier::new(store);
        tasks.spawn("the index's follower", follower.run(requests));

        let limiter = Limiter::start(store, &settings.limits, tasks).await;
        let usage = Arc::new(UsageWriter::new(store.clone()));
        tasks.spawn_finishing("the quota syncer", |stop| {
            QuotaSyncer::new(limiter.clone()).run(stop)
        });
        tasks.spawn_finishing("the usage writer", |stop| usage.clone().run(stop));
        if let Some(log) = &settings.access_log {
            tasks.spawn("the access log's writer", log.writer_ended());
        }

        let gateway = Self {
            settings,
            index,
            limiter,
            usage,
            metrics: Metrics::default(),
        };
        Ok((Arc::new(gateway), barrier))
    }

    /// How long ago the index was last known to be up to date.
    pub fn staleness(&self) -> Duration {
        self.index.staleness()
    }

    /// Whether `--max-staleness` has this node refusing requests.
    pub fn is_failing_closed(&self) -> bool {
        self.settings
            .max_staleness
            .is_some_and(|limit| self.staleness() > limit)
    }
}

/// What one worker thread keeps to itself, so that its requests take no contended lock for it.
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
