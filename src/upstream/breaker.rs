//! The counts by which a circuit breaker trips.

use std::collections::VecDeque;
use std::time::Instant;

use crate::domain::backend::BreakerRule;

/// The rule's interval is counted in this many slices, so that its memory is bounded.
const SLICES: u32 = 60;
/// A percentage of fewer requests than this says nothing.
const MIN_SAMPLE: u64 = 10;

#[derive(Default)]
pub struct FailureWindow(VecDeque<Slice>);

struct Slice {
    start: Instant,
    requests: u64,
    failures: u64,
}

impl FailureWindow {
    /// Counts one request, and returns whether it trips the breaker. The count then starts afresh.
    pub fn count(&mut self, rule: &BreakerRule, has_failed: bool, now: Instant) -> bool {
        let interval = rule.interval();
        while self
            .0
            .pop_front_if(|slice| now - slice.start >= interval)
            .is_some()
        {}

        match self.0.back_mut() {
            Some(slice) if now - slice.start < interval / SLICES => {
                slice.requests += 1;
                slice.failures += u64::from(has_failed);
            }
            _ => self.0.push_back(Slice {
                start: now,
                requests: 1,
                failures: has_failed.into(),
            }),
        }

        let trips = has_failed && self.is_over(rule);
        if trips {
            self.0.clear();
        }
        trips
    }

    fn is_over(&self, rule: &BreakerRule) -> bool {
        let requests: u64 = self.0.iter().map(|slice| slice.requests).sum();
        let failures: u64 = self.0.iter().map(|slice| slice.failures).sum();
        let condition = &rule.failure_condition;

        condition
            .count
            .is_some_and(|count| failures >= count.into())
            || condition.percentage.is_some_and(|share| {
                requests >= MIN_SAMPLE && failures * 100 >= u64::from(share) * requests
            })
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    fn rule(field: &str, value: u32) -> BreakerRule {
        let rule =
            json!({"tripDuration": "PT1S", "failureCondition": {"interval": "PT1M", field: value}});
        serde_json::from_value(rule).unwrap()
    }

    #[test]
    fn a_percentage_waits_for_ten_requests() {
        let mut window = FailureWindow::default();

        let tripped_at =
            (1..=20).find(|_| window.count(&rule("percentage", 50), true, Instant::now()));

        assert_eq!(tripped_at, Some(10));
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn it_trips_when_the_interval_holds_the_count(requests in prop::collection::vec((0..40u64, any::<bool>()), 0..60)) {
            let mut window = FailureWindow::default();
            let mut now = Instant::now();
            let mut failures = Vec::new();

            for (pause, has_failed) in requests {
                now += Duration::from_secs(pause);
                failures.retain(|at| now - *at < Duration::from_secs(60));
                if has_failed {
                    failures.push(now);
                }

                let trips = window.count(&rule("count", 3), has_failed, now);

                prop_assert_eq!(trips, failures.len() == 3);
                if trips {
                    failures.clear();
                }
            }
        }
    }
}
