//! `char`.

use super::convert::parse_as;
use crate::expression::class::{Call, Class, Kind, ok};
use crate::expression::error::{Fault, Result};
use crate::expression::text::{char_of, lower, upper};
use crate::expression::value::Value;

pub static CLASSES: &[&Class] = &[&CHAR];

static CHAR: Class = Class::new(
    &["char"],
    &[
        ("static char MinValue", |_| Ok(Value::char(0))),
        ("static char MaxValue", |_| Ok(Value::char(u16::MAX))),
        ("static char Parse(string s)", |call| {
            parse_as(&call.string(0)?, call.owner)
        }),
        ("static bool IsDigit(char c)", |call| {
            test(call, |c| c.is_ascii_digit())
        }),
        ("static bool IsDigit(string s, int index)", |call| {
            test(call, |c| c.is_ascii_digit())
        }),
        ("static bool IsLetter(char c)", |call| {
            test(call, char::is_alphabetic)
        }),
        ("static bool IsLetter(string s, int index)", |call| {
            test(call, char::is_alphabetic)
        }),
        ("static bool IsNumber(char c)", |call| {
            test(call, char::is_numeric)
        }),
        ("static bool IsLetterOrDigit(char c)", |call| {
            test(call, |c| c.is_alphabetic() || c.is_ascii_digit())
        }),
        ("static bool IsWhiteSpace(char c)", |call| {
            test(call, char::is_whitespace)
        }),
        ("static bool IsUpper(char c)", |call| {
            test(call, char::is_uppercase)
        }),
        ("static bool IsLower(char c)", |call| {
            test(call, char::is_lowercase)
        }),
        ("static bool IsControl(char c)", |call| {
            test(call, char::is_control)
        }),
        ("static bool IsPunctuation(char c)", |call| {
            test(call, |c| c.is_ascii_punctuation() && !is_symbol(c))
        }),
        ("static bool IsSymbol(char c)", |call| test(call, is_symbol)),
        ("static bool IsSurrogate(char c)", |call| {
            ok((0xD800..0xE000).contains(&call.int(0)))
        }),
        ("static char ToUpper(char c)", |call| map(call, upper)),
        ("static char ToUpperInvariant(char c)", |call| {
            map(call, upper)
        }),
        ("static char ToLower(char c)", |call| map(call, lower)),
        ("static char ToLowerInvariant(char c)", |call| {
            map(call, lower)
        }),
        ("static double GetNumericValue(char c)", |call| {
            ok(char_of(call.int(0) as u16)
                .to_digit(10)
                .map_or(-1.0, f64::from))
        }),
        ("static string ToString(char c)", |call| ok(call.text(0)?)),
        ("int CompareTo(char value)", |call| {
            ok((call.int(0) - call.int(1)) as i32)
        }),
    ],
)
.extending(&["IComparable"])
.of_kind(Kind::Struct(|_| Value::char(0)));

fn is_symbol(c: char) -> bool {
    "$+<=>^`|~".contains(c)
}

fn test(call: &Call<'_>, is_of_kind: fn(char) -> bool) -> Result<Value> {
    let text = call.peek(0)?;
    let unit = text.get(call.count(1)?).ok_or_else(Fault::out_of_range)?;
    ok(is_of_kind(char_of(*unit)))
}

fn map(call: &Call<'_>, change: fn(u16) -> u16) -> Result<Value> {
    Ok(Value::char(change(call.int(0) as u16)))
}
