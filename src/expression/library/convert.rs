//! `Convert`.

use base64::Engine;
use base64::alphabet::STANDARD;
use base64::engine::{GeneralPurpose, GeneralPurposeConfig};

use super::date::DateTime;
use super::guid::Guid;
use super::numbers::{numeric_of, parse_number, parse_radix};
use crate::expression::budget::Budget;
use crate::expression::class::{Call, Class, ok};
use crate::expression::error::{Fault, Result};
use crate::expression::number::{Number, Numeric};
use crate::expression::types::Type;
use crate::expression::value::Value;

pub static CLASSES: &[&Class] = &[&CONVERT];

static CONVERT: Class = Class::new(
    &["Convert"],
    &[
        (
            "static bool ToBoolean(object value, IFormatProvider provider = null)",
            convert,
        ),
        (
            "static char ToChar(object value, IFormatProvider provider = null)",
            convert,
        ),
        (
            "static sbyte ToSByte(object value, IFormatProvider provider = null)",
            convert,
        ),
        (
            "static byte ToByte(object value, IFormatProvider provider = null)",
            convert,
        ),
        (
            "static short ToInt16(object value, IFormatProvider provider = null)",
            convert,
        ),
        (
            "static ushort ToUInt16(object value, IFormatProvider provider = null)",
            convert,
        ),
        (
            "static int ToInt32(object value, IFormatProvider provider = null)",
            convert,
        ),
        (
            "static uint ToUInt32(object value, IFormatProvider provider = null)",
            convert,
        ),
        (
            "static long ToInt64(object value, IFormatProvider provider = null)",
            convert,
        ),
        (
            "static ulong ToUInt64(object value, IFormatProvider provider = null)",
            convert,
        ),
        (
            "static float ToSingle(object value, IFormatProvider provider = null)",
            convert,
        ),
        (
            "static double ToDouble(object value, IFormatProvider provider = null)",
            convert,
        ),
        (
            "static decimal ToDecimal(object value, IFormatProvider provider = null)",
            convert,
        ),
        (
            "static DateTime ToDateTime(object value, IFormatProvider provider = null)",
            convert,
        ),
        (
            "static string ToString(object value, IFormatProvider provider = null)",
            |call| ok(call.value(0).to_text(call.budget)?),
        ),
        ("static string ToString(string value)", |call| {
            Ok(call.value(0))
        }),
        ("static byte ToByte(string value, int fromBase)", from_base),
        (
            "static short ToInt16(string value, int fromBase)",
            from_base,
        ),
        (
            "static ushort ToUInt16(string value, int fromBase)",
            from_base,
        ),
        ("static int ToInt32(string value, int fromBase)", from_base),
        (
            "static uint ToUInt32(string value, int fromBase)",
            from_base,
        ),
        ("static long ToInt64(string value, int fromBase)", from_base),
        (
            "static ulong ToUInt64(string value, int fromBase)",
            from_base,
        ),
        ("static string ToString(int value, int toBase)", to_base),
        ("static string ToString(long value, int toBase)", to_base),
        ("static string ToBase64String(byte[] inArray)", to_base64),
        (
            "static string ToBase64String(byte[] inArray, int offset, int length)",
            to_base64,
        ),
        ("static byte[] FromBase64String(string s)", from_base64),
    ],
);

/// .NET does not mind what the unused bits of the last character are.
const BASE64: GeneralPurpose = GeneralPurpose::new(
    &STANDARD,
    GeneralPurposeConfig::new().with_decode_allow_trailing_bits(true),
);

/// What `Convert.ChangeType` gives, among strings, flags, numbers, dates and GUIDs.
pub fn change_type(value: &Value, to: &Type, budget: &Budget) -> Result<Value> {
    let to = to.underlying();
    let is_fraction = |numeric: Numeric| numeric.range().is_none();

    match (value, Numeric::named(to.name)) {
        _ if value.type_of() == *to || *to == Type::OBJECT => Ok(value.clone()),
        (Value::Null, _) if *to == Type::STRING => Ok(Value::Null),
        _ if *to == Type::STRING => ok(value.to_text(budget)?),
        (Value::String(text), _) => {
            budget.scan(4 * text.len())?;
            parse_as(&text.to_string(), to)
        }
        (Value::Bool(flag), Some(numeric)) => ok(Number::int((*flag).into()).cast(numeric)?),
        (Value::Number(Number::Whole(Numeric::Char, _)), Some(numeric)) if is_fraction(numeric) => {
            Err(Fault::invalid_cast())
        }
        (_, numeric) => match (value.as_number(), numeric) {
            (Some(number), Some(numeric)) => ok(number.convert(numeric)?),
            (Some(number), None) if *to == Type::BOOL => ok(number.double() != 0.0),
            _ => Err(Fault::invalid_cast()),
        },
    }
}

pub fn parse_as(text: &str, ty: &Type) -> Result<Value> {
    match (ty.name, Numeric::named(ty.name)) {
        ("bool", _) if text.trim().eq_ignore_ascii_case("true") => ok(true),
        ("bool", _) if text.trim().eq_ignore_ascii_case("false") => ok(false),
        ("bool", _) => Err(Fault::format(
            "String was not recognized as a valid Boolean.",
        )),
        ("char", _) => match text.encode_utf16().take(2).collect::<Vec<_>>()[..] {
            [only] => Ok(Value::char(only)),
            _ => Err(Fault::format("String must be exactly one character long.")),
        },
        ("DateTime", _) => ok(DateTime::parse(text)?),
        ("Guid", _) => ok(Guid::parse(text)?),
        (_, Some(numeric)) => ok(parse_number(text, numeric)?),
        (_, None) => Err(Fault::invalid_cast()),
    }
}

fn convert(call: &mut Call<'_>) -> Result<Value> {
    let value = call.value(0);

    match value.type_of().name {
        "null" => Ok(call.default_result()),
        // Json.NET's values are convertible too. The text of one says what it holds.
        "JValue" => {
            let text = call.string(0)?;
            match (
                parse_as(&text, call.result),
                parse_number(&text, Numeric::Double),
            ) {
                (Err(_), Ok(number)) => change_type(&number.into(), call.result, call.budget),
                (outcome, _) => outcome,
            }
        }
        _ => change_type(&value, call.result, call.budget),
    }
}

fn invalid_base() -> Fault {
    Fault::argument("Invalid Base.")
}

fn from_base(call: &mut Call<'_>) -> Result<Value> {
    if !call.has(0) {
        return Ok(call.default_result());
    }
    let (text, numeric) = (call.string(0)?, numeric_of(call.result));
    let hexadecimal = text.strip_prefix("0x").or(text.strip_prefix("0X"));

    ok(match call.int(1) {
        10 => parse_number(&text, numeric)?,
        16 => parse_radix(hexadecimal.unwrap_or(&text), 16, numeric)?,
        radix @ (2 | 8) => parse_radix(&text, radix as u32, numeric)?,
        _ => return Err(invalid_base()),
    })
}

fn to_base(call: &mut Call<'_>) -> Result<Value> {
    let number = call.number(0);
    let bits = number.whole() & ((1 << number.numeric().bits()) - 1);

    ok(match call.int(1) {
        2 => format!("{bits:b}"),
        8 => format!("{bits:o}"),
        10 => number.whole().to_string(),
        16 => format!("{bits:x}"),
        _ => return Err(invalid_base()),
    })
}

fn to_base64(call: &mut Call<'_>) -> Result<Value> {
    let bytes = call.bytes(0)?;
    call.budget.allocate(bytes.len())?;
    ok(BASE64.encode(call.span(1, &bytes)?))
}

fn from_base64(call: &mut Call<'_>) -> Result<Value> {
    let mut text = call.string(0)?;
    text.retain(|next| !matches!(next, ' ' | '\t' | '\r' | '\n'));

    let bytes = BASE64.decode(text);
    ok(bytes.map_err(|_| Fault::format("The input is not a valid Base-64 string."))?)
}
