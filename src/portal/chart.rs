//! Requests per hour by outcome, as stacked bars in SVG.

use askama::Template;

use super::view::grouped;
use crate::domain::Timestamp;
use crate::domain::time::HOUR;
use crate::service::Report;

pub const HOURS: u32 = 24;
const SERIES: [&str; 4] = ["Succeeded", "Blocked", "Failed", "Other"];

/// Lengths are in percent of the chart, so that it stretches while its labels do not.
#[derive(Template)]
#[template(path = "chart.html")]
pub struct Chart {
    /// Each series' name and total.
    totals: Vec<(&'static str, String)>,
    bars: Vec<Bar>,
    top: String,
    hours: Vec<String>,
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
    /// `rows` are hourly, from `first` on.
    pub fn new(first: Timestamp, rows: &[Report]) -> Self {
        let counts = |row: &Report| {
            [
                row.call_count_success,
                row.call_count_blocked,
                row.call_count_failed,
                row.call_count_other,
            ]
        };

        let hour_of = |time: Timestamp| time.to_datetime().format("%H:00").to_string();
        let top = round_up(
            rows.iter()
                .map(|row| row.call_count_total)
                .max()
                .unwrap_or(0),
        );

        let mut bars = Vec::new();
        for (row, time) in rows.iter().filter_map(|row| Some((row, row.timestamp?))) {
            let x = time.since(first).div_duration_f64(HOUR) * 100.0 / f64::from(HOURS) + 0.5;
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
                        hour_of(time),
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

        let hours = (0..HOURS)
            .step_by(6)
            .map(|hours| hour_of(first + HOUR * hours))
            .collect();
        Self {
            totals: SERIES.into_iter().enumerate().map(total).collect(),
            is_empty: bars.is_empty(),
            bars,
            top: grouped(top),
            hours,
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
