//! The table of `string`'s members.

use super::edit::{self, SPLIT_OPTIONS, Side};
use super::search;
use crate::expression::class::{Call, Class, ok};
use crate::expression::error::{Fault, Result};
use crate::expression::library::string_comparison::Comparison;
use crate::expression::text::char_of;
use crate::expression::value::Value;

pub static CLASSES: &[&Class] = &[&STRING, &Class::enumeration(&SPLIT_OPTIONS)];

static STRING: Class = Class::new(&["string"], &[
    ("new(char c, int count)", edit::repeat),
    ("new(char[] value)", edit::from_chars),
    ("new(char[] value, int startIndex, int length)", edit::from_chars),
    ("static string Empty", |_| ok("")),
    ("static bool IsNullOrEmpty(string value)", |call| ok(!call.has(0) || call.peek(0)?.is_empty())),
    ("static bool IsNullOrWhiteSpace(string value)", |call| ok(!call.has(0) || call.text(0)?.iter().all(|unit| char_of(*unit).is_whitespace()))),
    ("static bool Equals(string a, string b, StringComparison comparisonType = 4)", equals),
    ("static bool op_Equality(string a, string b)", equals),
    ("static int Compare(string strA, string strB, StringComparison comparisonType = 0)", |call| compare(call, Comparison::of(call))),
    ("static int Compare(string strA, string strB, bool ignoreCase)", |call| compare(call, Comparison { ignores_case: call.flag(2), is_ordinal: false })),
    ("static int CompareOrdinal(string strA, string strB)", |call| compare(call, Comparison { ignores_case: false, is_ordinal: true })),
    ("static string Concat(params object[] args)", concat),
    ("static string Concat(params string[] values)", concat),
    ("static string Concat<T>(IEnumerable<T> values)", concat),
    ("static string Join(string separator, params object[] values)", join),
    ("static string Join(string separator, params string[] value)", join),
    ("static string Join<T>(string separator, IEnumerable<T> values)", join),
    ("static string Format(string format, params object[] args)", |call| ok(edit::format(call, 0)?)),
    ("static string Format(IFormatProvider provider, string format, params object[] args)", |call| ok(edit::format(call, 1)?)),
    ("int Length", |call| ok(call.peek(0)?.len())),
    ("char get_Item(int index)", |call| {
        let unit = call.peek(0)?.get(call.int(1) as usize).copied();
        unit.map(Value::char).ok_or_else(Fault::bad_index)
    }),
    ("bool Equals(string value)", equals),
    ("bool Equals(string value, StringComparison comparisonType)", equals),
    ("bool Contains(string value, StringComparison comparisonType = 4)", search::contains),
    ("bool StartsWith(string value, StringComparison comparisonType = 0)", search::starts_with),
    ("bool EndsWith(string value, StringComparison comparisonType = 0)", search::ends_with),
    ("int IndexOf(char value, int startIndex = 0)", search::index_of),
    ("int IndexOf(char value, int startIndex, int count)", search::index_of),
    ("int IndexOf(string value, StringComparison comparisonType = 0)", search::index_of),
    ("int IndexOf(string value, int startIndex, StringComparison comparisonType = 0)", search::index_of),
    ("int IndexOf(string value, int startIndex, int count, StringComparison comparisonType = 0)", search::index_of),
    ("int LastIndexOf(char value)", search::last_index_of),
    ("int LastIndexOf(char value, int startIndex)", search::last_index_of),
    ("int LastIndexOf(string value, StringComparison comparisonType = 0)", search::last_index_of),
    ("int LastIndexOf(string value, int startIndex, StringComparison comparisonType = 0)", search::last_index_of),
    ("int IndexOfAny(char[] anyOf, int startIndex = 0)", search::index_of_any),
    ("int LastIndexOfAny(char[] anyOf)", search::last_index_of_any),
    ("string Substring(int startIndex)", substring),
    ("string Substring(int startIndex, int length)", substring),
    ("string Remove(int startIndex)", edit::remove),
    ("string Remove(int startIndex, int count)", edit::remove),
    ("string Insert(int startIndex, string value)", edit::insert),
    ("string Replace(char oldChar, char newChar)", |call| ok(edit::replace(call, &call.text(0)?)?)),
    ("string Replace(string oldValue, string newValue)", |call| ok(edit::replace(call, &call.text(0)?)?)),
    ("string ToUpper(CultureInfo culture = null)", |call| ok(call.text(0)?.to_upper())),
    ("string ToUpperInvariant()", |call| ok(call.text(0)?.to_upper())),
    ("string ToLower(CultureInfo culture = null)", |call| ok(call.text(0)?.to_lower())),
    ("string ToLowerInvariant()", |call| ok(call.text(0)?.to_lower())),
    ("string Trim(params char[] trimChars)", |call| edit::trim(call, &[Side::Start, Side::End])),
    ("string TrimStart(params char[] trimChars)", |call| edit::trim(call, &[Side::Start])),
    ("string TrimEnd(params char[] trimChars)", |call| edit::trim(call, &[Side::End])),
    ("string PadLeft(int totalWidth, char paddingChar = ' ')", |call| edit::pad(call, Side::Start)),
    ("string PadRight(int totalWidth, char paddingChar = ' ')", |call| edit::pad(call, Side::End)),
    ("string[] Split(params char[] separator)", edit::split),
    ("string[] Split(char[] separator, StringSplitOptions options)", edit::split),
    ("string[] Split(char[] separator, int count, StringSplitOptions options = 0)", edit::split),
    ("string[] Split(string[] separator, StringSplitOptions options)", edit::split),
    ("string[] Split(string[] separator, int count, StringSplitOptions options)", edit::split),
    ("string[] Split(char separator, StringSplitOptions options)", edit::split),
    ("string[] Split(string separator, StringSplitOptions options = 0)", edit::split),
    ("char[] ToCharArray()", |call| call.collect(call.items(0)?)),
    ("string ToString(IFormatProvider provider)", |call| Ok(call.value(0))),
]).extending(&["IEnumerable<char>", "IComparable"]);

fn equals(call: &mut Call<'_>) -> Result<Value> {
    ok(Comparison::of(call).equals(&call.value(0), &call.value(1), call.budget)?)
}

fn compare(call: &Call<'_>, comparison: Comparison) -> Result<Value> {
    let (left, right) = (call.value(0), call.value(1));
    ok(comparison.order(&left, &right, call.budget)?)
}

fn join(call: &mut Call<'_>) -> Result<Value> {
    let separator = call.value(0).to_text(call.budget)?;
    ok(edit::join(&call.items(1)?, &separator, call.budget)?)
}

fn concat(call: &mut Call<'_>) -> Result<Value> {
    ok(edit::join(&call.items(0)?, &[], call.budget)?)
}

fn substring(call: &mut Call<'_>) -> Result<Value> {
    ok(call.span(1, &call.peek(0)?)?)
}
