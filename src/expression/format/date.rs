//! The formats of dates and times.

use chrono::{Datelike, NaiveDateTime, Timelike};

use crate::expression::error::{Fault, Result};

pub const MONTHS: [&str; 12] = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
];
pub const DAYS: [&str; 7] = [
    "Sunday",
    "Monday",
    "Tuesday",
    "Wednesday",
    "Thursday",
    "Friday",
    "Saturday",
];

/// Local time is UTC.
#[derive(Clone, Copy, PartialEq)]
pub enum Zone {
    Unspecified,
    Utc,
    Local,
    /// How many minutes a `DateTimeOffset` is ahead of UTC.
    Offset(i32),
}

impl Zone {
    pub fn minutes(self) -> i32 {
        match self {
            Self::Offset(minutes) => minutes,
            Self::Unspecified | Self::Utc | Self::Local => 0,
        }
    }
}

#[derive(Clone, Copy)]
pub enum Piece {
    /// A letter, and how often it is repeated.
    Field(char, usize),
    Literal(char),
}

/// The custom format that a standard one stands for. Any other stands for itself.
pub fn expand(format: &str, is_invariant: bool) -> Result<String> {
    let [date, long_date, time, long_time] = if is_invariant {
        ["MM/dd/yyyy", "dddd, dd MMMM yyyy", "HH:mm", "HH:mm:ss"]
    } else {
        ["M/d/yyyy", "dddd, MMMM d, yyyy", "h:mm tt", "h:mm:ss tt"]
    };

    Ok(match format {
        "d" => date.into(),
        "D" => long_date.into(),
        "t" => time.into(),
        "T" => long_time.into(),
        "f" => format!("{long_date} {time}"),
        "F" | "U" => format!("{long_date} {long_time}"),
        "g" => format!("{date} {time}"),
        "G" | "" => format!("{date} {long_time}"),
        "m" | "M" => if is_invariant { "MMMM dd" } else { "MMMM d" }.into(),
        "y" | "Y" => if is_invariant {
            "yyyy MMMM"
        } else {
            "MMMM yyyy"
        }
        .into(),
        "o" | "O" => "yyyy-MM-ddTHH:mm:ss.fffffffK".into(),
        "r" | "R" => "ddd, dd MMM yyyy HH:mm:ss 'GMT'".into(),
        "s" => "yyyy-MM-ddTHH:mm:ss".into(),
        "u" => "yyyy-MM-dd HH:mm:ssZ".into(),
        _ if format.chars().count() == 1 => return Err(Fault::bad_input()),
        _ => format.into(),
    })
}

/// Parts a custom format, in which these letters name fields.
pub fn pieces(format: &str, letters: &str) -> Result<Vec<Piece>> {
    let mut pieces = Vec::new();
    let mut quote = None;
    let mut rest = format.chars().peekable();

    while let Some(next) = rest.next() {
        match next {
            '\\' => pieces.push(Piece::Literal(rest.next().ok_or_else(Fault::bad_input)?)),
            _ if quote == Some(next) => quote = None,
            _ if quote.is_some() => pieces.push(Piece::Literal(next)),
            '\'' | '"' => quote = Some(next),
            '%' => {}
            _ if letters.contains(next) => {
                let repeats = std::iter::from_fn(|| rest.next_if_eq(&next)).count();
                pieces.push(Piece::Field(next, 1 + repeats));
            }
            _ => pieces.push(Piece::Literal(next)),
        }
    }

    if quote.is_some() {
        return Err(Fault::bad_input());
    }
    Ok(pieces)
}

pub fn date_pieces(format: &str, is_invariant: bool) -> Result<Vec<Piece>> {
    pieces(&expand(format, is_invariant)?, "yMdhHmsfFtzKg")
}

/// Writes the field `f`, or `F`, which drops the zeros at its end.
pub fn fraction(ticks: u64, letter: char, count: usize) -> Result<String> {
    let all = format!("{:07}", ticks % 10_000_000);
    let digits = all.get(..count).ok_or_else(Fault::bad_input)?;
    Ok(if letter == 'F' {
        digits.trim_end_matches('0')
    } else {
        digits
    }
    .into())
}

pub fn format_date(clock: NaiveDateTime, zone: Zone, pieces: &[Piece]) -> Result<String> {
    let mut text = String::new();

    for piece in pieces {
        match *piece {
            Piece::Literal(literal) => text.push(literal),
            Piece::Field(letter, count) => {
                let field = field(clock, zone, letter, count)?;
                if letter == 'F' && field.is_empty() && text.ends_with('.') {
                    text.pop();
                }
                text += &field;
            }
        }
    }
    Ok(text)
}

fn field(clock: NaiveDateTime, zone: Zone, letter: char, count: usize) -> Result<String> {
    let number = |number: u32| format!("{number:0width$}", width = count.min(2));
    let name = |name: &str| if count == 3 { &name[..3] } else { name }.to_owned();
    let sign = if zone.minutes() < 0 { '-' } else { '+' };
    let offset = zone.minutes().unsigned_abs();

    Ok(match (letter, count) {
        ('y', 1 | 2) => number(clock.year_ce().1 % 100),
        ('y', _) => format!("{:0width$}", clock.year(), width = count.min(99)),
        ('M', 1 | 2) => number(clock.month()),
        ('M', _) => name(MONTHS[clock.month0() as usize]),
        ('d', 1 | 2) => number(clock.day()),
        ('d', _) => name(DAYS[clock.weekday().num_days_from_sunday() as usize]),
        ('h', _) => number(clock.hour12().1),
        ('H', _) => number(clock.hour()),
        ('m', _) => number(clock.minute()),
        ('s', _) => number(clock.second()),
        ('f' | 'F', _) => fraction(u64::from(clock.nanosecond() / 100), letter, count)?,
        ('t', _) => ["AM", "PM"][usize::from(clock.hour12().0)][..count.min(2)].into(),
        ('g', _) => "A.D.".into(),
        ('K', _) if zone == Zone::Unspecified => String::new(),
        ('K', _) if zone == Zone::Utc => "Z".into(),
        ('z', 1 | 2) => format!("{sign}{}", number(offset / 60)),
        _ => format!("{sign}{:02}:{:02}", offset / 60, offset % 60),
    })
}
