//! A limit's figures as people type them: `100/1m`, `5000/month`, `5000/calendar-month`, `500/lifetime`.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use super::renewal::Renewal;
use super::time::DAY;

/// This leaves room to add and multiply, here and in Redis's floating-point numbers.
pub const MAX_CALLS: i64 = 10_000_000_000_000;
pub const LONGEST_RATE_WINDOW: Duration = DAY;

const CALENDAR: &str = "calendar-";

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Allowance {
    pub calls: i64,
    pub renewal: Renewal,
    /// Whether its periods follow the calendar, and not the subscription's own start.
    pub calendar: bool,
}

impl Allowance {
    /// Reads several with commas between them, or the word `none`.
    pub fn parse_list(text: &str) -> Result<Vec<Self>, String> {
        if text == "none" {
            return Ok(Vec::new());
        }

        text.split(',').map(str::parse).collect()
    }
}

impl FromStr for Allowance {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parsed = text.split_once('/').and_then(|(calls, period)| {
            let period = period.trim();
            Some(Self {
                calls: calls.trim().parse().ok().filter(|calls| *calls >= 0)?,
                renewal: renewal(period.strip_prefix(CALENDAR).unwrap_or(period))?,
                calendar: period.starts_with(CALENDAR),
            })
        });

        parsed.ok_or_else(|| "must be CALLS/TIME, such as 100/1m or 5000/month".into())
    }
}

fn renewal(text: &str) -> Option<Renewal> {
    if matches!(text, "lifetime" | "prepaid") {
        return Some(Renewal::Never);
    }

    let unit = text.trim_start_matches(|c: char| c.is_ascii_digit());
    let count = text
        .strip_suffix(unit)
        .filter(|digits| !digits.is_empty())
        .unwrap_or("1");
    let policy_form = match unit.trim() {
        "M" | "month" | "months" => format!("P{count}M"),
        "y" | "year" | "years" => format!("P{count}Y"),
        _ if unit.is_empty() || text.starts_with('P') => text.to_owned(),
        _ => {
            let time = humantime::parse_duration(&format!("{count}{unit}")).ok()?;
            (time.subsec_nanos() == 0).then(|| time.as_secs().to_string())?
        }
    };

    policy_form
        .parse()
        .ok()
        .filter(|renewal| *renewal != Renewal::Never)
}

impl fmt::Display for Allowance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}/{}",
            self.calls,
            if self.calendar { CALENDAR } else { "" }
        )?;

        let seconds = self.renewal.length().as_secs();
        match self.renewal {
            Renewal::Never => write!(f, "lifetime"),
            Renewal::Months(1) => write!(f, "month"),
            Renewal::Months(months) => write!(f, "{months}months"),
            Renewal::Every(_) if seconds.is_multiple_of(86_400) => {
                write!(f, "{}d", seconds / 86_400)
            }
            Renewal::Every(_) => write!(f, "{seconds}s"),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn each_spelling_of_a_period_is_understood() {
        for (typed, shown) in [
            ("5/minute", "5/60s"),
            ("5/60", "5/60s"),
            ("5/1h 30m", "5/5400s"),
            ("5/1M", "5/month"),
            ("5/P1M", "5/month"),
            ("5/year", "5/12months"),
            ("5/calendar-week", "5/calendar-7d"),
            ("5/prepaid", "5/lifetime"),
        ] {
            assert_eq!(typed.parse::<Allowance>().unwrap().to_string(), shown);
        }
    }

    #[test]
    fn a_period_of_no_length_is_not_taken_for_a_lifetime() {
        for typed in ["5/0", "5/0s", "5/", "5/500ms"] {
            assert!(typed.parse::<Allowance>().is_err(), "{typed}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn what_is_shown_reads_back_the_same(typed in crate::mutated("5000/calendar-3months")) {
            if let Ok(allowance) = typed.parse::<Allowance>() {
                prop_assert_eq!(allowance.to_string().parse(), Ok(allowance));
            }
        }
    }
}
