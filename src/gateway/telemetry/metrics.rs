//! Counters for Prometheus, and their text format.

use std::fmt::{Display, Write};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicU64};
use std::time::Duration;

use parking_lot::Mutex;

use super::Outcome;
use crate::gateway::Gateway;
use crate::gateway::index::ApiEntry;

/// Upper bounds, in microseconds.
const BUCKETS: [u64; 14] = [
    500, 1_000, 2_500, 5_000, 10_000, 25_000, 50_000, 100_000, 250_000, 500_000, 1_000_000,
    2_500_000, 10_000_000, 60_000_000,
];

#[derive(Default)]
pub struct ApiMetrics {
    outcomes: [AtomicU64; Outcome::ALL.len()],
    /// Not cumulative; the last takes what is slower than every bound.
    latencies: [AtomicU64; BUCKETS.len() + 1],
    total_micros: AtomicU64,
}

/// One worker's backend connections.
#[derive(Default)]
pub struct PoolGauges {
    pub open: AtomicI64,
    pub idle: AtomicI64,
    pub opened: AtomicI64,
}

#[derive(Default)]
pub struct Metrics {
    unrouted: Arc<ApiMetrics>,
    pools: Mutex<Vec<Arc<PoolGauges>>>,
}

impl Metrics {
    pub fn count(&self, api: Option<&ApiEntry>, outcome: Outcome, latency: Duration) {
        let metrics = api.map_or(&self.unrouted, |api| &api.metrics);
        let micros = latency.as_micros() as u64;
        metrics.outcomes[outcome as usize].fetch_add(1, Relaxed);
        metrics.latencies[BUCKETS.partition_point(|bound| *bound < micros)].fetch_add(1, Relaxed);
        metrics.total_micros.fetch_add(micros, Relaxed);
    }

    pub fn new_pool_gauges(&self) -> Arc<PoolGauges> {
        let gauges = Arc::<PoolGauges>::default();
        self.pools.lock().push(gauges.clone());
        gauges
    }
}

#[derive(Default)]
struct Exposition(String);

impl Exposition {
    fn family(&mut self, name: &str, kind: &str, help: &str) {
        let _ = writeln!(
            self.0,
            "# HELP keygate_{name} {help}\n# TYPE keygate_{name} {kind}"
        );
    }

    fn sample(&mut self, name: &str, labels: &[(&str, &str)], value: impl Display) {
        let label = |(name, value): &(&str, &str)| {
            format!(
                "{name}=\"{}\"",
                value.replace('\\', "\\\\").replace('"', "\\\"")
            )
        };
        let labels = labels.iter().map(label).collect::<Vec<_>>().join(",");
        let _ = if labels.is_empty() {
            writeln!(self.0, "keygate_{name} {value}")
        } else {
            writeln!(self.0, "keygate_{name}{{{labels}}} {value}")
        };
    }

    fn single(&mut self, name: &str, help: &str, value: impl Display) {
        self.family(
            name,
            if name.ends_with("_total") {
                "counter"
            } else {
                "gauge"
            },
            help,
        );
        self.sample(name, &[], value);
    }

    fn calls(&mut self, apis: &[(String, Arc<ApiMetrics>)]) {
        self.family(
            "requests_total",
            "counter",
            "Calls by API and outcome. The API is empty where none matched.",
        );
        for (api, metrics) in apis {
            for (outcome, count) in Outcome::ALL
                .iter()
                .zip(&metrics.outcomes)
                .filter(|(_, count)| count.load(Relaxed) > 0)
            {
                self.sample(
                    "requests_total",
                    &[("api", api), ("outcome", outcome.as_str())],
                    count.load(Relaxed),
                );
            }
        }
        self.family(
            "request_duration_seconds",
            "histogram",
            "From a call's head to the end of its reply.",
        );
        for (api, metrics) in apis {
            let bounds = BUCKETS
                .iter()
                .map(|micros| (*micros as f64 / 1e6).to_string())
                .chain(["+Inf".to_owned()]);
            let mut total = 0;
            for (bound, count) in bounds.zip(&metrics.latencies) {
                total += count.load(Relaxed);
                self.sample(
                    "request_duration_seconds_bucket",
                    &[("api", api), ("le", &bound)],
                    total,
                );
            }
            self.sample(
                "request_duration_seconds_sum",
                &[("api", api)],
                metrics.total_micros.load(Relaxed) as f64 / 1e6,
            );
            self.sample("request_duration_seconds_count", &[("api", api)], total);
        }
    }
}

impl Gateway {
    pub fn render_metrics(&self) -> String {
        let index = self.index.read();
        let catalogue = &index.catalogue;
        let sizes = [
            ("subscriptions", index.keys.len()),
            ("apis", catalogue.apis.len()),
            ("products", catalogue.products.len()),
            ("users", catalogue.emails.len()),
            ("policies", catalogue.policies.len()),
        ];
        let mut apis: Vec<_> = catalogue
            .apis
            .values()
            .map(|node| (node.entry.id.to_string(), node.entry.metrics.clone()))
            .collect();
        drop(index);
        apis.push((String::new(), self.metrics.unrouted.clone()));
        apis.sort_by(|(one, _), (other, _)| one.cmp(other));

        let mut out = Exposition::default();
        out.calls(&apis);
        out.family(
            "index_entries",
            "gauge",
            "Entities in the gateway's memory.",
        );
        sizes
            .into_iter()
            .for_each(|(kind, size)| out.sample("index_entries", &[("kind", kind)], size));
        out.single(
            "index_staleness_seconds",
            "Time since the index was last known to be current.",
            self.staleness().as_secs_f64(),
        );

        let pooled = |inspector: fn(&PoolGauges) -> &AtomicI64| {
            self.metrics
                .pools
                .lock()
                .iter()
                .map(|pool| inspector(pool).load(Relaxed))
                .sum::<i64>()
        };
        let (open, idle) = (pooled(|pool| &pool.open), pooled(|pool| &pool.idle));
        out.family("pool_connections", "gauge", "Connections to backends.");
        out.sample(
            "pool_connections",
            &[("state", "busy")],
            (open - idle).max(0),
        );
        out.sample("pool_connections", &[("state", "idle")], idle);
        out.single(
            "pool_connections_opened_total",
            "Connections made to backends.",
            pooled(|pool| &pool.opened),
        );

        out.single(
            "limit_counters",
            "Rate-limit and quota counters in memory.",
            self.limiter.counters(),
        );
        if let Some(is_up) = self.limiter.is_redis_up() {
            out.single(
                "redis_up",
                "1 while rate limits are shared through Redis.",
                u8::from(is_up),
            );
        }
        out.single(
            "usage_dropped_bytes_total",
            "Usage records given up while the database was away.",
            self.usage.dropped_bytes(),
        );
        if let Some(log) = &self.settings.access_log {
            out.single(
                "access_log_dropped_total",
                "Access log lines dropped because the writer fell behind.",
                log.dropped(),
            );
        }
        out.0
    }
}
