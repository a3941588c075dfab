//! The filters that take arrays or make them.

use std::{collections::HashSet, ops::Range};

use liquid_core::{Result, Value, ValueView};

use super::values::{self, items};
use super::{budget, call::Call, scope};

fn array<'a>(items: impl IntoIterator<Item = &'a dyn ValueView>) -> Result<Value> {
    Ok(Value::Array(
        items.into_iter().map(ValueView::to_value).collect(),
    ))
}

pub fn compact(call: &Call) -> Result<Value> {
    array(items(call.input).into_iter().filter(|item| !item.is_nil()))
}

pub fn concat(call: &Call) -> Result<Value> {
    array(items(call.input).into_iter().chain(items(call.at(0))))
}

pub fn first(call: &Call) -> Result<Value> {
    Ok(items(call.input)
        .first()
        .map_or(Value::Nil, |item| item.to_value()))
}

pub fn last(call: &Call) -> Result<Value> {
    Ok(items(call.input)
        .last()
        .map_or(Value::Nil, |item| item.to_value()))
}

pub fn reverse(call: &Call) -> Result<Value> {
    array(items(call.input).into_iter().rev())
}

pub fn uniq(call: &Call) -> Result<Value> {
    let mut seen = HashSet::new();
    array(
        items(call.input)
            .into_iter()
            .filter(|item| seen.insert(values::text(*item))),
    )
}

pub fn map(call: &Call) -> Result<Value> {
    let name = call.text_at(0);
    let member = |item| scope::member(item, &name, call.runtime).unwrap_or(&Value::Nil);
    array(items(call.input).into_iter().map(member))
}

pub fn join(call: &Call) -> Result<Value> {
    let (items, glue) = (items(call.input), call.text_or(0, " "));
    budget::allow(call.runtime, items.len().saturating_mul(glue.len()))?;

    let texts: Vec<_> = items.into_iter().map(values::text).collect();
    Ok(Value::scalar(texts.join(&glue)))
}

/// Empty parts are dropped, as DotLiquid drops them.
pub fn split(call: &Call) -> Result<Value> {
    let (text, separator) = (call.text(), call.text_at(0));

    let mut parts = Vec::new();
    for part in text.split(&separator).filter(|part| !part.is_empty()) {
        budget::allow(call.runtime, parts.len() * budget::STEP)?;
        parts.push(Value::scalar(part.to_owned()));
    }
    Ok(Value::Array(parts))
}

/// Sorts the items or one member of each: numbers first, then text without regard to case.
pub fn sort(call: &Call) -> Result<Value> {
    let name = call.text_at(0);

    let mut keyed = Vec::new();
    for item in items(call.input) {
        let key = scope::member(item, &name, call.runtime).unwrap_or(item);
        let number = values::real(key).filter(|_| key.type_name().ends_with("number"));
        keyed.push((
            number.unwrap_or(f64::INFINITY),
            values::text(key).to_lowercase(),
            item,
        ));
    }

    keyed.sort_by(|a, b| a.0.total_cmp(&b.0).then_with(|| a.1.cmp(&b.1)));
    array(keyed.into_iter().map(|(_, _, item)| item))
}

pub fn slice(call: &Call) -> Result<Value> {
    let (start, length) = (
        values::integer(call.at(0)).unwrap_or(0),
        call.count_or(1, 1),
    );
    let span = span(scope::size(call.input), start, length);

    if call.input.is_array() {
        return array(
            items(call.input)
                .into_iter()
                .skip(span.start)
                .take(span.len()),
        );
    }
    Ok(Value::scalar(
        call.text()
            .chars()
            .skip(span.start)
            .take(span.len())
            .collect::<String>(),
    ))
}

fn span(size: i64, start: i64, length: usize) -> Range<usize> {
    let start = if start < 0 { start + size } else { start };
    let start = start.clamp(0, size) as usize;
    start..start.saturating_add(length)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_negative_start_counts_from_the_end() {
        assert_eq!(span(5, -2, 1), 3..4);
        assert_eq!(span(5, i64::MIN, 1), 0..1);
    }
}
