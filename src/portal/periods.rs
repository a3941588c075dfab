//! Lengths of time in words, and the ones that forms offer.

use crate::domain::renewal::Renewal;

/// Each choice's value and label.
pub type Choices = &'static [(&'static str, &'static str)];

pub const LIFETIMES: Choices = &[
    ("", "For ever"),
    ("P7D", "A week"),
    ("P14D", "Two weeks"),
    ("P30D", "30 days"),
    ("P90D", "90 days"),
    ("P1Y", "A year"),
];
pub const ROTATIONS: Choices = &[
    ("", "Never"),
    ("P30D", "30 days"),
    ("P90D", "90 days"),
    ("P180D", "180 days"),
    ("P1Y", "Year"),
];
pub const OWN_ROTATIONS: Choices = &[
    ("", "As its product says"),
    ("P30D", "30 days"),
    ("P90D", "90 days"),
    ("P180D", "180 days"),
    ("P1Y", "Year"),
];
pub const RATE_WINDOWS: Choices = &[
    ("60", "Minute"),
    ("1", "Second"),
    ("3600", "Hour"),
    ("86400", "Day"),
];
pub const QUOTA_PERIODS: Choices = &[
    ("P1M", "Month"),
    ("3600", "Hour"),
    ("86400", "Day"),
    ("604800", "Week"),
    ("2592000", "30 days"),
    ("P12M", "Year"),
    ("0", "Lifetime"),
];

/// Gives words such as `per minute`, `per 3 months` or `in all`.
pub fn per(period: Renewal) -> String {
    const UNITS: [(u64, &str); 4] = [
        (604_800, "week"),
        (86_400, "day"),
        (3600, "hour"),
        (60, "minute"),
    ];

    let (count, unit) = match period {
        Renewal::Never => return "in all".into(),
        Renewal::Months(months) if months % 12 == 0 => (u64::from(months / 12), "year"),
        Renewal::Months(months) => (u64::from(months), "month"),
        Renewal::Every(length) => {
            let seconds = length.as_secs();
            let fitting = UNITS
                .into_iter()
                .find(|(size, _)| seconds.is_multiple_of(*size));
            fitting.map_or((seconds, "second"), |(size, unit)| (seconds / size, unit))
        }
    };
    if count == 1 {
        format!("per {unit}")
    } else {
        format!("per {count} {unit}s")
    }
}
