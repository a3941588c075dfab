//! Something that is fetched on first use, by one request at a time, and at a bounded rate.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// After a fetch, good or bad, there is no other for this long.
const PAUSE: Duration = Duration::from_secs(5);

pub struct Refreshed<T> {
    held: Mutex<Option<Held<T>>>,
    /// It is locked during a fetch, and holds when the last one ended.
    turn: tokio::sync::Mutex<Option<Instant>>,
}

struct Held<T> {
    value: Arc<T>,
    stale_at: Instant,
    expires_at: Instant,
}

pub struct Fetched<T> {
    pub value: T,
    /// After this a new one is fetched.
    pub fresh_for: Duration,
    /// Until this it serves on if that fails.
    pub usable_for: Duration,
}

impl<T> Default for Refreshed<T> {
    fn default() -> Self {
        Self {
            held: Mutex::new(None),
            turn: tokio::sync::Mutex::new(None),
        }
    }
}

impl<T> Refreshed<T> {
    /// A value that is not `sufficient` is fetched anew as a stale one is. `fetch` must have a deadline,
    /// which also bounds the wait for another request's fetch.
    pub async fn get(
        &self,
        is_sufficient: impl Fn(&T) -> bool,
        fetch: impl Future<Output = Option<Fetched<T>>>,
    ) -> Option<Arc<T>> {
        let good = |until: fn(&Held<T>) -> Instant| {
            self.held_until(until).filter(|value| is_sufficient(value))
        };
        if let Some(fresh) = good(|held| held.stale_at) {
            return Some(fresh);
        }

        let mut last_fetch = match (self.turn.try_lock(), good(|held| held.expires_at)) {
            (Ok(turn), _) => turn,
            (Err(_), Some(stale)) => return Some(stale),
            (Err(_), None) => self.turn.lock().await,
        };
        if last_fetch.is_none_or(|last| last.elapsed() >= PAUSE) {
            let fetched = fetch.await;
            let now = Instant::now();
            *last_fetch = Some(now);

            if let Some(Fetched {
                value,
                fresh_for,
                usable_for,
            }) = fetched
            {
                *self.held.lock() = Some(Held {
                    value: Arc::new(value),
                    stale_at: now + fresh_for,
                    expires_at: now + usable_for,
                });
            }
        }
        self.held_until(|held| held.expires_at)
    }

    fn held_until(&self, until: fn(&Held<T>) -> Instant) -> Option<Arc<T>> {
        let held = self.held.lock();
        held.as_ref()
            .filter(|held| Instant::now() < until(held))
            .map(|held| held.value.clone())
    }
}
