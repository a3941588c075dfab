//! Wires everything together, runs it, and stops it in order.

mod demo;
pub mod logging;

use std::io::ErrorKind;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Context, bail};
use tokio::runtime::Runtime;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::time::{sleep, timeout};

use crate::config::{Notifications, Settings};
use crate::data_dir::{self, DataDir};
use crate::domain::Secret;
use crate::gateway::{self, AccessLog, Gateway};
use crate::management::{self, Management};
use crate::net::tls::{self, Certificate};
use crate::net::{Listener, Patience};
use crate::notify::{self, Notifier};
use crate::portal;
use crate::service::{Retention, Service};
use crate::store::Store;

const MANAGEMENT_WORKERS: usize = 2;
/// For storing the last counts.
const FINAL_FLUSH: Duration = Duration::from_secs(20);

pub fn runtime() -> std::io::Result<Runtime> {
    tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build()
}

/// Does what blocks, and then serves until a signal says to stop.
pub fn serve(settings: Settings) -> anyhow::Result<()> {
    logging::start(&settings.logs);
    // Each connection takes a descriptor, and the usual soft limit is 1,024.
    drop(rlimit::increase_nofile_limit(1 << 20));
    let data_dir = DataDir(settings.storage.data_dir.clone());
    let database = data_dir.database(settings.storage.database_url.as_ref())?;
    let _claim = data_dir.claim(&database)?;

    let (tls, mut certificates) = (&settings.tls, Vec::new());
    let gateway = listen(
        "gateway",
        &settings.gateway_addr,
        (&tls.gateway_tls_cert, &tls.gateway_tls_key),
        &mut certificates,
    )?;
    let management = listen(
        "management",
        &settings.management_addr,
        (&tls.management_tls_cert, &tls.management_tls_key),
        &mut certificates,
    )?;
    let gateway_settings = gateway_settings(&settings)?;

    let runtime = runtime()?;
    let store = Store::open(database, &data_dir, settings.key_storage, runtime.handle().clone())?;
    let admin_token = data_dir.admin_token()?;
    let notifier = Notifier::new(store.clone(), notify_settings(&settings.notifications)?)?;
    // For client commands. A node that keeps nothing else in the directory does without.
    if data_dir.0.is_dir() {
        drop(data_dir.write(data_dir::MANAGEMENT_URL, &management.url(), true));
    }
    let node = Node { settings, store, notifier, admin_token, gateway, management, certificates };
    let outcome = runtime.block_on(node.run(gateway_settings));
    // A job that is stuck on a dead connection must not keep the process alive.
    runtime.shutdown_background();
    outcome
}

fn listen(
    name: &str,
    address: &str,
    files: (&Option<PathBuf>, &Option<PathBuf>),
    certificates: &mut Vec<Arc<Certificate>>,
) -> anyhow::Result<Listener> {
    let certificate = match files {
        (Some(chain), Some(key)) => Some(Certificate::load(chain, key)?),
        (None, None) => None,
        _ => bail!("--{name}-tls-cert and --{name}-tls-key must be given together"),
    };
    certificates.extend(certificate.clone());
    match Listener::bind(address, certificate.as_ref().map(Certificate::acceptor).transpose()?) {
        Err(error) if error.kind() == ErrorKind::AddrInUse => {
            bail!("the address {address} is already in use; choose another with --{name}-addr")
        }
        bound => bound.with_context(|| format!("cannot listen on {address} (--{name}-addr)")),
    }
}

fn gateway_settings(settings: &Settings) -> anyhow::Result<gateway::Settings> {
    let Settings { proxying, cluster, logs, .. } = settings;
    let open_log = |path: &PathBuf| {
        AccessLog::open(path).with_context(|| format!("cannot open the access log {}", path.display()))
    };
    Ok(gateway::Settings {
        trusted_proxies: proxying.trusted_proxy.clone(),
        max_header_size: proxying.max_header_size as usize,
        connect_timeout: proxying.connect_timeout,
        reply_timeout: proxying.reply_timeout,
        idle_timeout: proxying.idle_timeout,
        client_timeout: proxying.client_timeout,
        max_staleness: cluster.max_staleness,
        quota_outage: cluster.quota_outage,
        redis_url: cluster.redis_url.clone(),
        backend_tls: Arc::new(tls::client_config(settings.tls.backend_ca.as_deref())?).into(),
        access_log: logs.access_log.as_ref().map(open_log).transpose()?,
    })
}

fn notify_settings(settings: &Notifications) -> anyhow::Result<notify::Settings> {
    Ok(notify::Settings {
        allowed_ranges: settings.webhook_allow.clone(),
        allows_http: settings.webhook_allow_http,
        tls: tls::client_config(settings.webhook_ca.as_deref())?,
        delay: settings.webhook_delay,
        handshake_timeout: settings.webhook_handshake_timeout,
        delivery_timeout: settings.webhook_timeout,
        first_retry: settings.webhook_first_retry,
        retry_window: settings.webhook_retry_window,
        webhook_lifetime: settings.webhook_lifetime,
        max_webhooks: settings.webhook_max_subscriptions,
        max_client_state: settings.webhook_max_client_state,
        max_entries: settings.webhook_max_entries,
    })
}

struct Node {
    settings: Settings,
    store: Store,
    notifier: Notifier,
    admin_token: Secret,
    gateway: Listener,
    management: Listener,
    certificates: Vec<Arc<Certificate>>,
}

impl Node {
    async fn run(self, gateway_settings: gateway::Settings) -> anyhow::Result<()> {
        let (settings, store) = (&self.settings, &self.store);
        let mut stop_signals = [signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?];
        tokio::spawn(reload_on_hangup(signal(SignalKind::hangup())?, self.certificates));

        let (gateway, index, background) = Gateway::start(store, gateway_settings).await?;
        let service = Service::new(store.clone(), index, gateway.clone(), self.admin_token);
        tokio::spawn(service.clone().run_timers());
        tokio::spawn(service.clone().run_housekeeping(Retention {
            audit: settings.audit_retention,
            usage: settings.usage_retention,
        }));
        tokio::spawn(self.notifier.clone().run());
        if store.is_shared() && settings.cluster.redis_url.is_none() {
            tracing::warn!("no --redis-url: rate limits are counted per node, not across the cluster");
        }

        let proxying = &settings.proxying;
        let patience = Patience {
            header: proxying.header_timeout,
            keep_alive: proxying.keep_alive_timeout,
            stall: proxying.client_timeout,
            shutdown: proxying.shutdown_timeout,
        };
        let (gateway_url, management_url) = (self.gateway.url(), self.management.url());
        let demo = if settings.demo {
            Some(demo::start(&service, &gateway_url, &management_url, patience).await?)
        } else {
            None
        };
        let management = Arc::new(Management {
            service,
            notifier: self.notifier,
            gateway: gateway.clone(),
            gateway_url: settings
                .gateway_url
                .as_deref()
                .unwrap_or(&gateway_url)
                .trim_end_matches('/')
                .to_owned(),
            pages: portal::routes,
            sign_in_path: portal::link_path,
            role: settings.cluster.role,
            trusted_proxies: proxying.trusted_proxy.clone(),
            client_timeout: proxying.client_timeout,
            is_stopping: AtomicBool::new(false),
        });

        let workers = settings
            .workers
            .or_else(|| std::thread::available_parallelism().ok())
            .map_or(1, NonZeroUsize::get);
        let shared = management.clone();
        let servers = [
            self.gateway.serve(workers, patience, move || gateway::app(gateway.clone()))?,
            self.management.serve(MANAGEMENT_WORKERS, patience, move || management::app(shared.clone()))?,
        ];
        let handles = servers.map(|server| (server.handle(), tokio::spawn(server)).0);
        tracing::info!(gateway = gateway_url, management = management_url, workers, "ready");
        demo.iter().for_each(|instructions| println!("{instructions}"));

        stop_requested(&mut stop_signals).await;
        tracing::info!("stopping; a second signal stops without waiting for calls in flight");
        management.is_stopping.store(true, Ordering::Relaxed);
        let drain = async {
            sleep(settings.cluster.shutdown_delay).await;
            futures_util::future::join_all(handles.iter().map(|handle| handle.stop(true))).await
        };
        tokio::select! {
            _ = drain => {}
            () = stop_requested(&mut stop_signals) => {}
        }
        timeout(FINAL_FLUSH, background.finish())
            .await
            .context("could not store the last usage counts in time")?;
        if let Err(error) = store.compact_log().await {
            tracing::warn!(%error, "cannot compact the write-ahead log; the next start will");
        }
        Ok(())
    }
}

async fn stop_requested([terminate, interrupt]: &mut [Signal; 2]) {
    tokio::select! {
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
    }
}

async fn reload_on_hangup(mut hangup: Signal, certificates: Vec<Arc<Certificate>>) {
    while hangup.recv().await.is_some() {
        for certificate in certificates.clone() {
            tokio::task::spawn_blocking(move || match certificate.reload() {
                Ok(()) => tracing::info!("reloaded a certificate"),
                Err(error) => tracing::error!("keeping the old certificate: {error:#}"),
            });
        }
    }
}
