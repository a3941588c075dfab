//! Rate limits and quotas. All of a request's limits are judged under their locks together, so it
//! is counted by all of them or by none.

mod quota;
mod quota_syncer;
mod redis_url;
mod shard;
mod shared;
mod sliding;

pub use quota_syncer::QuotaSyncer;
pub use redis_url::RedisUrl;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};
use smallvec::SmallVec;
use tokio::sync::oneshot;

use self::quota::{QuotaCounter, Urgency};
use self::quota_syncer::SyncQueue;
use self::shard::{Locks, SHARDS, Shard, shard_of};
use self::shared::SharedWindows;
use super::index::SubscriptionRef;
use crate::clock;
use crate::domain::usage::LimitKind;
use crate::domain::usage::{CounterId, Window};
use crate::domain::{Error, Result, Timestamp, vocabulary};
use crate::policy::Chain;
use crate::policy::limits::{Counted, Limit};
use crate::store::{Store, Tx};
use crate::tasks::Tasks;

vocabulary! {
    /// What a request gets when the store that counts its limit is away.
    pub enum Outage {
        Refuse = "refuse",
        /// Each node counts on by itself, so together they may overrun.
        Local = "local",
    }
}

pub struct LimitSettings {
    pub redis: Option<RedisUrl>,
    pub redis_outage: Outage,
    pub quota_outage: Outage,
}

/// One request's demand on one counter.
pub struct LimitRequest<'a> {
    pub limit: &'a Limit,
    pub counter: CounterId,
    origin: Timestamp,
    /// The id of the one that is told when a quota runs low.
    subscription: Option<&'a str>,
}

impl<'a> LimitRequest<'a> {
    pub fn new(limit: &'a Limit, counter: CounterId, origin: Timestamp) -> Self {
        Self {
            limit,
            counter,
            origin,
            subscription: None,
        }
    }

    pub fn of_subscription(limit: &'a Limit, number: u64, account: &'a SubscriptionRef) -> Self {
        let counter = CounterId::of_subscription(account.serial, number);
        Self {
            limit,
            counter,
            origin: account.quota_origin,
            subscription: Some(&account.id),
        }
    }

    pub fn window(&self, now: Timestamp) -> Window {
        Window::holding(now, self.limit.period, self.origin)
    }

    fn is_rate(&self) -> bool {
        self.limit.kind == LimitKind::Rate
    }
}

/// Where a counter stands. The request is included if it was admitted.
#[derive(Clone, Copy, Default)]
pub struct LimitStatus {
    pub calls: i64,
    pub bytes: i64,
    /// Whether this limit refuses the request.
    pub is_spent: bool,
    pub renews_in: Option<Duration>,
}

impl LimitStatus {
    pub fn remaining_calls(&self, request: &LimitRequest<'_>) -> i64 {
        request
            .limit
            .calls
            .map_or(0, |limit| (limit - self.calls).max(0))
    }
}

pub type LimitStatuses = SmallVec<[LimitStatus; 2]>;

fn any_spent(statuses: &[LimitStatus]) -> bool {
    statuses.iter().any(|status| status.is_spent)
}

pub struct Limiter {
    store: Store,
    shards: [Mutex<Shard>; SHARDS],
    sync_queue: SyncQueue,
    shared: Option<Arc<SharedWindows>>,
    redis_outage: Outage,
    quota_outage: Outage,
    /// Whether the last reservation failed only after a long wait.
    is_database_stalled: AtomicBool,
}

/// How one attempt at a request's limits is made.
#[derive(Clone, Copy)]
struct Attempt<'a> {
    counts: bool,
    /// The rate limits' statuses, if Redis has judged them.
    shared_rates: Option<&'a [LimitStatus]>,
}

impl Limiter {
    pub async fn start(store: &Store, settings: &LimitSettings, tasks: &mut Tasks) -> Arc<Self> {
        let mut shared = None;
        if let Some(url) = &settings.redis {
            let windows = SharedWindows::start(url.clone(), &store.keyed_digest(&[b"redis"])).await;
            tasks.spawn("the link to Redis", windows.clone().stay_connected());
            shared = Some(windows);
        }

        Arc::new(Self {
            store: store.clone(),
            shards: std::array::from_fn(|_| Mutex::default()),
            sync_queue: SyncQueue::default(),
            shared,
            redis_outage: settings.redis_outage,
            quota_outage: settings.quota_outage,
            is_database_stalled: AtomicBool::new(false),
        })
    }

    /// The key may be a subscription key, so only a keyed digest of it is kept.
    pub fn request_by_key<'a>(
        &self,
        limit: &'a Limit,
        key: &[u8],
        origin: Timestamp,
    ) -> LimitRequest<'a> {
        let period = limit.period.as_secs().to_be_bytes();
        let digest = self.store.keyed_digest(&[
            limit.kind.as_str().as_bytes(),
            &period,
            &origin.micros().to_be_bytes(),
            key,
        ]);
        LimitRequest::new(limit, CounterId::of_digest(digest.fingerprint()), origin)
    }

    /// Counts the request, unless one of the statuses comes back spent.
    pub async fn take(
        &self,
        requests: &[LimitRequest<'_>],
        now: Timestamp,
    ) -> Result<LimitStatuses> {
        match self
            .shared
            .as_ref()
            .filter(|_| requests.iter().any(LimitRequest::is_rate))
        {
            Some(shared) => Box::pin(self.take_with(shared, requests, now)).await,
            None => {
                self.settle(
                    requests,
                    now,
                    Attempt {
                        counts: true,
                        shared_rates: None,
                    },
                )
                .await
            }
        }
    }

    async fn take_with(
        &self,
        shared: &SharedWindows,
        requests: &[LimitRequest<'_>],
        now: Timestamp,
    ) -> Result<LimitStatuses> {
        let unjudged = vec![LimitStatus::default(); requests.len()];
        let quotas = self
            .settle(
                requests,
                now,
                Attempt {
                    counts: false,
                    shared_rates: Some(&unjudged),
                },
            )
            .await?;
        let counts = !any_spent(&quotas);
        let rates = shared.take(requests, counts).await;
        if counts && rates.is_none() && self.redis_outage == Outage::Refuse {
            return Err(Error::Unavailable("Redis is away".into()));
        }
        let was_counted = counts && rates.as_ref().is_some_and(|rates| !any_spent(rates));
        let statuses = self
            .settle(
                requests,
                clock::now(),
                Attempt {
                    counts,
                    shared_rates: rates.as_deref(),
                },
            )
            .await;
        // While Redis was being asked, the quota may have run out, or been renewed.
        match statuses.as_ref().is_ok_and(|statuses| !any_spent(statuses)) {
            false if was_counted => shared.give_back(requests).await,
            true if !counts => return Ok(quotas),
            _ => {}
        }
        statuses
    }

    /// Tries until every quota has a request reserved or is known to be spent.
    async fn settle(
        &self,
        requests: &[LimitRequest<'_>],
        mut now: Timestamp,
        attempt: Attempt<'_>,
    ) -> Result<LimitStatuses> {
        let mut may_overrun = false;
        loop {
            let reservation = match self.attempt(requests, now, attempt, may_overrun) {
                Ok(statuses) => return Ok(statuses),
                Err(reservation) => reservation,
            };

            match self.await_reservation(reservation).await {
                Ok(()) => now = clock::now(),
                Err(_) if self.quota_outage == Outage::Local => may_overrun = true,
                Err(error) => return Err(error),
            }
        }
    }

    /// The wait is bounded by the store's deadlines. Once one has passed, no more requests sit it out.
    async fn await_reservation(&self, reservation: oneshot::Receiver<Result<()>>) -> Result<()> {
        if self.is_database_stalled.load(Ordering::Relaxed) {
            return Err(Error::Unavailable("it is not taking writes".into()));
        }
        reservation
            .await
            .unwrap_or(Err(Error::Unavailable("the server is stopping".into())))
    }

    /// Fails with what to wait for, if the database must be asked first.
    fn attempt(
        &self,
        requests: &[LimitRequest<'_>],
        now: Timestamp,
        attempt: Attempt<'_>,
        may_overrun: bool,
    ) -> Result<LimitStatuses, oneshot::Receiver<Result<()>>> {
        let mut locks = Locks::take(&self.shards, requests);
        let mut statuses = LimitStatuses::new();
        let mut lacking = None;
        for (position, request) in requests.iter().enumerate() {
            let shard = locks.shard(request.counter);
            statuses.push(if request.is_rate() {
                let shared = attempt
                    .shared_rates
                    .and_then(|rates| rates.get(position))
                    .copied();
                shared.unwrap_or_else(|| {
                    sliding::status(shard.rates.get_mut(&request.counter.0), request.limit, now)
                })
            } else {
                let counter = shard.quotas.get_or_default(&request.counter.0);
                counter.enter(request, now);
                lacking = lacking
                    .or((!may_overrun && !counter.is_ready(request.limit)).then_some(request));
                counter.status(request, now)
            });
        }
        let is_refused = any_spent(&statuses);
        if let Some(request) = lacking.filter(|_| !is_refused) {
            let counter = locks
                .shard(request.counter)
                .quotas
                .get_or_default(&request.counter.0);
            let reservation = counter.wait(request.limit);
            self.sync_queue
                .add(request.counter, counter, Urgency::Urgent);
            return Err(reservation);
        }
        for (position, (request, status)) in requests.iter().zip(&mut statuses).enumerate() {
            let shard = locks.shard(request.counter);
            let is_admitted = attempt.counts && !is_refused;
            // Two limits may name one counter. The first that limits calls counts for both.
            let has_counted = |earlier: &LimitRequest<'_>| {
                earlier.counter == request.counter && earlier.limit.calls.is_some()
            };
            let counts = is_admitted && !requests.iter().take(position).any(has_counted);
            if request.is_rate() && counts {
                // Also when Redis judges, so that this node can carry on without it.
                shard
                    .rates
                    .get_or_default(&request.counter.0)
                    .count(request.limit.period, now);
            } else if let Some(counter) = shard.quotas.get_mut(&request.counter.0) {
                if counts {
                    counter.count(request.limit);
                }
                self.sync_queue.add(
                    request.counter,
                    counter,
                    counter.urgency(now, self.store.is_shared()),
                );
            }
            status.calls +=
                i64::from(is_admitted && !(request.is_rate() && attempt.shared_rates.is_some()));
        }
        Ok(statuses)
    }

    /// Call a little ahead of [`Self::take`]. Under one lock, so that the cache misses overlap.
    pub fn prefetch(&self, account: &SubscriptionRef, policies: &Chain) {
        let shard = self.shard(CounterId::of_subscription(account.serial, 0));
        policies
            .limits()
            .filter(|limit| limit.api.is_none())
            .for_each(|limit| {
                if let Counted::PerSubscription(number) = limit.counted {
                    let CounterId(id) = CounterId::of_subscription(account.serial, number);
                    match limit.kind {
                        LimitKind::Rate => shard.rates.prefetch(&id),
                        LimitKind::Quota => shard.quotas.prefetch(&id),
                    }
                }
            });
    }

    fn shard(&self, counter: CounterId) -> MutexGuard<'_, Shard> {
        self.shards[shard_of(counter)].lock()
    }

    pub fn count_bytes(&self, id: CounterId, window: Window, bytes: u64, now: Timestamp) {
        let mut shard = self.shard(id);
        let counter = shard.quotas.get_or_default(&id.0);
        counter.count_bytes(window, i64::try_from(bytes).unwrap_or(i64::MAX), now);
        self.sync_queue.add(id, counter, Urgency::Soon);
    }

    /// Where a counter stands, without counting or reserving anything.
    pub async fn inspect(&self, request: &LimitRequest<'_>, now: Timestamp) -> Result<LimitStatus> {
        let id = request.counter;
        if request.is_rate() {
            let shared = match &self.shared {
                Some(shared) => shared
                    .take(std::slice::from_ref(request), false)
                    .await
                    .and_then(|rates| rates.first().copied()),
                None => None,
            };
            return Ok(shared.unwrap_or_else(|| {
                sliding::status(self.shard(id).rates.get_mut(&id.0), request.limit, now)
            }));
        }
        let stored = self
            .store
            .look_up(move |tx: &mut Tx| tx.quota_count(id))
            .await?;
        Ok(self
            .shard(id)
            .quotas
            .get(&id.0)
            .unwrap_or(&QuotaCounter::default())
            .inspect(stored, request, now))
    }

    /// How many rate-limit and quota counters are in memory.
    pub fn counters(&self) -> usize {
        self.shards
            .iter()
            .map(Mutex::lock)
            .map(|shard| shard.len())
            .sum()
    }

    /// `None` without `--redis-url`.
    pub fn is_redis_up(&self) -> Option<bool> {
        self.shared.as_ref().map(|shared| shared.is_up())
    }
}
