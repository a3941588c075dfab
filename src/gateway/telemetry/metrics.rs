//! The counts behind `/metrics`. They are atomics, since prometheus-client's histogram would have every
//! worker take one lock for each request.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicU64};

use parking_lot::Mutex;
use prometheus_client::encoding::{MetricEncoder, NoLabelSet};

use super::outcome::{Completion, Outcome};
use crate::upstream::PoolGauges;

/// Upper bounds, in microseconds.
const BUCKETS: [u64; 14] = [
    500, 1_000, 2_500, 5_000, 10_000, 25_000, 50_000, 100_000, 250_000, 500_000, 1_000_000,
    2_500_000, 10_000_000, 60_000_000,
];

#[derive(Debug, Default)]
pub struct ApiMetrics {
    outcomes: [AtomicU64; Outcome::ALL.len()],
    /// These are not cumulative. The last takes what is slower than every bound.
    latencies: [AtomicU64; BUCKETS.len() + 1],
    total_micros: AtomicU64,
}

impl ApiMetrics {
    pub fn requests(&self, outcome: Outcome) -> u64 {
        self.outcomes[outcome as usize].load(Relaxed)
    }

    pub fn encode_latencies(&self, mut encoder: MetricEncoder<'_>) -> std::fmt::Result {
        let seconds = |micros: u64| micros as f64 / 1e6;
        let bounds = BUCKETS.into_iter().map(seconds).chain([f64::INFINITY]);
        let counts = self.latencies.each_ref().map(|count| count.load(Relaxed));

        let buckets: Vec<(f64, u64)> = bounds.zip(counts).collect();
        let sum = seconds(self.total_micros.load(Relaxed));
        encoder.encode_histogram::<NoLabelSet>(sum, counts.iter().sum(), &buckets, None)
    }
}

#[derive(Default)]
pub struct Metrics {
    /// These count the requests that matched no API.
    pub unrouted: Arc<ApiMetrics>,
    pools: Mutex<Vec<Arc<PoolGauges>>>,
}

impl Metrics {
    pub fn count(&self, api: Option<&ApiMetrics>, completion: &Completion) {
        let metrics = api.unwrap_or(&self.unrouted);
        let micros = completion.elapsed.as_micros() as u64;
        let bucket = BUCKETS.partition_point(|bound| *bound < micros);

        metrics.outcomes[completion.outcome as usize].fetch_add(1, Relaxed);
        metrics.latencies[bucket].fetch_add(1, Relaxed);
        metrics.total_micros.fetch_add(micros, Relaxed);
    }

    pub fn new_pool_gauges(&self) -> Arc<PoolGauges> {
        let gauges = Arc::<PoolGauges>::default();
        self.pools.lock().push(gauges.clone());
        gauges
    }

    /// Adds one gauge up over all the workers' pools.
    pub fn sum_of_pools(&self, gauge: impl Fn(&PoolGauges) -> &AtomicI64) -> i64 {
        let pools = self.pools.lock();
        pools.iter().map(|pool| gauge(pool).load(Relaxed)).sum()
    }
}
