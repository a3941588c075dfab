//! `Regex` and `RegexOptions`.

use std::rc::Rc;

use super::compile::Regex;
use super::matches::{Found, Matches};
use super::parse::{EXPLICIT_CAPTURE, IGNORE_CASE, IGNORE_WHITESPACE, MULTILINE, SINGLELINE};
use super::replacement::Replacement;
use super::scanner::Scanner;
use crate::expression::class::{Call, Class, ok};
use crate::expression::error::{Fault, Result};
use crate::expression::library::output::Output;
use crate::expression::text::{Text, char_of};
use crate::expression::value::{Enumeration, Value};

pub static OPTIONS: Enumeration = Enumeration {
    name: "RegexOptions",
    variants: &[
        ("None", 0),
        ("IgnoreCase", IGNORE_CASE),
        ("Multiline", MULTILINE),
        ("ExplicitCapture", EXPLICIT_CAPTURE),
        ("Compiled", 8),
        ("Singleline", SINGLELINE),
        ("IgnorePatternWhitespace", IGNORE_WHITESPACE),
        ("CultureInvariant", 512),
    ],
};

/// A timeout is ignored, since the budget bounds every search.
pub static REGEX: Class = Class::new(
    &["Regex"],
    &[
        ("new(string pattern)", construct),
        ("new(string pattern, RegexOptions options)", construct),
        (
            "new(string pattern, RegexOptions options, TimeSpan matchTimeout)",
            construct,
        ),
        (
            "static bool IsMatch(string input, string pattern)",
            is_match,
        ),
        (
            "static bool IsMatch(string input, string pattern, RegexOptions options)",
            is_match,
        ),
        (
            "static bool IsMatch(string input, string pattern, RegexOptions options, TimeSpan matchTimeout)",
            is_match,
        ),
        ("bool IsMatch(string input)", is_match),
        ("bool IsMatch(string input, int startat)", is_match),
        ("static Match Match(string input, string pattern)", first),
        (
            "static Match Match(string input, string pattern, RegexOptions options)",
            first,
        ),
        (
            "static Match Match(string input, string pattern, RegexOptions options, TimeSpan matchTimeout)",
            first,
        ),
        ("Match Match(string input)", first),
        ("Match Match(string input, int startat)", first),
        (
            "static MatchCollection Matches(string input, string pattern)",
            matches,
        ),
        (
            "static MatchCollection Matches(string input, string pattern, RegexOptions options)",
            matches,
        ),
        (
            "static MatchCollection Matches(string input, string pattern, RegexOptions options, TimeSpan matchTimeout)",
            matches,
        ),
        ("MatchCollection Matches(string input)", matches),
        (
            "MatchCollection Matches(string input, int startat)",
            matches,
        ),
        (
            "static string Replace(string input, string pattern, string replacement)",
            replace,
        ),
        (
            "static string Replace(string input, string pattern, string replacement, RegexOptions options)",
            replace,
        ),
        (
            "static string Replace(string input, string pattern, string replacement, RegexOptions options, TimeSpan matchTimeout)",
            replace,
        ),
        ("string Replace(string input, string replacement)", replace),
        (
            "string Replace(string input, string replacement, int count)",
            replace,
        ),
        (
            "static string Replace(string input, string pattern, Func<Match, string> evaluator)",
            replace,
        ),
        (
            "static string Replace(string input, string pattern, Func<Match, string> evaluator, RegexOptions options)",
            replace,
        ),
        (
            "static string Replace(string input, string pattern, Func<Match, string> evaluator, RegexOptions options, TimeSpan matchTimeout)",
            replace,
        ),
        (
            "string Replace(string input, Func<Match, string> evaluator)",
            replace,
        ),
        (
            "string Replace(string input, Func<Match, string> evaluator, int count)",
            replace,
        ),
        ("static string[] Split(string input, string pattern)", split),
        (
            "static string[] Split(string input, string pattern, RegexOptions options)",
            split,
        ),
        (
            "static string[] Split(string input, string pattern, RegexOptions options, TimeSpan matchTimeout)",
            split,
        ),
        ("string[] Split(string input)", split),
        ("string[] Split(string input, int count)", split),
        ("static string Escape(string str)", escape),
        ("static string Unescape(string str)", unescape),
        ("RegexOptions Options", |call| {
            Ok(Value::Enum(&OPTIONS, call.object::<Regex>(0)?.options))
        }),
        ("string[] GetGroupNames()", |call| {
            call.heap
                .strings(call.object::<Regex>(0)?.groups.iter().map(String::as_str))
        }),
    ],
);

fn compile(call: &Call<'_>, pattern: usize) -> Result<Rc<Regex>> {
    let options = call.arguments.iter().find_map(|argument| match argument {
        Value::Enum(_, options) => Some(*options),
        _ => None,
    });
    Ok(Rc::new(Regex::new(
        call.peek(pattern)?,
        options.unwrap_or(0),
        call.budget,
    )?))
}

fn construct(call: &mut Call<'_>) -> Result<Value> {
    ok(compile(call, 0)?)
}

/// The first two arguments are a `Regex` and the input, or else the input and a pattern.
fn operands(call: &Call<'_>) -> Result<(Rc<Regex>, Text)> {
    match call.value(0).as_object::<Regex>() {
        Some(regex) => Ok((regex, call.peek(1)?)),
        None => Ok((compile(call, 1)?, call.peek(0)?)),
    }
}

/// The `startat` or `count` that an overload ends with.
fn last_int(call: &Call<'_>) -> Option<i128> {
    match call.arguments.last() {
        Some(Value::Number(number)) => Some(number.whole()),
        _ => None,
    }
}

fn search(call: &Call<'_>) -> Result<Rc<Found>> {
    let (regex, text) = operands(call)?;
    let from = last_int(call).map_or(Ok(0), |_| call.up_to(2, text.len()))?;
    Found::search(regex, text, from, call.budget)
}

/// This match and those after it, up to the limit.
fn onward(call: &Call<'_>, mut found: Rc<Found>, limit: usize) -> Result<Vec<Rc<Found>>> {
    let mut all = Vec::new();

    while found.span(0).is_some() && all.len() < limit {
        all.push(found.clone());
        if all.len() < limit {
            found = found.next(call.budget)?;
        }
    }
    Ok(all)
}

fn is_match(call: &mut Call<'_>) -> Result<Value> {
    ok(search(call)?.span(0).is_some())
}

fn first(call: &mut Call<'_>) -> Result<Value> {
    ok(search(call)?.group(0))
}

fn matches(call: &mut Call<'_>) -> Result<Value> {
    ok(Matches(onward(call, search(call)?, usize::MAX)?))
}

fn replace(call: &mut Call<'_>) -> Result<Value> {
    let (regex, text) = operands(call)?;
    let limit = match last_int(call) {
        None | Some(-1) => usize::MAX,
        Some(_) => call.count(3)?,
    };

    let replacement = match call.value(2) {
        Value::Null => return Err(Fault::null_argument()),
        Value::String(replacement) => {
            call.budget.step(replacement.len() / 4)?;
            Some(Replacement::parse(&replacement, &regex))
        }
        _ => None,
    };

    let mut out = Output::new(call.budget);
    let mut end = 0;
    for found in onward(
        call,
        Found::search(regex, text.clone(), 0, call.budget)?,
        limit,
    )? {
        let span = found.span(0).unwrap_or_default();
        out.write_units(text.get(end..span.start).unwrap_or_default())?;
        end = span.end;

        match &replacement {
            Some(replacement) => replacement.write(&found, &mut out)?,
            None => out.write_units(&call.apply(2, &found.group(0))?.to_text(call.budget)?)?,
        }
    }

    out.write_units(&text[end..])?;
    ok(out.finish())
}

/// What the groups capture is put between the parts.
fn split(call: &mut Call<'_>) -> Result<Value> {
    let (regex, text) = operands(call)?;
    let limit = match last_int(call) {
        None | Some(0) => usize::MAX,
        Some(_) => call.count(2)? - 1,
    };

    let mut spans = Vec::new();
    let mut end = 0;
    for found in onward(
        call,
        Found::search(regex, text.clone(), 0, call.budget)?,
        limit,
    )? {
        let span = found.span(0).unwrap_or_default();
        spans.push(end..span.start);
        spans.extend(found.spans.iter().skip(1).flatten().cloned());
        end = span.end;
    }

    spans.push(end..text.len());
    call.heap
        .strings(spans.into_iter().filter_map(|span| text.get(span)))
}

fn escape(call: &mut Call<'_>) -> Result<Value> {
    let mut out = Output::new(call.budget);

    out.write_escaped(&call.text(0)?, |unit| match char_of(unit) {
        '\t' => Some(r"\t".into()),
        '\n' => Some(r"\n".into()),
        '\x0C' => Some(r"\f".into()),
        '\r' => Some(r"\r".into()),
        other => r"\*+?|{[()^$.# "
            .contains(other)
            .then(|| format!("\\{other}")),
    })?;
    ok(out.finish())
}

fn unescape(call: &mut Call<'_>) -> Result<Value> {
    let text = call.text(0)?;
    let mut scanner = Scanner { rest: &text };

    let mut units = Vec::new();
    while let Some(unit) = scanner.take() {
        units.push(if char_of(unit) == '\\' {
            scanner.escaped()?
        } else {
            unit
        });
    }
    ok(Text::from(units))
}
