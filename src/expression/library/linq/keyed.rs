//! The queries that compare items or their keys: sorting, grouping and the algebra of sets.

use std::cmp::Ordering;
use std::collections::HashSet;

use indexmap::IndexMap;

use crate::expression::class::{Call, Class, ok};
use crate::expression::error::Result;
use crate::expression::heap::Record;
use crate::expression::library::dictionary::add;
use crate::expression::library::sequence::mapped;
use crate::expression::library::set::{empty, to_set};
use crate::expression::library::sorting::sort;
use crate::expression::library::string_comparison::Comparison;
use crate::expression::types::Type;
use crate::expression::value::{Key, Value};

/// It is a record of the key and the items.
pub static GROUPING: Class = Class::new(
    &["IGrouping<K, T>"],
    &[("K Key", |call| ok(call.object::<Record>(0)?.field(0)))],
)
.extending(&["IEnumerable<T>"]);

/// It is a record of the ranks and the items. Items that tie share a rank.
pub static ORDERED: Class = Class::new(&["IOrderedEnumerable<T>"], &[
    ("IOrderedEnumerable<T> ThenBy<K>(Func<T, K> keySelector, StringComparer comparer = null)", |call| then_by(call, |order| order)),
    ("IOrderedEnumerable<T> ThenByDescending<K>(Func<T, K> keySelector, StringComparer comparer = null)", |call| then_by(call, Ordering::reverse)),
]).extending(&["IEnumerable<T>"]);

pub static ENUMERABLE: Class = Class::new(
    &["Enumerable"],
    &[
        (
            "IOrderedEnumerable<T> OrderBy<T, K>(this IEnumerable<T> source, Func<T, K> keySelector, StringComparer comparer = null)",
            |call| order_by(call, &[], |order| order),
        ),
        (
            "IOrderedEnumerable<T> OrderByDescending<T, K>(this IEnumerable<T> source, Func<T, K> keySelector, StringComparer comparer = null)",
            |call| order_by(call, &[], Ordering::reverse),
        ),
        (
            "IEnumerable<IGrouping<K, T>> GroupBy<T, K>(this IEnumerable<T> source, Func<T, K> keySelector, StringComparer comparer = null)",
            |call| group_by(call, call.items(0)?),
        ),
        (
            "IEnumerable<IGrouping<K, V>> GroupBy<T, K, V>(this IEnumerable<T> source, Func<T, K> keySelector, Func<T, V> elementSelector, StringComparer comparer = null)",
            |call| mapped(call, 2).and_then(|elements| group_by(call, elements)),
        ),
        (
            "Dictionary<K, T> ToDictionary<T, K>(this IEnumerable<T> source, Func<T, K> keySelector, StringComparer comparer = null)",
            |call| to_dictionary(call, call.items(0)?),
        ),
        (
            "Dictionary<K, V> ToDictionary<T, K, V>(this IEnumerable<T> source, Func<T, K> keySelector, Func<T, V> elementSelector, StringComparer comparer = null)",
            |call| mapped(call, 2).and_then(|elements| to_dictionary(call, elements)),
        ),
        (
            "HashSet<T> ToHashSet<T>(this IEnumerable<T> source, StringComparer comparer = null)",
            to_set,
        ),
        (
            "IEnumerable<T> Distinct<T>(this IEnumerable<T> source, StringComparer comparer = null)",
            |call| distinct(call, call.items(0)?, |_| true),
        ),
        (
            "IEnumerable<T> Union<T>(this IEnumerable<T> first, IEnumerable<T> second, StringComparer comparer = null)",
            |call| distinct(call, [call.items(0)?, call.items(1)?].concat(), |_| true),
        ),
        (
            "IEnumerable<T> Intersect<T>(this IEnumerable<T> first, IEnumerable<T> second, StringComparer comparer = null)",
            |call| sift(call, true),
        ),
        (
            "IEnumerable<T> Except<T>(this IEnumerable<T> first, IEnumerable<T> second, StringComparer comparer = null)",
            |call| sift(call, false),
        ),
        (
            "bool SequenceEqual<T>(this IEnumerable<T> first, IEnumerable<T> second, StringComparer comparer = null)",
            |call| ok(keys(call, &call.items(0)?)? == keys(call, &call.items(1)?)?),
        ),
    ],
);

fn keys(call: &Call<'_>, items: &[Value]) -> Result<Vec<Key>> {
    let comparison = Comparison::of(call);
    items
        .iter()
        .map(|item| comparison.key(item, call.budget))
        .collect()
}

fn distinct(call: &Call<'_>, items: Vec<Value>, is_wanted: impl Fn(&Key) -> bool) -> Result<Value> {
    let mut seen = HashSet::new();
    let keyed = keys(call, &items)?.into_iter().zip(items);
    call.collect(
        keyed.filter_map(|(key, item)| (is_wanted(&key) && seen.insert(key)).then_some(item)),
    )
}

/// Keeps the items that the second sequence has too, or those that it lacks.
fn sift(call: &Call<'_>, is_shared: bool) -> Result<Value> {
    let others: HashSet<Key> = keys(call, &call.items(1)?)?.into_iter().collect();
    distinct(call, call.items(0)?, |key| {
        others.contains(key) == is_shared
    })
}

fn to_dictionary(call: &mut Call<'_>, elements: Vec<Value>) -> Result<Value> {
    let dictionary = empty(call)?;
    for (key, element) in mapped(call, 1)?.into_iter().zip(elements) {
        add(&dictionary, key, element, call.budget)?;
    }
    ok(dictionary)
}

/// A record whose second field is what `foreach` goes through.
fn headed(call: &Call<'_>, ty: Type, head: Value, items: Vec<Value>) -> Result<Value> {
    let items = call.heap.list(Type::OBJECT.array(), items)?;
    call.heap.record(ty, vec![head, items])
}

fn group_by(call: &mut Call<'_>, elements: Vec<Value>) -> Result<Value> {
    let comparison = Comparison::of(call);
    let mut members = IndexMap::new();

    for (key, element) in mapped(call, 1)?.into_iter().zip(elements) {
        let entry = members.entry(comparison.key(&key, call.budget)?);
        entry.or_insert((key, Vec::new())).1.push(element);
    }

    let group = |(key, items)| headed(call, call.result.argument(0), key, items);
    call.collect(
        members
            .into_values()
            .map(group)
            .collect::<Result<Vec<_>>>()?,
    )
}

fn then_by(call: &mut Call<'_>, direction: fn(Ordering) -> Ordering) -> Result<Value> {
    let ranks = call.object::<Record>(0)?.field(0).items(call.budget)?;
    order_by(call, &ranks, direction)
}

/// The ranks of an earlier sort, if there was one, count before the keys.
fn order_by(
    call: &mut Call<'_>,
    ranks: &[Value],
    direction: fn(Ordering) -> Ordering,
) -> Result<Value> {
    let mut rows = Vec::new();
    for (index, item) in call.items(0)?.into_iter().enumerate() {
        let rank = ranks.get(index).cloned().unwrap_or_default();
        rows.push([rank, call.apply(1, &item)?, item]);
    }

    let comparison = Comparison::of(call);
    let mut order = |[left_rank, left, _]: &[Value; 3], [right_rank, right, _]: &[Value; 3]| {
        call.budget.step(1)?;
        let by_key = direction(comparison.order(left, right, call.budget)?);
        Ok(left_rank.order(right_rank).then(by_key))
    };
    let rows = sort(rows, &mut order)?;

    let mut rank = 0;
    let mut ranks = vec![Value::from(rank)];
    for (previous, row) in rows.iter().zip(rows.iter().skip(1)) {
        rank += i32::from(order(previous, row)?.is_ne());
        ranks.push(rank.into());
    }

    let ranks = call.heap.list(Type::INT.array(), ranks)?;
    headed(
        call,
        call.result.clone(),
        ranks,
        rows.into_iter().map(|[.., item]| item).collect(),
    )
}
