//! The two ways in which a backend is found to be failing: its circuit breaker, and its health check.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::numbers;
use crate::domain::error::Problems;
use crate::domain::period::Period;

const DAY: Duration = Duration::from_secs(86_400);

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct CircuitBreaker {
    /// There is at most one.
    pub rules: Vec<BreakerRule>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct BreakerRule {
    name: Option<String>,
    pub failure_condition: FailureCondition,
    trip_duration: Period,
    /// Whether the `Retry-After` of the response that trips it takes the place of `tripDuration`.
    accept_retry_after: Option<bool>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct FailureCondition {
    #[serde(default, deserialize_with = "numbers::optional")]
    pub count: Option<u32>,
    #[serde(default, deserialize_with = "numbers::optional")]
    pub percentage: Option<u32>,
    interval: Period,
    status_code_ranges: Option<Vec<StatusRange>>,
    /// They are only kept. A request that gets no response always counts as a failure.
    error_reasons: Option<Vec<String>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct StatusRange {
    #[serde(deserialize_with = "numbers::required")]
    min: u32,
    #[serde(deserialize_with = "numbers::required")]
    max: u32,
}

impl BreakerRule {
    pub fn interval(&self) -> Duration {
        length(&self.failure_condition.interval)
    }

    pub fn is_failure(&self, status: u16) -> bool {
        let mut ranges = self.failure_condition.status_code_ranges.iter().flatten();
        ranges.any(|range| (range.min..=range.max).contains(&status.into()))
    }

    pub fn trip_duration(&self, retry_after: Option<Duration>) -> Duration {
        match retry_after {
            Some(wait) if self.accept_retry_after == Some(true) => wait.min(DAY),
            _ => length(&self.trip_duration),
        }
    }
}

impl CircuitBreaker {
    pub(super) fn check(&self, problems: &mut Problems) {
        let [rule] = self.rules.as_slice() else {
            return problems.invalid("circuitBreaker.rules", "may hold only one rule");
        };
        let condition = &rule.failure_condition;
        let target = |field: &str| format!("circuitBreaker.rules.{field}");

        check_length(&target("tripDuration"), &rule.trip_duration, 30, problems);
        check_length(
            &target("failureCondition.interval"),
            &condition.interval,
            30,
            problems,
        );

        let is_sound = match (condition.count, condition.percentage) {
            (None, None) => false,
            (count, percentage) => {
                count != Some(0) && percentage.is_none_or(|share| (1..=100).contains(&share))
            }
        };
        if !is_sound {
            problems.invalid(
                &target("failureCondition"),
                "needs a 'count' of at least 1, or a 'percentage' from 1 to 100",
            );
        }

        let mut ranges = condition.status_code_ranges.iter().flatten();
        if ranges.any(|range| range.min < 200 || range.min > range.max || range.max > 599) {
            problems.invalid(
                &target("failureCondition.statusCodeRanges"),
                "must each have a 'min' and a 'max' in order, from 200 to 599",
            );
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct HealthCheck {
    /// It goes after the backend's URL, and must answer a GET with 2xx or 3xx. Without it the check only connects.
    pub path: Option<String>,
    /// The default is PT5S.
    interval: Option<Period>,
    /// The default is PT2S.
    timeout: Option<Period>,
    /// How many checks in a row must fail. The default is 2.
    #[serde(deserialize_with = "numbers::optional")]
    unhealthy_threshold: Option<u32>,
    /// How many checks in a row must pass after that. The default is 2.
    #[serde(deserialize_with = "numbers::optional")]
    healthy_threshold: Option<u32>,
}

impl HealthCheck {
    pub fn interval(&self) -> Duration {
        self.interval
            .as_ref()
            .map_or(Duration::from_secs(5), length)
    }

    pub fn timeout(&self) -> Duration {
        self.timeout.as_ref().map_or(Duration::from_secs(2), length)
    }

    /// How many checks in a row must have this outcome for it to become the backend's state.
    pub fn threshold(&self, has_passed: bool) -> u32 {
        let given = if has_passed {
            self.healthy_threshold
        } else {
            self.unhealthy_threshold
        };
        given.unwrap_or(2)
    }

    pub(super) fn check(&self, problems: &mut Problems) {
        let is_target = |path: &str| {
            path.starts_with('/')
                && path.len() <= 2000
                && path
                    .bytes()
                    .all(|byte| byte.is_ascii_graphic() && !b"#\"<>`".contains(&byte))
        };
        if !self.path.as_deref().is_none_or(is_target) {
            problems.invalid(
                "healthCheck.path",
                "must start with '/', and be escaped as in a URL",
            );
        }

        for (target, period) in [
            ("healthCheck.interval", &self.interval),
            ("healthCheck.timeout", &self.timeout),
        ] {
            if let Some(period) = period {
                check_length(target, period, 1, problems);
            }
        }
        if self.healthy_threshold == Some(0) || self.unhealthy_threshold == Some(0) {
            problems.invalid("healthCheck", "must have thresholds of at least 1");
        }
    }
}

/// A period that follows the calendar has been refused on saving.
fn length(period: &Period) -> Duration {
    period.fixed_length().unwrap_or_default()
}

fn check_length(target: &str, period: &Period, max_days: u32, problems: &mut Problems) {
    if !(Duration::from_secs(1)..=DAY * max_days).contains(&length(period)) {
        problems.invalid(target, format_args!("must be from PT1S to P{max_days}D"));
    }
}
