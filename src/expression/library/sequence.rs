//! What arrays, lists and queries all do. The sequence is the call's first argument.

use super::sorting::sort;
use super::string_comparison::Comparison;
use crate::expression::class::{Call, ok};
use crate::expression::error::{Fault, Result};
use crate::expression::heap::{ByteArray, List, Map};
use crate::expression::value::{Object, Value};

pub fn length(call: &Call<'_>, position: usize) -> Result<usize> {
    let sequence = call.value(position);

    if let Some(list) = sequence.as_object::<List>() {
        Ok(list.items.borrow().len())
    } else if let Some(bytes) = sequence.as_object::<ByteArray>() {
        Ok(bytes.size())
    } else if let Some(map) = sequence.as_object::<Map>() {
        Ok(map.entries.borrow().len())
    } else {
        Ok(call.items(position)?.len())
    }
}

pub fn item_at(call: &Call<'_>, index: usize) -> Result<Option<Value>> {
    let sequence = call.value(0);

    if let Some(list) = sequence.as_object::<List>() {
        Ok(list.items.borrow().get(index).cloned())
    } else if let Some(bytes) = sequence.as_object::<ByteArray>() {
        Ok(bytes.0.borrow().get(index).copied().map(Value::byte))
    } else {
        Ok(call.items(0)?.into_iter().nth(index))
    }
}

/// Writes over the items of an array or a list from `start` on, as far as it goes.
pub fn overwrite(sequence: &Value, start: usize, items: Vec<Value>) -> Result<Value> {
    if let Some(bytes) = sequence.as_object::<ByteArray>() {
        for (byte, item) in bytes.0.borrow_mut().iter_mut().skip(start).zip(items) {
            *byte = item.as_number().map_or(0, |number| number.whole() as u8);
        }
        return ok(());
    }

    let list = sequence.as_object::<List>().ok_or_else(read_only)?;
    for (own, item) in list.items.borrow_mut().iter_mut().skip(start).zip(items) {
        *own = item;
    }
    ok(())
}

pub fn read_only() -> Fault {
    Fault::thrown(
        "NotSupportedException",
        "Collection is read-only or of a fixed size.",
    )
}

pub fn count(call: &mut Call<'_>) -> Result<Value> {
    ok(length(call, 0)?)
}

/// The first item that the predicate, if there is one, passes.
pub fn first_passing(
    call: &mut Call<'_>,
    items: impl Iterator<Item = Value>,
) -> Result<Option<(usize, Value)>> {
    for (index, item) in items.enumerate() {
        if call.passes(1, &item)? {
            return Ok(Some((index, item)));
        }
    }
    Ok(None)
}

pub fn first(call: &mut Call<'_>) -> Result<Option<Value>> {
    if call.arguments.len() == 1 {
        return item_at(call, 0);
    }
    let items = call.items(0)?.into_iter();
    Ok(first_passing(call, items)?.map(|(_, item)| item))
}

pub fn last(call: &mut Call<'_>) -> Result<Option<Value>> {
    let items = call.items(0)?.into_iter().rev();
    Ok(first_passing(call, items)?.map(|(_, item)| item))
}

pub fn first_or_default(call: &mut Call<'_>) -> Result<Value> {
    Ok(first(call)?.unwrap_or_else(|| call.default_result()))
}

pub fn last_or_default(call: &mut Call<'_>) -> Result<Value> {
    Ok(last(call)?.unwrap_or_else(|| call.default_result()))
}

pub fn any(call: &mut Call<'_>) -> Result<Value> {
    ok(first(call)?.is_some())
}

pub fn all(call: &mut Call<'_>) -> Result<Value> {
    for item in call.items(0)? {
        if !call.passes(1, &item)? {
            return ok(false);
        }
    }
    ok(true)
}

pub fn index(found: Option<usize>) -> Result<Value> {
    ok(found.map_or(-1, |index| index as i32))
}

pub fn find_index(call: &mut Call<'_>) -> Result<Value> {
    let items = call.items(0)?.into_iter();
    index(first_passing(call, items)?.map(|(index, _)| index))
}

/// The items for which the predicate gives this answer.
pub fn filtered(call: &mut Call<'_>, answer: bool) -> Result<Vec<Value>> {
    let mut kept = Vec::new();
    for item in call.items(0)? {
        if call.passes(1, &item)? == answer {
            kept.push(item);
        }
    }
    Ok(kept)
}

pub fn filter(call: &mut Call<'_>) -> Result<Value> {
    let kept = filtered(call, true)?;
    call.collect(kept)
}

/// What the lambda at this position gives for each item.
pub fn mapped(call: &mut Call<'_>, position: usize) -> Result<Vec<Value>> {
    let items = call.items(0)?;
    items
        .iter()
        .map(|item| call.apply(position, item))
        .collect()
}

pub fn map(call: &mut Call<'_>) -> Result<Value> {
    let results = mapped(call, 1)?;
    call.collect(results)
}

pub fn for_each(call: &mut Call<'_>) -> Result<Value> {
    mapped(call, 1)?;
    ok(())
}

pub fn copy(call: &mut Call<'_>) -> Result<Value> {
    call.collect(call.items(0)?)
}

/// Where the second argument is among the items.
pub fn positions(call: &Call<'_>) -> Result<Vec<usize>> {
    let comparison = Comparison::of(call);
    let wanted = comparison.key(&call.value(1), call.budget)?;

    let mut positions = Vec::new();
    for (position, item) in call.items(0)?.iter().enumerate() {
        if comparison.key(item, call.budget)? == wanted {
            positions.push(position);
        }
    }
    Ok(positions)
}

pub fn index_of(call: &mut Call<'_>) -> Result<Value> {
    index(positions(call)?.first().copied())
}

pub fn last_index_of(call: &mut Call<'_>) -> Result<Value> {
    index(positions(call)?.last().copied())
}

pub fn contains(call: &mut Call<'_>) -> Result<Value> {
    // A set has its own idea of what is equal.
    match call.value(0).as_object::<Map>() {
        Some(set) if set.is_set() && !call.has(2) => {
            ok(set.get(&call.value(1), call.budget)?.is_some())
        }
        _ => ok(!positions(call)?.is_empty()),
    }
}

pub fn reverse_in_place(call: &mut Call<'_>) -> Result<Value> {
    let items = call.items(0)?;
    let mut part = call.span(1, &items)?.to_vec();
    part.reverse();
    overwrite(&call.value(0), call.count(1)?, part)
}

pub fn sort_in_place(call: &mut Call<'_>) -> Result<Value> {
    let comparison = Comparison::of(call);
    let sorted = sort(call.items(0)?, &mut |left, right| {
        call.budget.step(1)?;
        comparison.order(left, right, call.budget)
    })?;
    overwrite(&call.value(0), 0, sorted)
}

pub fn sort_with_lambda(call: &mut Call<'_>) -> Result<Value> {
    let lambda = call.value(1);
    let sorted = sort(call.items(0)?, &mut |left, right| {
        let answer = call
            .machine
            .invoke(&lambda, vec![left.clone(), right.clone()])?;
        Ok(answer
            .as_number()
            .map_or(0, |number| number.whole())
            .cmp(&0))
    })?;
    overwrite(&call.value(0), 0, sorted)
}
