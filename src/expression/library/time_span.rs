//! `TimeSpan`.

use super::culture::formatted;
use crate::expression::budget::Budget;
use crate::expression::class::{Call, Class, Kind, ok};
use crate::expression::error::{Fault, Result};
use crate::expression::format::date::{Piece, fraction, pieces};
use crate::expression::text::Text;
use crate::expression::types::Type;
use crate::expression::value::{Key, Object, Value};

pub const MILLISECOND: i64 = 10_000;
pub const SECOND: i64 = 1000 * MILLISECOND;
pub const MINUTE: i64 = 60 * SECOND;
pub const HOUR: i64 = 60 * MINUTE;
pub const DAY: i64 = 24 * HOUR;

pub static CLASSES: &[&Class] = &[&TIME_SPAN];

static TIME_SPAN: Class = Class::new(
    &["TimeSpan"],
    &[
        ("new(long ticks)", |call| ok(TimeSpan(call.int(0)))),
        ("new(int hours, int minutes, int seconds)", |call| {
            from_parts(call, &[HOUR, MINUTE, SECOND])
        }),
        (
            "new(int days, int hours, int minutes, int seconds, int milliseconds = 0)",
            |call| from_parts(call, &[DAY, HOUR, MINUTE, SECOND, MILLISECOND]),
        ),
        ("static TimeSpan Zero", |_| ok(TimeSpan(0))),
        ("static TimeSpan MinValue", |_| ok(TimeSpan(i64::MIN))),
        ("static TimeSpan MaxValue", |_| ok(TimeSpan(i64::MAX))),
        ("static long TicksPerMillisecond", |_| ok(MILLISECOND)),
        ("static long TicksPerSecond", |_| ok(SECOND)),
        ("static long TicksPerMinute", |_| ok(MINUTE)),
        ("static long TicksPerHour", |_| ok(HOUR)),
        ("static long TicksPerDay", |_| ok(DAY)),
        ("static TimeSpan FromTicks(long value)", |call| {
            ok(TimeSpan(call.int(0)))
        }),
        ("static TimeSpan FromMilliseconds(double value)", |call| {
            from_units(call, MILLISECOND)
        }),
        ("static TimeSpan FromSeconds(double value)", |call| {
            from_units(call, SECOND)
        }),
        ("static TimeSpan FromMinutes(double value)", |call| {
            from_units(call, MINUTE)
        }),
        ("static TimeSpan FromHours(double value)", |call| {
            from_units(call, HOUR)
        }),
        ("static TimeSpan FromDays(double value)", |call| {
            from_units(call, DAY)
        }),
        (
            "static TimeSpan Parse(string s, IFormatProvider formatProvider = null)",
            parse,
        ),
        (
            "static bool TryParse(string s, out TimeSpan result)",
            |call| {
                let outcome = parse(call);
                call.attempt(outcome, call.owner)
            },
        ),
        ("static int Compare(TimeSpan t1, TimeSpan t2)", |call| {
            ok(call.value(0).order(&call.value(1)))
        }),
        ("long Ticks", |call| ok(ticks_at(call, 0)?)),
        ("int Days", |call| ok((ticks_at(call, 0)? / DAY) as i32)),
        ("int Hours", |call| part(call, HOUR, DAY)),
        ("int Minutes", |call| part(call, MINUTE, HOUR)),
        ("int Seconds", |call| part(call, SECOND, MINUTE)),
        ("int Milliseconds", |call| part(call, MILLISECOND, SECOND)),
        ("double TotalDays", |call| total(call, DAY)),
        ("double TotalHours", |call| total(call, HOUR)),
        ("double TotalMinutes", |call| total(call, MINUTE)),
        ("double TotalSeconds", |call| total(call, SECOND)),
        ("double TotalMilliseconds", |call| total(call, MILLISECOND)),
        ("TimeSpan Add(TimeSpan ts)", add),
        ("TimeSpan Subtract(TimeSpan ts)", subtract),
        ("TimeSpan Negate()", negate),
        ("TimeSpan Duration()", |call| {
            checked(ticks_at(call, 0)?.checked_abs())
        }),
        (
            "string ToString(string format, IFormatProvider formatProvider = null)",
            formatted,
        ),
        ("static TimeSpan op_Addition(TimeSpan t1, TimeSpan t2)", add),
        (
            "static TimeSpan op_Subtraction(TimeSpan t1, TimeSpan t2)",
            subtract,
        ),
        ("static TimeSpan op_UnaryNegation(TimeSpan t)", negate),
    ],
)
.extending(&["IComparable"])
.of_kind(Kind::Struct(|_| TimeSpan(0).into()));

/// It counts ticks, which are tenths of a microsecond.
pub struct TimeSpan(pub i64);

impl Object for TimeSpan {
    fn type_of(&self) -> Type {
        Type::named("TimeSpan")
    }

    fn format(&self, format: &str, _: &Budget) -> Result<Text> {
        let ticks = self.0.unsigned_abs();
        let sign = if self.0 < 0 { "-" } else { "" };
        let days = |written| if ticks >= DAY as u64 { written } else { "" };
        let part = |written| {
            if ticks.is_multiple_of(SECOND as u64) {
                ""
            } else {
                written
            }
        };

        let custom = match format {
            "" | "c" | "t" | "T" => format!("{sign}{}hh:mm:ss{}", days("d."), part(".fffffff")),
            "g" => format!("{sign}{}h:mm:ss{}", days("d:"), part(".FFFFFFF")),
            "G" => format!("{sign}d:hh:mm:ss.fffffff"),
            _ if format.len() == 1 || has_bare_literal(format) => return Err(Fault::bad_input()),
            _ => format.into(),
        };
        Ok(write(ticks, &custom)?.into())
    }

    fn key(&self) -> Option<Key> {
        Some(Key::Whole("TimeSpan", self.0.into()))
    }
}

const FIELDS: &str = "dhmsfF";

/// Unlike a date's format, this one must quote or escape all that is no field.
fn has_bare_literal(format: &str) -> bool {
    let mut rest = format.chars();

    while let Some(next) = rest.next() {
        match next {
            '\\' => _ = rest.next(),
            '\'' | '"' => _ = rest.find(|other| *other == next),
            _ if next == '%' || FIELDS.contains(next) => {}
            _ => return true,
        }
    }
    false
}

fn write(ticks: u64, format: &str) -> Result<String> {
    let units = |unit: i64| ticks / unit as u64;
    let mut text = String::new();

    for piece in pieces(format, FIELDS)? {
        text += &match piece {
            Piece::Literal(literal) => literal.to_string(),
            Piece::Field('d', count @ ..=8) => format!("{:0count$}", units(DAY)),
            Piece::Field('h', count @ ..=2) => format!("{:0count$}", units(HOUR) % 24),
            Piece::Field('m', count @ ..=2) => format!("{:0count$}", units(MINUTE) % 60),
            Piece::Field('s', count @ ..=2) => format!("{:0count$}", units(SECOND) % 60),
            Piece::Field(letter @ ('f' | 'F'), count) => fraction(ticks, letter, count)?,
            Piece::Field(..) => return Err(Fault::bad_input()),
        };
    }
    Ok(text)
}

pub fn ticks_at(call: &Call<'_>, position: usize) -> Result<i64> {
    Ok(call.object::<TimeSpan>(position)?.0)
}

fn checked(ticks: Option<i64>) -> Result<Value> {
    ok(TimeSpan(ticks.ok_or_else(Fault::overflow)?))
}

fn from_parts(call: &Call<'_>, units: &[i64]) -> Result<Value> {
    let parts = units.iter().enumerate();
    let ticks: i128 = parts
        .map(|(position, unit)| call.number(position).whole() * i128::from(*unit))
        .sum();
    ok(TimeSpan(
        ticks.try_into().map_err(|_| Fault::out_of_range())?,
    ))
}

/// .NET Framework rounds the amount to a millisecond.
fn from_units(call: &Call<'_>, unit: i64) -> Result<Value> {
    let milliseconds = (call.double(0) * (unit / MILLISECOND) as f64).round();
    if milliseconds.is_nan() {
        return Err(Fault::argument(
            "TimeSpan does not accept Not-a-Number values.",
        ));
    }
    checked((milliseconds as i64).checked_mul(MILLISECOND))
}

fn part(call: &Call<'_>, unit: i64, next_unit: i64) -> Result<Value> {
    ok((ticks_at(call, 0)? % next_unit / unit) as i32)
}

/// .NET Framework multiplies by the inverse, which can differ from dividing in the last bit.
fn total(call: &Call<'_>, unit: i64) -> Result<Value> {
    ok(ticks_at(call, 0)? as f64 * (1.0 / unit as f64))
}

fn add(call: &mut Call<'_>) -> Result<Value> {
    checked(ticks_at(call, 0)?.checked_add(ticks_at(call, 1)?))
}

fn subtract(call: &mut Call<'_>) -> Result<Value> {
    checked(ticks_at(call, 0)?.checked_sub(ticks_at(call, 1)?))
}

fn negate(call: &mut Call<'_>) -> Result<Value> {
    checked(ticks_at(call, 0)?.checked_neg())
}

fn parse(call: &mut Call<'_>) -> Result<Value> {
    parse_time_span(&call.string(0)?)
}

/// Reads `days` or `[days.]hours:minutes[:seconds[.fraction]]`, either with a minus.
pub fn parse_time_span(text: &str) -> Result<Value> {
    let text = text.trim();
    let (sign, text) = text.strip_prefix('-').map_or((1, text), |rest| (-1, rest));

    let separators: String = text
        .chars()
        .filter(|it| !it.is_ascii_digit())
        .take(5)
        .collect();
    let numbers: Vec<&str> = text.splitn(6, [':', '.']).collect();
    let [days, hours, minutes, seconds, fraction] = match (separators.as_str(), numbers.as_slice())
    {
        ("", &[d]) => [d, "0", "0", "0", "0"],
        (":", &[h, m]) => ["0", h, m, "0", "0"],
        ("::", &[h, m, s]) => ["0", h, m, s, "0"],
        ("::.", &[h, m, s, f]) => ["0", h, m, s, f],
        (".:", &[d, h, m]) => [d, h, m, "0", "0"],
        (".::" | ":::", &[d, h, m, s]) => [d, h, m, s, "0"],
        (".::." | ":::.", &[d, h, m, s, f]) => [d, h, m, s, f],
        _ => return Err(Fault::bad_input()),
    };

    let fraction = format!("{fraction:0<7}");
    let parts = [
        (days, DAY, i64::MAX),
        (hours, HOUR, DAY),
        (minutes, MINUTE, HOUR),
        (seconds, SECOND, MINUTE),
        (&fraction, 1, SECOND),
    ];
    let mut ticks = 0_i64;
    for (digits, unit, limit) in parts {
        let count: i64 = digits.parse().map_err(|_| Fault::bad_input())?;
        let part = count.checked_mul(unit).filter(|part| *part < limit);
        ticks = part
            .and_then(|part| ticks.checked_add(part))
            .ok_or_else(Fault::overflow)?;
    }
    ok(TimeSpan(sign * ticks))
}
