//! Reads the parts of a date from text, in any usual form or in a given format.

use crate::expression::format::date::{DAYS, MONTHS, Piece, Zone};

/// The parts as they were written, which need not make a date.
#[derive(Default)]
pub struct Reading {
    /// The year, the month and the day.
    pub date: [Option<i64>; 3],
    pub time: [i64; 3],
    pub ticks: i64,
    pub zone: Option<Zone>,
}

/// It holds the text that is still to be read.
struct Scanner<'a>(&'a str);

impl<'a> Scanner<'a> {
    fn eat(&mut self, expected: &str) -> bool {
        let start = self.0.get(..expected.len());
        let is_next = start.is_some_and(|start| start.eq_ignore_ascii_case(expected));

        if is_next {
            self.0 = &self.0[expected.len()..];
        }
        is_next
    }

    fn digits(&mut self, most: usize) -> &'a str {
        let count = self
            .0
            .bytes()
            .take(most)
            .take_while(u8::is_ascii_digit)
            .count();
        let (digits, rest) = self.0.split_at(count);
        self.0 = rest;
        digits
    }

    fn number(&mut self, least: usize, most: usize) -> Option<i64> {
        let digits = self.digits(most);
        digits.parse().ok().filter(|_| digits.len() >= least)
    }

    /// Reads the digits after a point, as ticks.
    fn fraction(&mut self, least: usize, most: usize) -> Option<i64> {
        let digits = self.digits(most);
        let tenths_of_ticks: i64 = format!("{digits:0<8.8}").parse().ok()?;
        (digits.len() >= least).then_some((tenths_of_ticks + 5) / 10)
    }

    /// Reads one of the names or its first three letters, and counts it from one.
    fn name(&mut self, names: &[&str]) -> Option<i64> {
        let position = names
            .iter()
            .position(|name| self.eat(name) || self.eat(&name[..3]))?;
        Some(position as i64 + 1)
    }

    fn is_afternoon(&mut self) -> Option<bool> {
        if self.eat("AM") {
            return Some(false);
        }
        self.eat("PM").then_some(true)
    }

    fn zone(&mut self) -> Option<Zone> {
        if self.eat("Z") || self.eat("GMT") {
            return Some(Zone::Utc);
        }

        let sign = if self.eat("-") {
            -1
        } else {
            self.eat("+").then_some(1)?
        };
        let hours = self.number(1, 2)?;
        self.eat(":");
        let minutes = self.number(2, 2).unwrap_or(0);

        let offset = hours * 60 + minutes;
        (minutes < 60 && offset <= 14 * 60).then_some(Zone::Offset(sign * offset as i32))
    }
}

impl Reading {
    fn set_half_of_day(&mut self, is_afternoon: bool) -> Option<()> {
        match (self.time[0], is_afternoon) {
            (12, false) => self.time[0] = 0,
            (..12, true) => self.time[0] += 12,
            (13.., false) => return None,
            _ => {}
        }
        Some(())
    }

    /// Reads what follows the hour and its colon.
    fn read_time(&mut self, hour: i64, scanner: &mut Scanner<'_>) -> Option<()> {
        self.time = [hour, scanner.number(1, 2)?, 0];

        if scanner.eat(":") {
            self.time[2] = scanner.number(1, 2)?;
            if scanner.eat(".") {
                self.ticks = scanner.fraction(1, usize::MAX)?;
            }
        }
        Some(())
    }
}

/// Nothing longer is a date, and so no time is spent on it.
const MAX_LENGTH: usize = 256;

pub fn any_form(text: &str) -> Option<Reading> {
    let mut scanner = Scanner(Some(text.trim()).filter(|text| text.len() <= MAX_LENGTH)?);
    let mut reading = Reading::default();
    let mut numbers = Vec::new();
    let mut month = None;
    let mut has_time = false;

    while !scanner.0.is_empty() {
        let digits = scanner.digits(4);

        if !digits.is_empty() {
            if scanner.0.starts_with(|next: char| next.is_ascii_digit()) {
                return None;
            } else if !has_time && scanner.eat(":") {
                reading.read_time(digits.parse().ok()?, &mut scanner)?;
                has_time = true;
            } else {
                numbers.push(digits);
            }
        } else if let Some(named) = scanner.name(&MONTHS) {
            month = Some(named);
        } else if let Some(is_afternoon) = scanner.is_afternoon() {
            if !std::mem::replace(&mut has_time, true) {
                reading.time[0] = numbers.pop()?.parse().ok()?;
            }
            reading.set_half_of_day(is_afternoon)?;
        } else if scanner.name(&DAYS).is_none() {
            let separators = [" ", ",", "/", ".", "T", "-"];
            let usable = if has_time { 3 } else { separators.len() };

            if !separators[..usable]
                .iter()
                .any(|separator| scanner.eat(separator))
            {
                reading.zone = Some(scanner.zone()?);
            }
        }
    }

    if !has_time || month.is_some() || !numbers.is_empty() {
        reading.date = arrange(&numbers, month)?;
    }
    Some(reading)
}

/// Tells which number is which. The month comes before the day, as in the United States.
fn arrange(numbers: &[&str], named_month: Option<i64>) -> Option<[Option<i64>; 3]> {
    let is_year = |digits: &str| digits.len() > 2;

    let [year, month, day] = match (numbers, named_month) {
        (&[year, month, day], None) if is_year(year) => [year, month, day],
        (&[month, day, year], None) => [year, month, day],
        (&[year, month] | &[month, year], None) if is_year(year) => [year, month, ""],
        (&[month, day], None) => ["", month, day],
        (&[year, day], Some(_)) if is_year(year) => [year, "", day],
        (&[day, year], Some(_)) => [year, "", day],
        (&[year], Some(_)) if is_year(year) => [year, "", ""],
        (&[day], Some(_)) => ["", "", day],
        _ => return None,
    };

    let full_year = year
        .parse()
        .ok()
        .map(|number| with_century(number, year.len()));
    Some([
        full_year,
        named_month.or(month.parse().ok()),
        day.parse().ok(),
    ])
}

fn with_century(year: i64, digits: usize) -> i64 {
    match (year, digits) {
        (_, 3..) => year,
        (..30, _) => 2000 + year,
        _ => 1900 + year,
    }
}

pub fn exact_form(text: &str, pieces: &[Piece]) -> Option<Reading> {
    let mut scanner = Scanner(text);
    let mut reading = Reading::default();
    let mut is_afternoon = None;

    for (position, piece) in pieces.iter().enumerate() {
        match *piece {
            Piece::Literal('.')
                if matches!(pieces.get(position + 1), Some(Piece::Field('F', _))) =>
            {
                scanner.eat(".");
            }
            Piece::Literal(literal) => {
                scanner.0 = scanner.0.strip_prefix(literal)?;
                if literal == 'Z' {
                    reading.zone = Some(Zone::Utc);
                }
            }
            Piece::Field('y', count) => {
                let year = scanner.number(count, count.max(2))?;
                reading.date[0] = Some(with_century(year, count));
            }
            Piece::Field('M', 3..) => reading.date[1] = Some(scanner.name(&MONTHS)?),
            Piece::Field('M', count) => reading.date[1] = Some(scanner.number(count, 2)?),
            Piece::Field('d', 3..) => _ = scanner.name(&DAYS)?,
            Piece::Field('d', count) => reading.date[2] = Some(scanner.number(count, 2)?),
            Piece::Field('h' | 'H', count) => reading.time[0] = scanner.number(count, 2)?,
            Piece::Field('m', count) => reading.time[1] = scanner.number(count, 2)?,
            Piece::Field('s', count) => reading.time[2] = scanner.number(count, 2)?,
            Piece::Field('f', count) => reading.ticks = scanner.fraction(count, count)?,
            Piece::Field('F', count) => reading.ticks = scanner.fraction(0, count)?,
            Piece::Field('t', _) => is_afternoon = Some(scanner.is_afternoon()?),
            Piece::Field('K', _) if scanner.0.is_empty() => {}
            Piece::Field(..) => reading.zone = Some(scanner.zone()?),
        }
    }

    if let Some(is_afternoon) = is_afternoon {
        reading.set_half_of_day(is_afternoon)?;
    }
    scanner.0.is_empty().then_some(reading)
}
