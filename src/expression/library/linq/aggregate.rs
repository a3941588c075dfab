//! The queries that boil a sequence down to one value.

use std::cmp::Ordering;

use super::query::no_elements;
use crate::expression::class::{Call, Class, ok};
use crate::expression::error::Result;
use crate::expression::library::numbers::numeric_of;
use crate::expression::library::sequence::mapped;
use crate::expression::library::string_comparison::Comparison;
use crate::expression::number::{Arithmetic, Number, Numeric};
use crate::expression::value::Value;

pub static ENUMERABLE: Class = Class::new(
    &["Enumerable"],
    &[
        ("int Sum(this IEnumerable<int> source)", sum),
        ("int? Sum(this IEnumerable<int?> source)", sum),
        ("long Sum(this IEnumerable<long> source)", sum),
        ("float Sum(this IEnumerable<float> source)", sum),
        ("double Sum(this IEnumerable<double> source)", sum),
        ("decimal Sum(this IEnumerable<decimal> source)", sum),
        (
            "int Sum<T>(this IEnumerable<T> source, Func<T, int> selector)",
            sum,
        ),
        (
            "long Sum<T>(this IEnumerable<T> source, Func<T, long> selector)",
            sum,
        ),
        (
            "float Sum<T>(this IEnumerable<T> source, Func<T, float> selector)",
            sum,
        ),
        (
            "double Sum<T>(this IEnumerable<T> source, Func<T, double> selector)",
            sum,
        ),
        (
            "decimal Sum<T>(this IEnumerable<T> source, Func<T, decimal> selector)",
            sum,
        ),
        (
            "int? Sum<T>(this IEnumerable<T> source, Func<T, int?> selector)",
            sum,
        ),
        ("double Average(this IEnumerable<int> source)", average),
        ("double Average(this IEnumerable<long> source)", average),
        ("double Average(this IEnumerable<double> source)", average),
        ("decimal Average(this IEnumerable<decimal> source)", average),
        (
            "double Average<T>(this IEnumerable<T> source, Func<T, long> selector)",
            average,
        ),
        (
            "double Average<T>(this IEnumerable<T> source, Func<T, double> selector)",
            average,
        ),
        (
            "decimal Average<T>(this IEnumerable<T> source, Func<T, decimal> selector)",
            average,
        ),
        ("T Min<T>(this IEnumerable<T> source)", |call| {
            extreme(call, Ordering::Less)
        }),
        (
            "R Min<T, R>(this IEnumerable<T> source, Func<T, R> selector)",
            |call| extreme(call, Ordering::Less),
        ),
        ("T Max<T>(this IEnumerable<T> source)", |call| {
            extreme(call, Ordering::Greater)
        }),
        (
            "R Max<T, R>(this IEnumerable<T> source, Func<T, R> selector)",
            |call| extreme(call, Ordering::Greater),
        ),
        (
            "T Aggregate<T>(this IEnumerable<T> source, Func<T, T, T> func)",
            |call| {
                let mut items = call.items(0)?.into_iter();
                let seed = items.next().ok_or_else(no_elements)?;
                fold(call, seed, items, 1)
            },
        ),
        (
            "A Aggregate<T, A>(this IEnumerable<T> source, A seed, Func<A, T, A> func)",
            fold_from_seed,
        ),
        (
            "R Aggregate<T, A, R>(this IEnumerable<T> source, A seed, Func<A, T, A> func, Func<A, R> resultSelector)",
            fold_from_seed,
        ),
    ],
);

/// The total in the type that the member returns, and how many numbers went into it.
fn total(call: &mut Call<'_>) -> Result<(Number, usize)> {
    let numeric = numeric_of(call.result);
    let numbers: Vec<Number> = mapped(call, 1)?
        .iter()
        .filter_map(Value::as_number)
        .collect();

    let mut total = Number::int(0).cast(numeric)?;
    for number in &numbers {
        total = match total {
            // Unlike `+`, a sum that does not fit is an error.
            Number::Whole(_, whole) => {
                Number::Whole(Numeric::Long, whole + number.whole()).convert(numeric)?
            }
            _ => total.apply(Arithmetic::Add, *number)?,
        };
    }
    Ok((total, numbers.len()))
}

fn sum(call: &mut Call<'_>) -> Result<Value> {
    ok(total(call)?.0)
}

fn average(call: &mut Call<'_>) -> Result<Value> {
    match total(call)? {
        (_, 0) => Err(no_elements()),
        (total, count) => ok(total.apply(Arithmetic::Divide, Number::int(count as i32))?),
    }
}

fn extreme(call: &mut Call<'_>, wanted: Ordering) -> Result<Value> {
    let mut best = Value::Null;

    for item in mapped(call, 1)?.into_iter().filter(|item| !item.is_null()) {
        if best.is_null() || Comparison::default().order(&item, &best, call.budget)? == wanted {
            best = item;
        }
    }

    if best.is_null() && !call.default_result().is_null() {
        return Err(no_elements());
    }
    Ok(best)
}

fn fold(
    call: &mut Call<'_>,
    seed: Value,
    mut items: impl Iterator<Item = Value>,
    position: usize,
) -> Result<Value> {
    let lambda = call.value(position);
    items.try_fold(seed, |so_far, item| {
        call.machine.invoke(&lambda, vec![so_far, item])
    })
}

fn fold_from_seed(call: &mut Call<'_>) -> Result<Value> {
    let result = fold(call, call.value(1), call.items(0)?.into_iter(), 2)?;
    call.apply(3, &result)
}
