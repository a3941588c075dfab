//! The queries that pick items, change them, or make a sequence.

use crate::expression::class::{Call, Class, ok};
use crate::expression::error::{Fault, Result};
use crate::expression::library::sequence::{self, filtered, item_at, mapped};
use crate::expression::value::Value;

pub static ENUMERABLE: Class = Class::new(
    &["Enumerable"],
    &[
        ("static IEnumerable<int> Range(int start, int count)", range),
        (
            "static IEnumerable<T> Repeat<T>(T element, int count)",
            |call| call.collect(vec![call.value(0); paid_count(call)?]),
        ),
        ("static IEnumerable<T> Empty<T>()", |call| {
            call.collect(Vec::<Value>::new())
        }),
        ("T[] ToArray<T>(this IEnumerable<T> source)", sequence::copy),
        (
            "List<T> ToList<T>(this IEnumerable<T> source)",
            sequence::copy,
        ),
        (
            "IEnumerable<T> AsEnumerable<T>(this IEnumerable<T> source)",
            |call| Ok(call.value(0)),
        ),
        (
            "IEnumerable<R> Select<T, R>(this IEnumerable<T> source, Func<T, R> selector)",
            sequence::map,
        ),
        (
            "IEnumerable<R> Select<T, R>(this IEnumerable<T> source, Func<T, int, R> selector)",
            |call| {
                let results = with_indexes(call)?;
                call.collect(results.into_iter().map(|(_, result)| result))
            },
        ),
        (
            "IEnumerable<T> Where<T>(this IEnumerable<T> source, Func<T, bool> predicate)",
            sequence::filter,
        ),
        (
            "IEnumerable<T> Where<T>(this IEnumerable<T> source, Func<T, int, bool> predicate)",
            |call| {
                let results = with_indexes(call)?;
                call.collect(
                    results
                        .into_iter()
                        .filter_map(|(item, result)| result.is_true().then_some(item)),
                )
            },
        ),
        (
            "IEnumerable<R> SelectMany<T, R>(this IEnumerable<T> source, Func<T, IEnumerable<R>> selector)",
            select_many,
        ),
        (
            "IEnumerable<R> Zip<T, A, R>(this IEnumerable<T> first, IEnumerable<A> second, Func<T, A, R> resultSelector)",
            zip,
        ),
        ("IEnumerable<R> Cast<R>(this object source)", cast),
        ("IEnumerable<R> OfType<R>(this object source)", |call| {
            let ty = call.result.argument(0);
            call.collect(
                call.items(0)?
                    .into_iter()
                    .filter(|item| call.machine.is_instance(item, &ty)),
            )
        }),
        (
            "IEnumerable<T> Skip<T>(this IEnumerable<T> source, int count)",
            |call| call.collect(call.items(0)?.into_iter().skip(call.count(1).unwrap_or(0))),
        ),
        (
            "IEnumerable<T> Take<T>(this IEnumerable<T> source, int count)",
            |call| call.collect(call.items(0)?.into_iter().take(call.count(1).unwrap_or(0))),
        ),
        (
            "IEnumerable<T> SkipWhile<T>(this IEnumerable<T> source, Func<T, bool> predicate)",
            |call| split(call).and_then(|(_, rest)| call.collect(rest)),
        ),
        (
            "IEnumerable<T> TakeWhile<T>(this IEnumerable<T> source, Func<T, bool> predicate)",
            |call| split(call).and_then(|(start, _)| call.collect(start)),
        ),
        (
            "IEnumerable<T> Concat<T>(this IEnumerable<T> first, IEnumerable<T> second)",
            |call| call.collect([call.items(0)?, call.items(1)?].concat()),
        ),
        (
            "IEnumerable<T> Append<T>(this IEnumerable<T> source, T element)",
            |call| call.collect([call.items(0)?, vec![call.value(1)]].concat()),
        ),
        (
            "IEnumerable<T> Prepend<T>(this IEnumerable<T> source, T element)",
            |call| call.collect([vec![call.value(1)], call.items(0)?].concat()),
        ),
        (
            "IEnumerable<T> Reverse<T>(this IEnumerable<T> source)",
            |call| call.collect(call.items(0)?.into_iter().rev()),
        ),
        (
            "IEnumerable<T> DefaultIfEmpty<T>(this IEnumerable<T> source)",
            |call| or_else(call, call.machine.default_of(&call.result.argument(0))),
        ),
        (
            "IEnumerable<T> DefaultIfEmpty<T>(this IEnumerable<T> source, T defaultValue)",
            |call| or_else(call, call.value(1)),
        ),
        ("bool Any<T>(this IEnumerable<T> source)", sequence::any),
        (
            "bool Any<T>(this IEnumerable<T> source, Func<T, bool> predicate)",
            sequence::any,
        ),
        (
            "bool All<T>(this IEnumerable<T> source, Func<T, bool> predicate)",
            sequence::all,
        ),
        (
            "bool Contains<T>(this IEnumerable<T> source, T value, StringComparer comparer = null)",
            sequence::contains,
        ),
        ("int Count<T>(this IEnumerable<T> source)", sequence::count),
        (
            "int Count<T>(this IEnumerable<T> source, Func<T, bool> predicate)",
            |call| ok(filtered(call, true)?.len()),
        ),
        ("T First<T>(this IEnumerable<T> source)", first),
        (
            "T First<T>(this IEnumerable<T> source, Func<T, bool> predicate)",
            first,
        ),
        (
            "T FirstOrDefault<T>(this IEnumerable<T> source)",
            sequence::first_or_default,
        ),
        (
            "T FirstOrDefault<T>(this IEnumerable<T> source, Func<T, bool> predicate)",
            sequence::first_or_default,
        ),
        ("T Last<T>(this IEnumerable<T> source)", last),
        (
            "T Last<T>(this IEnumerable<T> source, Func<T, bool> predicate)",
            last,
        ),
        (
            "T LastOrDefault<T>(this IEnumerable<T> source)",
            sequence::last_or_default,
        ),
        (
            "T LastOrDefault<T>(this IEnumerable<T> source, Func<T, bool> predicate)",
            sequence::last_or_default,
        ),
        ("T Single<T>(this IEnumerable<T> source)", single),
        (
            "T Single<T>(this IEnumerable<T> source, Func<T, bool> predicate)",
            single,
        ),
        (
            "T SingleOrDefault<T>(this IEnumerable<T> source)",
            single_or_default,
        ),
        (
            "T SingleOrDefault<T>(this IEnumerable<T> source, Func<T, bool> predicate)",
            single_or_default,
        ),
        (
            "T ElementAt<T>(this IEnumerable<T> source, int index)",
            |call| item_at(call, call.count(1)?)?.ok_or_else(Fault::out_of_range),
        ),
        (
            "T ElementAtOrDefault<T>(this IEnumerable<T> source, int index)",
            |call| Ok(item_at(call, call.int(1) as usize)?.unwrap_or_else(|| call.default_result())),
        ),
    ],
);

pub fn no_elements() -> Fault {
    Fault::invalid_operation("Sequence contains no elements")
}

fn paid_count(call: &Call<'_>) -> Result<usize> {
    let count = call.count(1)?;
    call.budget.step(count)?;
    Ok(count)
}

fn range(call: &mut Call<'_>) -> Result<Value> {
    if call.int(0) + call.int(1) - 1 > i32::MAX.into() {
        return Err(Fault::out_of_range());
    }
    call.collect((call.int(0) as i32..=i32::MAX).take(paid_count(call)?))
}

/// Each item, with what the lambda gives for it and its index.
fn with_indexes(call: &mut Call<'_>) -> Result<Vec<(Value, Value)>> {
    let lambda = call.value(1);
    let mut results = Vec::new();

    for (index, item) in call.items(0)?.into_iter().enumerate() {
        let result = call
            .machine
            .invoke(&lambda, vec![item.clone(), index.into()])?;
        results.push((item, result));
    }
    Ok(results)
}

fn select_many(call: &mut Call<'_>) -> Result<Value> {
    let mut all = Vec::new();
    for sequence in mapped(call, 1)? {
        all.extend(sequence.items(call.budget)?);
    }
    call.collect(all)
}

fn zip(call: &mut Call<'_>) -> Result<Value> {
    let lambda = call.value(2);
    let mut results = Vec::new();

    for (left, right) in call.items(0)?.into_iter().zip(call.items(1)?) {
        results.push(call.machine.invoke(&lambda, vec![left, right])?);
    }
    call.collect(results)
}

fn cast(call: &mut Call<'_>) -> Result<Value> {
    let (items, ty) = (call.items(0)?, call.result.argument(0));

    for item in &items {
        match item {
            Value::Null if call.machine.default_of(&ty).is_null() => {}
            Value::Null => return Err(Fault::null_reference()),
            _ if call.machine.is_instance(item, &ty) => {}
            _ => return Err(Fault::invalid_cast()),
        }
    }
    call.collect(items)
}

/// Parts the items before the first that the predicate does not pass.
fn split(call: &mut Call<'_>) -> Result<(Vec<Value>, Vec<Value>)> {
    let mut items = call.items(0)?;
    let mut count = 0;

    while count < items.len() && call.passes(1, &items[count])? {
        count += 1;
    }
    let rest = items.split_off(count);
    Ok((items, rest))
}

fn or_else(call: &Call<'_>, default: Value) -> Result<Value> {
    let items = call.items(0)?;
    call.collect(if items.is_empty() {
        vec![default]
    } else {
        items
    })
}

fn first(call: &mut Call<'_>) -> Result<Value> {
    sequence::first(call)?.ok_or_else(no_elements)
}

fn last(call: &mut Call<'_>) -> Result<Value> {
    sequence::last(call)?.ok_or_else(no_elements)
}

fn only(call: &mut Call<'_>) -> Result<Option<Value>> {
    let mut items = filtered(call, true)?;
    if items.len() > 1 {
        return Err(Fault::invalid_operation(
            "Sequence contains more than one element",
        ));
    }
    Ok(items.pop())
}

fn single(call: &mut Call<'_>) -> Result<Value> {
    only(call)?.ok_or_else(no_elements)
}

fn single_or_default(call: &mut Call<'_>) -> Result<Value> {
    Ok(only(call)?.unwrap_or_else(|| call.default_result()))
}
