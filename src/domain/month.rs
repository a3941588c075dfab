//! One month of the calendar, in UTC, as a bill names it.

use std::fmt;
use std::str::FromStr;

use super::Timestamp;
use super::renewal::{CALENDAR_ORIGIN, Renewal, Window};

#[derive(Clone, Copy)]
pub struct Month(Window);

impl Month {
    pub fn holding(time: Timestamp) -> Self {
        Self(Renewal::Months(1).window(time, CALENDAR_ORIGIN))
    }

    /// A report's `$filter` for it. Its end belongs to the next month.
    pub fn filter(self) -> String {
        format!(
            "timestamp ge datetime'{}' and timestamp lt datetime'{}'",
            self.0.start, self.0.end
        )
    }
}

impl FromStr for Month {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let first_day = format!("{text}-01")
            .parse()
            .ok()
            .filter(|_| text.len() <= "2026-11".len());
        first_day
            .map(Self::holding)
            .ok_or_else(|| "must be a month such as 2026-11".into())
    }
}

impl fmt::Display for Month {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.0.start.to_datetime().format("%Y-%m"))
    }
}
