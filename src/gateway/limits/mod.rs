//! Rate limits and quotas. All of a call's limits are judged under their locks together, so it
//! is counted by all of them or by none.

mod bookkeeper;
mod quota;
mod redis_url;
mod shard;
mod shared;
mod sliding;

pub use bookkeeper::Bookkeeper;
pub use redis_url::RedisUrl;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};
use smallvec::SmallVec;
use tokio::sync::oneshot;

use self::bookkeeper::Agenda;
use self::quota::{Need, QuotaCounter};
use self::shard::{Locks, SHARDS, Shard, shard_of};
use self::shared::SharedWindows;
use super::index::Account;
use crate::clock;
use crate::domain::usage::LimitKind;
use crate::domain::usage::{CounterId, Window};
use crate::domain::{Error, Result, Timestamp, vocabulary};
use crate::policy::Chain;
use crate::policy::limits::{Counted, Limit};
use crate::store::{Store, Tx};
use crate::tasks::Tasks;

vocabulary! {
    /// What a call gets when the store that counts its limit is away.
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

/// One call's demand on one counter.
pub struct Claim<'a> {
    pub limit: &'a Limit,
    pub counter: CounterId,
    origin: Timestamp,
    /// The id of the one that is told when a quota runs low.
    subscription: Option<&'a str>,
}

impl<'a> Claim<'a> {
    pub fn new(limit: &'a Limit, counter: CounterId, origin: Timestamp) -> Self {
        Self {
            limit,
            counter,
            origin,
            subscription: None,
        }
    }

    pub fn of_subscription(limit: &'a Limit, number: u64, account: &'a Account) -> Self {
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

/// Where a counter stands. The call is included if it was admitted.
#[derive(Clone, Copy, Default)]
pub struct Standing {
    pub calls: i64,
    pub bytes: i64,
    /// Whether this limit refuses the call.
    pub is_spent: bool,
    pub renews_in: Option<Duration>,
}

impl Standing {
    pub fn remaining_calls(&self, claim: &Claim<'_>) -> i64 {
        claim
            .limit
            .calls
            .map_or(0, |limit| (limit - self.calls).max(0))
    }
}

pub type Standings = SmallVec<[Standing; 2]>;

fn any_spent(standings: &[Standing]) -> bool {
    standings.iter().any(|standing| standing.is_spent)
}

pub struct Limiter {
    store: Store,
    shards: [Mutex<Shard>; SHARDS],
    agenda: Agenda,
    shared: Option<Arc<SharedWindows>>,
    redis_outage: Outage,
    quota_outage: Outage,
    /// Whether the last reservation failed only after a long wait.
    is_database_stalled: AtomicBool,
}

/// How one attempt at a call's limits is made.
#[derive(Clone, Copy)]
struct Attempt<'a> {
    counts: bool,
    /// The rate limits' standings, if Redis has judged them.
    shared_rates: Option<&'a [Standing]>,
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
            agenda: Agenda::default(),
            shared,
            redis_outage: settings.redis_outage,
            quota_outage: settings.quota_outage,
            is_database_stalled: AtomicBool::new(false),
        })
    }

    /// The key may be a subscription key, so only a keyed digest of it is kept.
    pub fn claim_by_key<'a>(&self, limit: &'a Limit, key: &[u8], origin: Timestamp) -> Claim<'a> {
        let period = limit.period.as_secs().to_be_bytes();
        let digest = self.store.keyed_digest(&[
            limit.kind.as_str().as_bytes(),
            &period,
            &origin.micros().to_be_bytes(),
            key,
        ]);
        Claim::new(limit, CounterId::of_digest(digest.fingerprint()), origin)
    }

    /// Counts the call, unless one of the standings comes back spent.
    pub async fn take(&self, claims: &[Claim<'_>], now: Timestamp) -> Result<Standings> {
        match self
            .shared
            .as_ref()
            .filter(|_| claims.iter().any(Claim::is_rate))
        {
            Some(shared) => Box::pin(self.take_with(shared, claims, now)).await,
            None => {
                self.settle(
                    claims,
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
        claims: &[Claim<'_>],
        now: Timestamp,
    ) -> Result<Standings> {
        let unjudged = vec![Standing::default(); claims.len()];
        let quotas = self
            .settle(
                claims,
                now,
                Attempt {
                    counts: false,
                    shared_rates: Some(&unjudged),
                },
            )
            .await?;
        let counts = !any_spent(&quotas);
        let rates = shared.take(claims, counts).await;
        if counts && rates.is_none() && self.redis_outage == Outage::Refuse {
            return Err(Error::Unavailable("Redis is away".into()));
        }
        let was_counted = counts && rates.as_ref().is_some_and(|rates| !any_spent(rates));
        let standings = self
            .settle(
                claims,
                clock::now(),
                Attempt {
                    counts,
                    shared_rates: rates.as_deref(),
                },
            )
            .await;
        // While Redis was being asked, the quota may have run out, or been renewed.
        match standings
            .as_ref()
            .is_ok_and(|standings| !any_spent(standings))
        {
            false if was_counted => shared.give_back(claims).await,
            true if !counts => return Ok(quotas),
            _ => {}
        }
        standings
    }

    /// Tries until every quota has a call reserved or is known to be spent.
    async fn settle(
        &self,
        claims: &[Claim<'_>],
        mut now: Timestamp,
        attempt: Attempt<'_>,
    ) -> Result<Standings> {
        let mut may_overrun = false;
        loop {
            let reservation = match self.attempt(claims, now, attempt, may_overrun) {
                Ok(standings) => return Ok(standings),
                Err(reservation) => reservation,
            };

            match self.await_reservation(reservation).await {
                Ok(()) => now = clock::now(),
                Err(_) if self.quota_outage == Outage::Local => may_overrun = true,
                Err(error) => return Err(error),
            }
        }
    }

    /// The wait is bounded by the store's deadlines. Once one has passed, no more calls sit it out.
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
        claims: &[Claim<'_>],
        now: Timestamp,
        attempt: Attempt<'_>,
        may_overrun: bool,
    ) -> Result<Standings, oneshot::Receiver<Result<()>>> {
        let mut locks = Locks::take(&self.shards, claims);
        let mut standings = Standings::new();
        let mut lacking = None;
        for (position, claim) in claims.iter().enumerate() {
            let shard = locks.shard(claim.counter);
            standings.push(if claim.is_rate() {
                let shared = attempt
                    .shared_rates
                    .and_then(|rates| rates.get(position))
                    .copied();
                shared.unwrap_or_else(|| {
                    sliding::standing(shard.rates.get_mut(&claim.counter.0), claim.limit, now)
                })
            } else {
                let counter = shard.quotas.get_or_default(&claim.counter.0);
                counter.enter(claim, now);
                lacking =
                    lacking.or((!may_overrun && !counter.is_ready(claim.limit)).then_some(claim));
                counter.standing(claim, now)
            });
        }
        let is_refused = any_spent(&standings);
        if let Some(claim) = lacking.filter(|_| !is_refused) {
            let counter = locks
                .shard(claim.counter)
                .quotas
                .get_or_default(&claim.counter.0);
            let reservation = counter.wait(claim.limit);
            self.agenda.add(claim.counter, counter, Need::Urgent);
            return Err(reservation);
        }
        for (position, (claim, standing)) in claims.iter().zip(&mut standings).enumerate() {
            let shard = locks.shard(claim.counter);
            let is_admitted = attempt.counts && !is_refused;
            // Two limits may name one counter. The first that limits calls counts for both.
            let has_counted = |earlier: &Claim<'_>| {
                earlier.counter == claim.counter && earlier.limit.calls.is_some()
            };
            let counts = is_admitted && !claims.iter().take(position).any(has_counted);
            if claim.is_rate() && counts {
                // Also when Redis judges, so that this node can carry on without it.
                shard
                    .rates
                    .get_or_default(&claim.counter.0)
                    .count(claim.limit.period, now);
            } else if let Some(counter) = shard.quotas.get_mut(&claim.counter.0) {
                if counts {
                    counter.count(claim.limit);
                }
                self.agenda.add(
                    claim.counter,
                    counter,
                    counter.need(now, self.store.is_shared()),
                );
            }
            standing.calls +=
                i64::from(is_admitted && !(claim.is_rate() && attempt.shared_rates.is_some()));
        }
        Ok(standings)
    }

    /// Call a little ahead of [`Self::take`]. Under one lock, so that the cache misses overlap.
    pub fn prefetch(&self, account: &Account, policies: &Chain) {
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
        self.agenda.add(id, counter, Need::Soon);
    }

    /// Where a counter stands, without counting or reserving anything.
    pub async fn inspect(&self, claim: &Claim<'_>, now: Timestamp) -> Result<Standing> {
        let id = claim.counter;
        if claim.is_rate() {
            let shared = match &self.shared {
                Some(shared) => shared
                    .take(std::slice::from_ref(claim), false)
                    .await
                    .and_then(|rates| rates.first().copied()),
                None => None,
            };
            return Ok(shared.unwrap_or_else(|| {
                sliding::standing(self.shard(id).rates.get_mut(&id.0), claim.limit, now)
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
            .inspect(stored, claim, now))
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
