//! The members of the numeric types, and how a number is read from text.

use rust_decimal::Decimal;

use super::culture::formatted;
use crate::expression::class::{Call, Class, Kind, ok};
use crate::expression::error::{Fault, Result};
use crate::expression::number::{Number, Numeric};
use crate::expression::types::Type;
use crate::expression::value::{Enumeration, Value};

pub static CLASSES: &[&Class] = &[
    &NUMBER,
    &BINARY_FRACTION,
    &DECIMAL,
    &Class::enumeration(&STYLES),
];

const ALLOW_POINT: i32 = 32;
const ALLOW_THOUSANDS: i32 = 64;
const ALLOW_EXPONENT: i32 = 128;
const ALLOW_HEX: i32 = 512;

static STYLES: Enumeration = Enumeration {
    name: "NumberStyles",
    variants: &[
        ("Integer", 7),
        ("AllowDecimalPoint", ALLOW_POINT),
        ("AllowThousands", ALLOW_THOUSANDS),
        ("Number", 111),
        ("AllowExponent", ALLOW_EXPONENT),
        ("Float", 167),
        ("Any", 511),
        ("AllowHexSpecifier", ALLOW_HEX),
        ("HexNumber", 515),
    ],
};

static NUMBER: Class = Class::new(
    &["sbyte", "byte", "short", "ushort", "int", "uint", "long", "ulong", "float", "double", "decimal"],
    &[
    ("static Self MinValue", |call| ok(bounds(call.owner).0)),
    ("static Self MaxValue", |call| ok(bounds(call.owner).1)),
    ("static Self Parse(string s, IFormatProvider provider = null)", parse),
    ("static Self Parse(string s, NumberStyles style, IFormatProvider provider = null)", parse),
    ("static bool TryParse(string s, out Self result)", try_parse),
    ("static bool TryParse(string s, NumberStyles style, IFormatProvider provider, out Self result)", try_parse),
    ("string ToString(string format, IFormatProvider provider = null)", formatted),
    ("string ToString(IFormatProvider provider)", formatted),
    ("bool Equals(Self obj)", |call| ok(call.value(0).order(&call.value(1)).is_eq())),
    ("int CompareTo(Self value)", |call| ok(call.value(0).order(&call.value(1)))),
]).extending(&["IComparable"]).of_kind(Kind::Struct(|ty| {
    Number::int(0).cast(numeric_of(ty)).ok().into()
}));

static BINARY_FRACTION: Class = Class::new(
    &["float", "double"],
    &[
        ("static Self NaN", |call| constant(call, f64::NAN)),
        ("static Self PositiveInfinity", |call| {
            constant(call, f64::INFINITY)
        }),
        ("static Self NegativeInfinity", |call| {
            constant(call, f64::NEG_INFINITY)
        }),
        ("static bool IsNaN(Self d)", |call| {
            ok(call.double(0).is_nan())
        }),
        ("static bool IsInfinity(Self d)", |call| {
            ok(call.double(0).is_infinite())
        }),
    ],
);

static DECIMAL: Class = Class::new(
    &["decimal"],
    &[
        ("static decimal Zero", |_| {
            ok(Number::Decimal(Decimal::ZERO))
        }),
        ("static decimal One", |_| ok(Number::Decimal(Decimal::ONE))),
        ("static double ToDouble(decimal d)", |call| {
            ok(call.double(0))
        }),
        ("static int ToInt32(decimal d)", |call| {
            ok(call.number(0).cast(Numeric::Int)?)
        }),
    ],
);

pub fn numeric_of(ty: &Type) -> Numeric {
    Numeric::named(ty.underlying().name).unwrap_or(Numeric::Int)
}

fn constant(call: &Call<'_>, double: f64) -> Result<Value> {
    ok(Number::Double(double).cast(numeric_of(call.owner))?)
}

fn bounds(ty: &Type) -> (Number, Number) {
    let numeric = numeric_of(ty);

    match (numeric, numeric.range()) {
        (_, Some(range)) => (numeric.wrap(*range.start()), numeric.wrap(*range.end())),
        (Numeric::Float, None) => (Number::Float(f32::MIN), Number::Float(f32::MAX)),
        (Numeric::Double, None) => (Number::Double(f64::MIN), Number::Double(f64::MAX)),
        (_, None) => (Number::Decimal(Decimal::MIN), Number::Decimal(Decimal::MAX)),
    }
}

fn parse(call: &mut Call<'_>) -> Result<Value> {
    let (text, numeric) = (call.string(0)?, numeric_of(call.owner));

    ok(match call.value(1) {
        Value::Enum(_, style) if style & ALLOW_HEX != 0 => parse_radix(text.trim(), 16, numeric)?,
        Value::Enum(_, style) => parse_styled(&text, numeric, style)?,
        _ => parse_number(&text, numeric)?,
    })
}

fn try_parse(call: &mut Call<'_>) -> Result<Value> {
    let outcome = parse(call);
    call.attempt(outcome, call.owner)
}

pub fn parse_number(text: &str, numeric: Numeric) -> Result<Number> {
    let style = match numeric {
        Numeric::Float | Numeric::Double => ALLOW_POINT | ALLOW_THOUSANDS | ALLOW_EXPONENT,
        Numeric::Decimal => ALLOW_POINT | ALLOW_THOUSANDS,
        _ => 0,
    };
    parse_styled(text, numeric, style)
}

fn parse_styled(text: &str, numeric: Numeric, style: i32) -> Result<Number> {
    let text = text.trim_ascii();
    let is_binary = matches!(numeric, Numeric::Float | Numeric::Double);
    let is_special = is_binary && matches!(text, "NaN" | "Infinity" | "-Infinity");

    let is_allowed = |next: char| match next {
        '.' => style & ALLOW_POINT != 0,
        ',' => style & ALLOW_THOUSANDS != 0 && !text.starts_with(','),
        'e' | 'E' => style & ALLOW_EXPONENT != 0,
        _ => matches!(next, '0'..='9' | '+' | '-'),
    };
    let has_late_comma = text
        .split_once('.')
        .is_some_and(|(_, rest)| rest.contains(','));
    if !is_special && (has_late_comma || !text.chars().all(is_allowed)) {
        return Err(Fault::bad_input());
    }

    let text = text.replace(',', "");
    let double: f64 = text.parse().map_err(|_| Fault::bad_input())?;
    if is_binary {
        let number = Number::Double(double).cast(numeric)?;
        return (is_special || number.double().is_finite())
            .then_some(number)
            .ok_or_else(Fault::overflow);
    }

    let decimal = parse_decimal(&text).ok_or_else(Fault::overflow)?;
    if numeric != Numeric::Decimal && !decimal.is_integer() {
        return Err(Fault::overflow());
    }
    Number::Decimal(decimal).convert(numeric)
}

/// The parser of decimals recurses for each digit, so it is given only those that can count.
fn parse_decimal(text: &str) -> Option<Decimal> {
    const MAX_LENGTH: usize = 64;

    let sign = if text.starts_with('-') { "-" } else { "" };
    let digits = text.trim_start_matches(['+', '-']).trim_start_matches('0');

    if digits.contains(['e', 'E']) {
        let is_short = digits.len() <= MAX_LENGTH;
        return is_short.then(|| Decimal::from_scientific(&format!("{sign}0{digits}")).ok())?;
    }
    format!("{sign}0{digits:.MAX_LENGTH$}").parse().ok()
}

/// The digits are the number's bits, so those of a signed type can make it negative.
pub fn parse_radix(digits: &str, radix: u32, numeric: Numeric) -> Result<Number> {
    if numeric.range().is_none() {
        return Err(Fault::argument(
            "Only whole numbers can be read in another base.",
        ));
    }
    if digits.is_empty() || !digits.chars().all(|digit| digit.is_digit(radix)) {
        return Err(Fault::bad_input());
    }

    let bits = i128::from_str_radix(digits, radix)
        .ok()
        .filter(|bits| bits >> numeric.bits() == 0);
    Ok(numeric.wrap(bits.ok_or_else(Fault::overflow)?))
}
