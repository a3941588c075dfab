//! The members of `DateTime` and `DateTimeOffset`.

use chrono::{Datelike, NaiveDate, Timelike};

use super::moment::{DateTime, MAX_TICKS, UNIX_EPOCH};
use super::parse::{self, Reading};
use crate::expression::class::{Call, Class, Kind, ok};
use crate::expression::error::{Fault, Result};
use crate::expression::format::date::{Zone, date_pieces};
use crate::expression::library::culture::{format_at, is_invariant};
use crate::expression::library::time_span::{
    DAY, HOUR, MILLISECOND, MINUTE, SECOND, TimeSpan, ticks_at,
};
use crate::expression::types::Type;
use crate::expression::value::{Enumeration, Value};

pub static CLASSES: &[&Class] = &[
    &SHARED,
    &DATE_TIME,
    &DATE_TIME_OFFSET,
    &Class::enumeration(&KIND),
    &Class::enumeration(&DAY_OF_WEEK),
    &Class::enumeration(&STYLES),
];

static KIND: Enumeration = Enumeration {
    name: "DateTimeKind",
    variants: &[("Unspecified", 0), ("Utc", 1), ("Local", 2)],
};

static DAY_OF_WEEK: Enumeration = Enumeration {
    name: "DayOfWeek",
    variants: &[
        ("Sunday", 0),
        ("Monday", 1),
        ("Tuesday", 2),
        ("Wednesday", 3),
        ("Thursday", 4),
        ("Friday", 5),
        ("Saturday", 6),
    ],
};

const ADJUST_TO_UNIVERSAL: i32 = 16;
const ASSUME_LOCAL: i32 = 32;
const ASSUME_UNIVERSAL: i32 = 64;
const ROUNDTRIP_KIND: i32 = 128;

static STYLES: Enumeration = Enumeration {
    name: "DateTimeStyles",
    variants: &[
        ("None", 0),
        ("AdjustToUniversal", ADJUST_TO_UNIVERSAL),
        ("AssumeLocal", ASSUME_LOCAL),
        ("AssumeUniversal", ASSUME_UNIVERSAL),
        ("RoundtripKind", ROUNDTRIP_KIND),
    ],
};

static SHARED: Class = Class::new(&["DateTime", "DateTimeOffset"], &[
    ("static Self Now", |call| ok(DateTime::now().in_zone(zone_for(call.owner, Zone::Local))?)),
    ("static Self UtcNow", |call| ok(DateTime::now().in_zone(zone_for(call.owner, Zone::Utc))?)),
    ("static Self MinValue", |call| Ok(earliest(call.owner))),
    ("static Self MaxValue", |call| ok(DateTime::new(MAX_TICKS, zone_for(call.owner, Zone::Unspecified))?)),
    ("static Self Parse(string s, IFormatProvider provider = null, DateTimeStyles styles = 0)", parse_any),
    ("static Self ParseExact(string s, string format, IFormatProvider provider, DateTimeStyles style = 0)", parse_exact),
    ("static bool TryParse(string s, out Self result)", try_parse),
    ("static bool TryParse(string s, IFormatProvider provider, DateTimeStyles styles, out Self result)", try_parse),
    ("static bool TryParseExact(string s, string format, IFormatProvider provider, DateTimeStyles style, out Self result)", |call| {
        let outcome = parse_exact(call);
        call.attempt(outcome, call.owner)
    }),
    ("static int Compare(Self t1, Self t2)", |call| ok(call.value(0).order(&call.value(1)))),
    ("int Year", |call| ok(this(call)?.clock().year())),
    ("int Month", |call| ok(this(call)?.clock().month())),
    ("int Day", |call| ok(this(call)?.clock().day())),
    ("int Hour", |call| ok(this(call)?.clock().hour())),
    ("int Minute", |call| ok(this(call)?.clock().minute())),
    ("int Second", |call| ok(this(call)?.clock().second())),
    ("int Millisecond", |call| ok(this(call)?.clock().nanosecond() / 1_000_000)),
    ("int DayOfYear", |call| ok(this(call)?.clock().ordinal())),
    ("DayOfWeek DayOfWeek", |call| {
        let day = this(call)?.clock().weekday().num_days_from_sunday();
        Ok(Value::Enum(&DAY_OF_WEEK, day as i32))
    }),
    ("long Ticks", |call| ok(this(call)?.ticks)),
    ("DateTime Date", |call| midnight(this(call)?)),
    ("TimeSpan TimeOfDay", |call| ok(TimeSpan(this(call)?.ticks % DAY))),
    ("Self Add(TimeSpan value)", add),
    ("Self AddTicks(long value)", |call| ok(this(call)?.plus(call.int(1))?)),
    ("Self AddMilliseconds(double value)", |call| add_units(call, MILLISECOND)),
    ("Self AddSeconds(double value)", |call| add_units(call, SECOND)),
    ("Self AddMinutes(double value)", |call| add_units(call, MINUTE)),
    ("Self AddHours(double value)", |call| add_units(call, HOUR)),
    ("Self AddDays(double value)", |call| add_units(call, DAY)),
    ("Self AddMonths(int months)", |call| ok(this(call)?.plus_months(call.int(1))?)),
    ("Self AddYears(int value)", |call| ok(this(call)?.plus_months(12 * call.int(1))?)),
    ("Self Subtract(TimeSpan value)", subtract),
    ("TimeSpan Subtract(Self value)", difference),
    ("Self ToUniversalTime()", |call| ok(this(call)?.in_zone(zone_for(call.owner, Zone::Utc))?)),
    ("Self ToLocalTime()", |call| ok(this(call)?.in_zone(zone_for(call.owner, Zone::Local))?)),
    ("string ToString(string format, IFormatProvider provider = null)", to_string),
    ("string ToString(IFormatProvider provider)", to_string),
    ("static Self op_Addition(Self d, TimeSpan t)", add),
    ("static Self op_Subtraction(Self d, TimeSpan t)", subtract),
    ("static TimeSpan op_Subtraction(Self d1, Self d2)", difference),
]).extending(&["IComparable"]).of_kind(Kind::Struct(earliest));

static DATE_TIME: Class = Class::new(
    &["DateTime"],
    &[
        ("new(long ticks, DateTimeKind kind = 0)", |call| {
            ok(DateTime::new(call.int(0), zone_at(call, 1)?)?)
        }),
        ("new(int year, int month, int day)", from_parts),
        (
            "new(int year, int month, int day, int hour, int minute, int second, DateTimeKind kind = 0)",
            from_parts,
        ),
        (
            "new(int year, int month, int day, int hour, int minute, int second, int millisecond, DateTimeKind kind = 0)",
            from_parts,
        ),
        ("static DateTime Today", |_| {
            midnight(DateTime::now().in_zone(Zone::Local)?)
        }),
        (
            "static DateTime SpecifyKind(DateTime value, DateTimeKind kind)",
            with_zone,
        ),
        ("static bool IsLeapYear(int year)", |call| {
            ok(days_in_month(call.int(0), 2)? == 29)
        }),
        ("static int DaysInMonth(int year, int month)", |call| {
            ok(days_in_month(call.int(0), call.int(1))?)
        }),
        ("DateTimeKind Kind", kind),
        ("string ToShortDateString()", |call| {
            ok(this(call)?.to_string_as("d")?)
        }),
        ("string ToLongDateString()", |call| {
            ok(this(call)?.to_string_as("D")?)
        }),
        ("string ToShortTimeString()", |call| {
            ok(this(call)?.to_string_as("t")?)
        }),
        ("string ToLongTimeString()", |call| {
            ok(this(call)?.to_string_as("T")?)
        }),
    ],
);

static DATE_TIME_OFFSET: Class = Class::new(
    &["DateTimeOffset"],
    &[
        ("new(DateTime dateTime)", |call| {
            ok(this(call)?.in_zone(Zone::Offset(0))?)
        }),
        ("new(DateTime dateTime, TimeSpan offset)", |call| {
            if this(call)?.zone != Zone::Unspecified && ticks_at(call, 1)? != 0 {
                return Err(Fault::argument(
                    "The offset does not match the kind of the date.",
                ));
            }
            with_zone(call)
        }),
        ("new(long ticks, TimeSpan offset)", |call| {
            ok(DateTime::new(call.int(0), zone_at(call, 1)?)?)
        }),
        (
            "new(int year, int month, int day, int hour, int minute, int second, TimeSpan offset)",
            from_parts,
        ),
        (
            "new(int year, int month, int day, int hour, int minute, int second, int millisecond, TimeSpan offset)",
            from_parts,
        ),
        (
            "static DateTimeOffset op_Implicit(DateTime dateTime)",
            |call| ok(this(call)?.in_zone(Zone::Offset(0))?),
        ),
        (
            "static DateTimeOffset FromUnixTimeSeconds(long seconds)",
            |call| from_unix(call, SECOND),
        ),
        (
            "static DateTimeOffset FromUnixTimeMilliseconds(long milliseconds)",
            |call| from_unix(call, MILLISECOND),
        ),
        ("long ToUnixTimeSeconds()", |call| to_unix(call, SECOND)),
        ("long ToUnixTimeMilliseconds()", |call| {
            to_unix(call, MILLISECOND)
        }),
        ("DateTime DateTime", |call| {
            ok(DateTime::new(this(call)?.ticks, Zone::Unspecified)?)
        }),
        ("DateTime UtcDateTime", |call| {
            ok(this(call)?.in_zone(Zone::Utc)?)
        }),
        ("DateTime LocalDateTime", |call| {
            ok(this(call)?.in_zone(Zone::Local)?)
        }),
        ("long UtcTicks", |call| ok(this(call)?.utc_ticks())),
        ("TimeSpan Offset", |call| {
            ok(TimeSpan(i64::from(this(call)?.zone.minutes()) * MINUTE))
        }),
        ("DateTimeOffset ToOffset(TimeSpan offset)", |call| {
            ok(this(call)?.in_zone(zone_at(call, 1)?)?)
        }),
    ],
);

fn this(call: &Call<'_>) -> Result<DateTime> {
    Ok(*call.object(0)?)
}

/// A `DateTimeOffset` has the offset zero where a `DateTime` has a kind.
fn zone_for(ty: &Type, kind: Zone) -> Zone {
    if ty.name == "DateTime" {
        kind
    } else {
        Zone::Offset(0)
    }
}

fn earliest(ty: &Type) -> Value {
    let zone = zone_for(ty, Zone::Unspecified);
    DateTime { ticks: 0, zone }.into()
}

/// Reads an offset or a `DateTimeKind`.
fn zone_at(call: &Call<'_>, position: usize) -> Result<Zone> {
    let argument = call.value(position);

    match (
        argument.as_object::<TimeSpan>().map(|offset| offset.0),
        argument,
    ) {
        (Some(ticks), _) if ticks % MINUTE != 0 => Err(Fault::argument(
            "Offset must be specified in whole minutes.",
        )),
        (Some(ticks), _) if ticks.abs() > 14 * HOUR => Err(Fault::out_of_range()),
        (Some(ticks), _) => Ok(Zone::Offset((ticks / MINUTE) as i32)),
        (None, Value::Enum(_, 1)) => Ok(Zone::Utc),
        (None, Value::Enum(_, 2)) => Ok(Zone::Local),
        (None, _) => Ok(Zone::Unspecified),
    }
}

fn kind(call: &mut Call<'_>) -> Result<Value> {
    let number = match this(call)?.zone {
        Zone::Utc => 1,
        Zone::Local => 2,
        Zone::Unspecified | Zone::Offset(_) => 0,
    };
    Ok(Value::Enum(&KIND, number))
}

fn with_zone(call: &mut Call<'_>) -> Result<Value> {
    ok(DateTime::new(this(call)?.ticks, zone_at(call, 1)?)?)
}

fn from_parts(call: &mut Call<'_>) -> Result<Value> {
    let last = call.arguments.len().saturating_sub(1);
    let milliseconds = if last == 7 {
        call.up_to(6, 999)? as i64
    } else {
        0
    };

    let parts = std::array::from_fn(|position| call.int(position));
    ok(DateTime::from_parts(
        parts,
        milliseconds * MILLISECOND,
        zone_at(call, last)?,
    )?)
}

fn midnight(moment: DateTime) -> Result<Value> {
    let zone = if moment.has_offset() {
        Zone::Unspecified
    } else {
        moment.zone
    };
    ok(DateTime::new(moment.ticks - moment.ticks % DAY, zone)?)
}

fn days_in_month(year: i64, month: i64) -> Result<u32> {
    let first = NaiveDate::from_ymd_opt(year as i32, month as u32, 1);
    let first = first.filter(|_| (1..=9999).contains(&year));
    Ok(first
        .ok_or_else(Fault::out_of_range)?
        .num_days_in_month()
        .into())
}

fn add(call: &mut Call<'_>) -> Result<Value> {
    ok(this(call)?.plus(ticks_at(call, 1)?)?)
}

fn subtract(call: &mut Call<'_>) -> Result<Value> {
    ok(this(call)?.plus(ticks_at(call, 1)?.saturating_neg())?)
}

fn difference(call: &mut Call<'_>) -> Result<Value> {
    ok(TimeSpan(
        this(call)?.utc_ticks() - call.object::<DateTime>(1)?.utc_ticks(),
    ))
}

/// .NET Framework rounds the amount to a millisecond.
fn add_units(call: &Call<'_>, unit: i64) -> Result<Value> {
    let milliseconds = (call.double(1) * (unit / MILLISECOND) as f64).round() as i64;
    ok(this(call)?.plus(milliseconds.saturating_mul(MILLISECOND))?)
}

fn from_unix(call: &Call<'_>, unit: i64) -> Result<Value> {
    let ticks = call.int(0).saturating_mul(unit).saturating_add(UNIX_EPOCH);
    ok(DateTime::new(ticks, Zone::Offset(0))?)
}

fn to_unix(call: &Call<'_>, unit: i64) -> Result<Value> {
    ok(this(call)?.utc_ticks() / unit - UNIX_EPOCH / unit)
}

fn to_string(call: &mut Call<'_>) -> Result<Value> {
    ok(this(call)?.to_string_in(&format_at(call, 1)?, is_invariant(call))?)
}

fn parse_any(call: &mut Call<'_>) -> Result<Value> {
    settle(call, parse::any_form(&call.string(0)?), call.int(2) as i32)
}

fn try_parse(call: &mut Call<'_>) -> Result<Value> {
    let outcome = parse_any(call);
    call.attempt(outcome, call.owner)
}

fn parse_exact(call: &mut Call<'_>) -> Result<Value> {
    let pieces = date_pieces(&format_at(call, 1)?, is_invariant(call))?;
    settle(
        call,
        parse::exact_form(&call.string(0)?, &pieces),
        call.int(3) as i32,
    )
}

/// Puts a date that was read into the zone that the styles call for.
fn settle(call: &Call<'_>, reading: Option<Reading>, styles: i32) -> Result<Value> {
    let written = DateTime::read(reading)?;
    let has = |style: i32| styles & style != 0;

    let zone = match written.zone {
        Zone::Unspecified if !has(ASSUME_LOCAL | ASSUME_UNIVERSAL) => Zone::Unspecified,
        _ if has(ADJUST_TO_UNIVERSAL) => Zone::Utc,
        Zone::Offset(_) if call.owner.name == "DateTimeOffset" => return ok(written),
        Zone::Utc if has(ROUNDTRIP_KIND) => Zone::Utc,
        _ => Zone::Local,
    };
    ok(written.in_zone(zone_for(call.owner, zone))?)
}
