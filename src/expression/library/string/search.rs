//! Finds one string in another.

use std::collections::BTreeSet;

use crate::expression::budget::Budget;
use crate::expression::class::{Call, ok};
use crate::expression::error::Result;
use crate::expression::library::string_comparison::Comparison;
use crate::expression::text::Text;
use crate::expression::value::Value;

/// It pays for the units that match, which a plain search may read over and over.
pub fn begins_with(text: &[u16], wanted: &[u16], budget: &Budget) -> Result<bool> {
    let matching = text
        .iter()
        .zip(wanted)
        .take_while(|(own, other)| own == other)
        .count();
    budget.scan(8 * matching)?;
    Ok(matching == wanted.len())
}

fn first_match(
    text: &[u16],
    wanted: &[u16],
    positions: impl Iterator<Item = usize>,
    budget: &Budget,
) -> Result<Option<usize>> {
    for position in positions {
        if begins_with(&text[position..], wanted, budget)? {
            return Ok(Some(position));
        }
    }
    Ok(None)
}

pub fn find(text: &[u16], wanted: &[u16], budget: &Budget) -> Result<Option<usize>> {
    let found = first_match(text, wanted, 0..=text.len(), budget)?;
    budget.scan(4 * found.unwrap_or(text.len()))?;
    Ok(found)
}

/// The string and what is looked for, both in one case if that is to be ignored.
fn operands(call: &Call<'_>) -> Result<(Text, Text)> {
    if Comparison::of(call).ignores_case {
        return Ok((call.text(0)?.to_upper(), call.text(1)?.to_upper()));
    }
    Ok((call.peek(0)?, call.text(1)?))
}

fn index(found: Option<usize>) -> Result<Value> {
    ok(found.map_or(-1, |position| position as i32))
}

pub fn contains(call: &mut Call<'_>) -> Result<Value> {
    let (text, wanted) = operands(call)?;
    ok(find(&text, &wanted, call.budget)?.is_some())
}

pub fn starts_with(call: &mut Call<'_>) -> Result<Value> {
    let (text, wanted) = operands(call)?;
    ok(text.starts_with(&wanted))
}

pub fn ends_with(call: &mut Call<'_>) -> Result<Value> {
    let (text, wanted) = operands(call)?;
    ok(text.ends_with(&wanted))
}

pub fn index_of(call: &mut Call<'_>) -> Result<Value> {
    let (text, wanted) = operands(call)?;
    let (start, part) = match call.value(2) {
        Value::Number(_) => (call.count(2)?, call.span(2, &text)?),
        _ => (0, &*text),
    };
    index(find(part, &wanted, call.budget)?.map(|position| start + position))
}

pub fn last_index_of(call: &mut Call<'_>) -> Result<Value> {
    let (text, wanted) = operands(call)?;
    let end = match call.value(2) {
        Value::Number(_) if !text.is_empty() => text.len().min(call.up_to(2, text.len())? + 1),
        _ => text.len(),
    };

    call.budget.scan(4 * end)?;
    index(first_match(
        &text[..end],
        &wanted,
        (0..end.max(1)).rev(),
        call.budget,
    )?)
}

/// The units of a `char[]`. Null has none.
pub fn units_at(call: &Call<'_>, position: usize) -> Result<Vec<u16>> {
    if !call.has(position) {
        return Ok(Vec::new());
    }
    let chars = call.items(position)?;
    Ok(chars
        .iter()
        .filter_map(Value::as_number)
        .map(|unit| unit.whole() as u16)
        .collect())
}

pub fn index_of_any(call: &mut Call<'_>) -> Result<Value> {
    let wanted: BTreeSet<u16> = units_at(call, 1)?.into_iter().collect();
    let (text, start) = (call.text(0)?, call.count(2)?);

    let found = call
        .span(2, &text)?
        .iter()
        .position(|unit| wanted.contains(unit));
    index(found.map(|position| start + position))
}

pub fn last_index_of_any(call: &mut Call<'_>) -> Result<Value> {
    let wanted: BTreeSet<u16> = units_at(call, 1)?.into_iter().collect();
    index(call.text(0)?.iter().rposition(|unit| wanted.contains(unit)))
}
