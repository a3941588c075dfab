//! Wires everything together, runs it, and stops it in order.

mod certificates;
mod demo;
mod listeners;
pub mod logging;
mod placeholder;
mod settings;

use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::Duration;

use actix_server::{Server, ServerHandle};
use anyhow::{Context, anyhow};
use tokio::runtime::{Handle, Runtime};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::time::{Instant, sleep, timeout, timeout_at};

use self::certificates::CertificateFiles;
use self::placeholder::PlaceholderServer;
use self::settings::{gateway_settings, notify_settings, timeouts};
use crate::config::Settings;
use crate::data_dir::{self, DataDir};
use crate::domain::Error;
use crate::gateway::{self, Gateway, Phase};
use crate::management::{self, Management};
use crate::net::Listener;
use crate::net::tls::Trust;
use crate::notify::Notifier;
use crate::portal;
use crate::service::{Retention, Service};
use crate::store::{Database, Store, StoreSettings};
use crate::tasks::Tasks;

const MANAGEMENT_WORKERS: usize = 2;
/// For storing the last counts.
const FINAL_FLUSH: Duration = Duration::from_secs(20);
/// Between two tries at a database that is away.
const START_RETRY: Duration = Duration::from_secs(1);

pub fn runtime() -> std::io::Result<Runtime> {
    tokio::runtime::Builder::new_multi_thread()
        .worker_threads(2)
        .enable_all()
        .build()
}

/// Does what blocks, and then serves until a signal says to stop.
pub fn serve(settings: Settings) -> anyhow::Result<()> {
    logging::start(&settings.logs);
    // Each connection takes a descriptor, and the usual soft limit is 1,024.
    drop(rlimit::increase_nofile_limit(1 << 20));

    let data_dir = DataDir(settings.storage.data_dir.clone());
    let database = data_dir.database(settings.storage.database_url.as_ref())?;
    let _claim = data_dir.claim(&database)?;

    let mut certificates = CertificateFiles::default();
    let gateway = listeners::gateway(&settings, &mut certificates)?;
    let backend_trust = certificates.system_roots_and(settings.tls.backend_ca.as_deref())?;
    let node = Node {
        gateway_url: gateway.url(),
        management: listeners::management(&settings, &mut certificates)?,
        gateway_settings: Arc::new(gateway_settings(&settings, backend_trust)?),
        webhook_trust: certificates
            .system_roots_and(settings.notifications.webhook_ca.as_deref())?,
        settings,
        data_dir,
        database,
    };

    let runtime = runtime()?;
    let outcome = runtime.block_on(node.run(gateway, certificates));
    // A job that is stuck on a dead connection must not keep the process alive.
    runtime.shutdown_background();
    outcome
}

struct Node {
    settings: Settings,
    gateway_settings: Arc<gateway::Settings>,
    webhook_trust: Arc<Trust>,
    data_dir: DataDir,
    database: Database,
    /// The gateway's listener itself goes to its server, so that a stop closes it at once.
    gateway_url: String,
    management: Listener,
}

/// A node that has everything running but its listeners.
struct LoadedNode {
    store: Store,
    management: Arc<Management>,
    tasks: Tasks,
    /// What `--demo` prints.
    instructions: Option<String>,
}

impl Node {
    async fn run(self, gateway: Listener, certificates: CertificateFiles) -> anyhow::Result<()> {
        let mut stop_signals = [
            signal(SignalKind::terminate())?,
            signal(SignalKind::interrupt())?,
        ];
        tokio::spawn(certificates.keep_fresh(signal(SignalKind::hangup())?));

        let timeouts = timeouts(&self.settings.proxying);
        let placeholder = PlaceholderServer {
            status: "starting",
            gateway: Some(&gateway),
            management: &self.management,
            timeouts,
        };
        let LoadedNode {
            store,
            management,
            mut tasks,
            instructions,
        } = tokio::select! {
            loaded = placeholder.during(self.load_once_possible()) => loaded??,
            () = stop_requested(&mut stop_signals) => return Ok(()),
        };

        let servers = self.start_servers(gateway, &management, &mut tasks)?;
        if let Some(instructions) = instructions {
            println!("{instructions}");
        }

        let failure = tokio::select! {
            () = stop_requested(&mut stop_signals) => None,
            failure = tasks.first_failure() => Some(failure),
            () = store.replaced() => Some(anyhow!(
                "the database now has other data keys or an older schema, as after a restore or a rotation; start keygate again, with the master key that fits it"
            )),
        };

        management.gateway.enter(Phase::Leaving);
        if let Some(failure) = failure {
            for server in servers {
                server.stop(false).await;
            }
            drop(timeout(FINAL_FLUSH, tasks.finish()).await);
            return Err(failure);
        }

        tracing::info!("stopping; a second signal stops without waiting for calls in flight");
        tokio::select! {
            drained = self.drain(&management.gateway, servers) => drained?,
            () = stop_requested(&mut stop_signals) => {}
        }
        self.stopping()
            .during(self.finish(&store, &management.service, tasks))
            .await?
    }

    /// Waits for as long as PostgreSQL is away.
    async fn load_once_possible(&self) -> anyhow::Result<LoadedNode> {
        let mut last_cause = String::new();
        loop {
            let error = match self.load().await {
                Ok(loaded) => return Ok(loaded),
                Err(error) => error,
            };
            let (Database::Postgres(_), Some(Error::Unavailable(cause))) =
                (&self.database, error.downcast_ref())
            else {
                return Err(error);
            };

            let cause = cause.to_string();
            if cause != last_cause {
                tracing::warn!(cause, "waiting for the database");
                last_cause = cause;
            }
            sleep(START_RETRY).await;
        }
    }

    async fn load(&self) -> anyhow::Result<LoadedNode> {
        let settings = &self.settings;
        let store_settings = StoreSettings {
            key_storage: settings.key_storage,
            timeout: settings.cluster.database_timeout,
            operations_only: settings.operations_only,
        };

        let database = self.database.clone();
        let data_dir = self.data_dir.clone();
        let management_url = self.management.url();
        let open = tokio::task::spawn_blocking(move || {
            let store = Store::open(database, &data_dir, store_settings, Handle::current())?;
            let admin_token = data_dir.admin_token()?;
            // This is for client commands. A node that keeps nothing else in the directory does without.
            if data_dir.0.is_dir() {
                drop(data_dir.write(data_dir::MANAGEMENT_URL, &management_url, true));
            }
            anyhow::Ok((store, admin_token))
        });
        let (store, admin_token) = open.await??;

        let mut tasks = Tasks::default();
        tasks.spawn("the database's supervisor", store.clone().supervise());
        let (gateway, index) =
            Gateway::start(&store, self.gateway_settings.clone(), &mut tasks).await?;
        if store.is_shared() && settings.cluster.redis_url.is_none() {
            tracing::warn!(
                "no --redis-url: rate limits are counted per node, not across the cluster"
            );
        }

        let service = Service::new(store.clone(), index, gateway.clone(), admin_token);
        let notifier = Notifier::new(
            service.clone(),
            notify_settings(&settings.notifications, self.webhook_trust.clone())?,
        )?;
        let retention = Retention {
            audit: settings.audit_retention,
            usage: settings.usage_retention,
        };

        tasks.spawn("the subscription timers", service.clone().run_timers());
        tasks.spawn(
            "the housekeeping",
            service.clone().run_housekeeping(retention),
        );
        tasks.spawn("the notifier", notifier.clone().run());

        tasks.spawn_finishing("the audit of secret reads", |stop| {
            service.clone().run_disclosure_log(stop)
        });

        demo::remove(&service).await?;
        let instructions = if settings.demo {
            Some(
                demo::start(
                    &service,
                    &self.gateway_url,
                    &self.management.url(),
                    timeouts(&settings.proxying),
                )
                .await?,
            )
        } else {
            None
        };

        let gateway_url = settings
            .gateway_url
            .clone()
            .unwrap_or_else(|| self.gateway_url.clone());
        let management = Arc::new(Management {
            service,
            notifier,
            gateway,
            gateway_url: gateway_url.trim_end_matches('/').to_owned(),
            sign_in_path: portal::link_path,
            role: settings.cluster.role,
            trusted_proxies: settings.proxying.trusted_proxy.clone(),
            client_timeout: settings.proxying.client_timeout,
        });

        Ok(LoadedNode {
            store,
            management,
            tasks,
            instructions,
        })
    }

    /// Returns the gateway's server, and management's.
    fn start_servers(
        &self,
        listener: Listener,
        management: &Arc<Management>,
        tasks: &mut Tasks,
    ) -> anyhow::Result<[ServerHandle; 2]> {
        let timeouts = timeouts(&self.settings.proxying);
        let workers = self
            .settings
            .workers
            .or_else(|| std::thread::available_parallelism().ok())
            .map_or(1, NonZeroUsize::get);

        let gateway = management.gateway.clone();
        let gateway = listener.serve_with_http2(workers, timeouts, move || {
            let worker = gateway::Worker::start(gateway.clone());
            (
                gateway::app(worker.clone()),
                Some(gateway::http2_server(worker, timeouts)),
            )
        });
        let gateway = gateway.with_context(|| {
            format!("cannot start the gateway with {workers} workers (--workers)")
        })?;

        let shared = management.clone();
        let management =
            self.management
                .try_clone()?
                .serve(MANAGEMENT_WORKERS, timeouts, move || {
                    management::app(shared.clone(), portal::routes)
                });
        let management = management.context("cannot start the management listener")?;

        let handles = [gateway.handle(), management.handle()];
        tasks.spawn("the gateway's listener", run_server(gateway));
        tasks.spawn("the management listener", run_server(management));
        tracing::info!(
            gateway = self.gateway_url,
            management = self.management.url(),
            workers,
            "ready"
        );
        Ok(handles)
    }

    /// Management stops last, so that it answers for the node's health while requests finish.
    async fn drain(
        &self,
        state: &Gateway,
        [gateway, management]: [ServerHandle; 2],
    ) -> anyhow::Result<()> {
        sleep(self.settings.cluster.shutdown_delay).await;
        let deadline =
            Instant::now() + self.settings.proxying.shutdown_timeout + Duration::from_secs(1);

        state.enter(Phase::Draining);
        gateway.stop(true).await;
        drop(
            self.stopping()
                .during(timeout_at(deadline, management.stop(true)))
                .await?,
        );
        Ok(())
    }

    async fn finish(&self, store: &Store, service: &Service, tasks: Tasks) -> anyhow::Result<()> {
        if self.settings.demo
            && let Err(error) = demo::remove(service).await
        {
            tracing::warn!(%error, "cannot remove the demo; the next start will");
        }

        timeout(FINAL_FLUSH, tasks.finish())
            .await
            .context("could not store the last usage counts in time")?;
        if let Err(error) = store.compact_log().await {
            tracing::warn!(%error, "cannot compact the write-ahead log; the next start will");
        }
        Ok(())
    }

    fn stopping(&self) -> PlaceholderServer<'_> {
        PlaceholderServer {
            status: "stopping",
            gateway: None,
            management: &self.management,
            timeouts: timeouts(&self.settings.proxying),
        }
    }
}

async fn run_server(server: Server) {
    if let Err(error) = server.await {
        tracing::error!(%error, "a listener failed");
    }
}

async fn stop_requested([terminate, interrupt]: &mut [Signal; 2]) {
    tokio::select! {
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
    }
}
