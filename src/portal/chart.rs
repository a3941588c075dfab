//! Requests over time by outcome, as stacked bars in SVG.

use std::time::Duration;

use askama::Template;

use super::view::grouped;
use crate::domain::Timestamp;
use crate::domain::time::{DAY, HOUR};
use crate::service::Report;

/// The time that a chart covers.
pub struct Range {
    /// What an address calls it.
    pub name: &'static str,
    pub label: &'static str,
    /// Each bar's time, as a length, as a report's interval, and in words.
    step: Duration,
    pub interval: &'static str,
    per_step: &'static str,
    pub steps: u32,
    date_format: &'static str,
}

pub const RANGES: [Range; 3] = [
    Range {
        name: "day",
        label: "24 hours",
        step: HOUR,
        interval: "PT1H",
        per_step: "an hour",
        steps: 24,
        date_format: "%H:00",
    },
    Range {
        name: "week",
        label: "7 days",
        step: DAY,
        interval: "P1D",
        per_step: "a day",
        steps: 7,
        date_format: "%b %-d",
    },
    Range {
        name: "month",
        label: "30 days",
        step: DAY,
        interval: "P1D",
        per_step: "a day",
        steps: 30,
        date_format: "%b %-d",
    },
];

impl Range {
    pub fn start(&self, now: Timestamp) -> Timestamp {
        now.floor(self.step, Timestamp::default()) - self.step * (self.steps - 1)
    }
}

const SERIES: [&str; 4] = ["Succeeded", "Blocked", "Failed", "Other"];

/// Lengths are in percent of the chart, so that it stretches while its labels do not.
#[derive(Template)]
#[template(path = "chart.html")]
pub struct Chart {
    /// Each series' name and total.
    totals: Vec<(&'static str, String)>,
    bars: Vec<Bar>,
    top: String,
    width: f64,
    /// The labels of the first bar and of the last.
    ends: [String; 2],
    is_empty: bool,
}

struct Bar {
    series: usize,
    x: f64,
    y: f64,
    height: f64,
    title: String,
}

impl Chart {
    /// `rows` have the range's interval, from `first` on.
    pub fn new(range: &Range, first: Timestamp, rows: &[Report]) -> Self {
        let counts = |row: &Report| {
            [
                row.call_count_success,
                row.call_count_blocked,
                row.call_count_failed,
                row.call_count_other,
            ]
        };

        let label_of = |time: Timestamp| time.to_datetime().format(range.date_format).to_string();
        let top = round_up(
            rows.iter()
                .map(|row| row.call_count_total)
                .max()
                .unwrap_or(0),
        );

        let slot = 100.0 / f64::from(range.steps);
        let mut bars = Vec::new();
        for (row, time) in rows.iter().filter_map(|row| Some((row, row.timestamp?))) {
            let x = (time.since(first).div_duration_f64(range.step) + 0.1) * slot;
            let mut y = 100.0;
            for (series, count) in counts(row)
                .into_iter()
                .enumerate()
                .filter(|(_, count)| *count > 0)
            {
                let height = count as f64 * 100.0 / top as f64;
                y -= height;
                bars.push(Bar {
                    series,
                    x,
                    y,
                    height,
                    title: format!(
                        "{} UTC: {} {}",
                        label_of(time),
                        grouped(count),
                        SERIES[series].to_lowercase()
                    ),
                });
            }
        }

        let total = |(series, name): (usize, &'static str)| {
            (
                name,
                grouped(rows.iter().map(|row| counts(row)[series]).sum()),
            )
        };

        let label = |step| label_of(first + range.step * step);
        let ends = [label(0), label(range.steps - 1)];

        Self {
            totals: SERIES.into_iter().enumerate().map(total).collect(),
            is_empty: bars.is_empty(),
            bars,
            top: format!("{} {}", grouped(top), range.per_step),
            width: slot * 0.8,
            ends,
        }
    }
}

/// Rounds up to 1, 2 or 5 times a power of ten.
fn round_up(count: u64) -> u64 {
    let power = 10u64.pow(count.max(1).ilog10());
    [1, 2, 5, 10]
        .into_iter()
        .map(|factor| power.saturating_mul(factor))
        .find(|round| *round >= count)
        .unwrap_or(count)
}
