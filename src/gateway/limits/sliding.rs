//! A rate limit's sliding window.

use std::time::Duration;

use smallvec::SmallVec;

use crate::domain::Timestamp;
use crate::policy::limit::{LimitRequest, LimitStatus};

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
    pub fn count(&mut self, cost: i64, period: Duration, now: Timestamp) {
        let cost = u32::try_from(cost).unwrap_or(u32::MAX);
        self.forget_before(now - period);
        match self.entries.last_mut() {
            Some((time, calls))
                if now < self.slice_ends
                    && let Some(sum) = calls.checked_add(cost) =>
            {
                *time = now.max(*time);
                *calls = sum;
            }
            _ => {
                self.entries.push((now, cost));
                self.slice_ends = now + period / SLICES;
            }
        }

        self.total += i64::from(cost);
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

pub fn status(
    window: Option<&mut SlidingWindow>,
    request: &LimitRequest<'_>,
    now: Timestamp,
) -> LimitStatus {
    let period = request.limit.period.length();
    let allowed = request.threshold().unwrap_or(i64::MAX);
    let Some(window) = window else {
        return LimitStatus {
            is_spent: allowed <= 0,
            renews_in: Some(period),
            ..LimitStatus::default()
        };
    };

    window.forget_before(now - period);

    // Under a lowered limit, more than the oldest call must leave before there is room.
    let mut left = window.total;
    let making_room = window.entries.iter().find(|(_, calls)| {
        left -= i64::from(*calls);
        left < allowed
    });
    let renews_in = making_room.map_or(period, |(time, _)| (*time + period).since(now).min(period));

    LimitStatus {
        calls: window.total,
        bytes: 0,
        is_spent: window.total >= allowed,
        renews_in: Some(renews_in),
    }
}
