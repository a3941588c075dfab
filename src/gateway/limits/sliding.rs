//! A rate limit's sliding window.

use std::time::Duration;

use smallvec::SmallVec;

use crate::domain::Timestamp;
use crate::policy::limit::{Limit, LimitStatus};

/// Requests within one such share of the period are kept as one entry, at the time of the latest.
/// That bounds memory for any limit, and errs only towards refusing a moment longer.
pub const SLICES: u32 = 1000;

#[derive(Default)]
pub struct SlidingWindow {
    /// Each entry is a time and a count. Most clients have few, and inline they cost no cache miss
    /// of their own.
    entries: SmallVec<[(Timestamp, u32); 8]>,
    total: i64,
    /// When the latest entry stops taking more requests.
    slice_ends: Timestamp,
    empty_from: Timestamp,
}

impl SlidingWindow {
    pub fn count(&mut self, period: Duration, now: Timestamp) {
        self.forget_before(now - period);
        match self.entries.last_mut().filter(|_| now < self.slice_ends) {
            Some((time, calls)) => {
                *time = now.max(*time);
                *calls = calls.saturating_add(1);
            }
            None => {
                self.entries.push((now, 1));
                self.slice_ends = now + period / SLICES;
            }
        }

        self.total += 1;
        self.empty_from = self.empty_from.max(now + period);
    }

    pub fn is_over(&self, now: Timestamp) -> bool {
        self.empty_from <= now
    }

    fn forget_before(&mut self, start: Timestamp) {
        let ended = self
            .entries
            .iter()
            .take_while(|(time, _)| *time <= start)
            .count();
        if ended > 0 {
            self.total -= self
                .entries
                .drain(..ended)
                .map(|(_, calls)| i64::from(calls))
                .sum::<i64>();
        }
    }
}

pub fn status(window: Option<&mut SlidingWindow>, limit: &Limit, now: Timestamp) -> LimitStatus {
    let Some(window) = window else {
        return LimitStatus {
            renews_in: Some(limit.period),
            ..LimitStatus::default()
        };
    };

    window.forget_before(now - limit.period);
    let allowed = limit.calls.unwrap_or(i64::MAX);

    // Under a lowered limit, more than the oldest call must leave before there is room.
    let mut left = window.total;
    let making_room = window.entries.iter().find(|(_, calls)| {
        left -= i64::from(*calls);
        left < allowed
    });
    let renews_in = making_room.map_or(limit.period, |(time, _)| {
        (*time + limit.period).since(now).min(limit.period)
    });

    LimitStatus {
        calls: window.total,
        bytes: 0,
        is_spent: window.total >= allowed,
        renews_in: Some(renews_in),
    }
}
