//! Makes new strings out of old ones.

use std::collections::BTreeSet;

use super::search::{begins_with, find, units_at};
use crate::expression::budget::Budget;
use crate::expression::class::{Call, ok};
use crate::expression::error::{Fault, Result};
use crate::expression::format::composite;
use crate::expression::text::{Text, char_of};
use crate::expression::value::{Enumeration, Value};

pub static SPLIT_OPTIONS: Enumeration = Enumeration {
    name: "StringSplitOptions",
    variants: &[("None", 0), ("RemoveEmptyEntries", 1)],
};

#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    Start,
    End,
}

pub fn repeat(call: &mut Call<'_>) -> Result<Value> {
    let count = call.count(1)?;
    call.budget.allocate(2 * count)?;
    ok(Text::from(vec![call.int(0) as u16; count]))
}

pub fn from_chars(call: &mut Call<'_>) -> Result<Value> {
    ok(call.span(1, &units_at(call, 0)?)?)
}

pub fn join(items: &[Value], separator: &[u16], budget: &Budget) -> Result<Text> {
    let mut joined = Vec::new();

    for (index, item) in items.iter().enumerate() {
        let text = item.to_text(budget)?;
        budget.allocate(2 * (separator.len() + text.len()))?;

        if index > 0 {
            joined.extend_from_slice(separator);
        }
        joined.extend_from_slice(&text);
    }
    Ok(joined.into())
}

/// The arguments follow the format string, which is at this position.
pub fn format(call: &Call<'_>, position: usize) -> Result<Text> {
    // A lone null is taken for the array, though the code means an argument by it.
    let arguments = match call.value(position + 1) {
        Value::Null => vec![Value::Null],
        array => array.items(call.budget)?,
    };
    composite(&call.text(position)?, &arguments, call.budget)
}

pub fn remove(call: &mut Call<'_>) -> Result<Value> {
    let text = call.text(0)?;
    let (removed, start) = (call.span(1, &text)?.len(), call.count(1)?);

    if start == text.len() && !call.has(2) {
        return Err(Fault::out_of_range());
    }
    ok(Text::from(
        [&text[..start], &text[start + removed..]].concat(),
    ))
}

pub fn insert(call: &mut Call<'_>) -> Result<Value> {
    let (text, inserted) = (call.text(0)?, call.text(2)?);
    let (before, after) = text.split_at(call.up_to(1, text.len())?);
    ok(Text::from([before, &inserted, after].concat()))
}

/// Replaces the call's second argument with its third.
pub fn replace(call: &Call<'_>, mut rest: &[u16]) -> Result<Text> {
    let (old, new) = (call.text(1)?, call.value(2).to_text(call.budget)?);
    if old.is_empty() {
        return Err(Fault::argument("String cannot be of zero length."));
    }

    let mut replaced = Vec::new();
    while let Some(position) = find(rest, &old, call.budget)? {
        call.budget.allocate(2 * new.len())?;
        replaced.extend_from_slice(&rest[..position]);
        replaced.extend_from_slice(&new);
        rest = &rest[position + old.len()..];
    }

    replaced.extend_from_slice(rest);
    Ok(replaced.into())
}

pub fn trim(call: &Call<'_>, sides: &[Side]) -> Result<Value> {
    let unwanted: BTreeSet<u16> = units_at(call, 1)?.into_iter().collect();
    let is_unwanted = |unit: &&u16| {
        unwanted.contains(unit) || (unwanted.is_empty() && char_of(**unit).is_whitespace())
    };

    let text = call.text(0)?;
    let mut kept = &*text;
    for side in sides {
        kept = match side {
            Side::Start => &kept[kept.iter().take_while(is_unwanted).count()..],
            Side::End => &kept[..kept.len() - kept.iter().rev().take_while(is_unwanted).count()],
        };
    }
    ok(kept)
}

pub fn pad(call: &Call<'_>, side: Side) -> Result<Value> {
    let text = call.text(0)?;
    let missing = call.count(1)?.saturating_sub(text.len());
    call.budget.allocate(2 * missing)?;

    let padding = vec![call.int(2) as u16; missing];
    ok(Text::from(match side {
        Side::Start => [&padding, &*text].concat(),
        Side::End => [&*text, &padding].concat(),
    }))
}

/// None at all stands for white space.
fn separators(call: &Call<'_>) -> Result<Vec<Text>> {
    let values = match call.value(1) {
        Value::Object(_) => call.items(1)?,
        single => vec![single],
    };

    let mut separators = Vec::new();
    for value in values.iter().filter(|value| !value.is_null()) {
        separators.push(value.to_text(call.budget)?);
    }
    Ok(separators)
}

/// How long the separator is that the text begins with. It is zero if there is none.
fn separator_length(call: &Call<'_>, text: &[u16], separators: &[Text]) -> Result<usize> {
    if separators.is_empty() {
        return Ok(text
            .first()
            .is_some_and(|unit| char_of(*unit).is_whitespace())
            .into());
    }

    for separator in separators.iter().filter(|separator| !separator.is_empty()) {
        if begins_with(text, separator, call.budget)? {
            return Ok(separator.len());
        }
    }
    Ok(0)
}

pub fn split(call: &mut Call<'_>) -> Result<Value> {
    let (text, separators) = (call.text(0)?, separators(call)?);
    call.budget
        .scan(4 * text.len().saturating_mul(separators.len()))?;

    let keeps_empty = !matches!(call.arguments.last(), Some(Value::Enum(_, 1)));
    let most = match call.value(2) {
        Value::Number(_) => call.count(2)?,
        _ => usize::MAX,
    };

    let mut parts = Vec::new();
    let (mut start, mut position) = (0, 0);
    while position < text.len() && most > 1 {
        let length = separator_length(call, &text[position..], &separators)?;
        if length == 0 {
            position += 1;
            continue;
        }

        if keeps_empty || position > start {
            if parts.len() + 1 == most {
                break;
            }
            call.budget.step(1)?;
            parts.push(&text[start..position]);
        }
        position += length;
        start = position;
    }

    if most > 0 && (keeps_empty || start < text.len()) {
        parts.push(&text[start..]);
    }
    call.heap.strings(parts)
}
