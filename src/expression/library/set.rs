//! `HashSet<T>`.

use std::rc::Rc;

use super::string_comparison::Comparison;
use crate::expression::class::{Call, Class, ok};
use crate::expression::error::Result;
use crate::expression::heap::Map;
use crate::expression::value::Value;

pub static CLASSES: &[&Class] = &[&HASH_SET];

static HASH_SET: Class = Class::new(
    &["HashSet<T>"],
    &[
        ("new(StringComparer comparer = null)", |call| {
            ok(empty(call)?)
        }),
        (
            "new(IEnumerable<T> collection, StringComparer comparer = null)",
            to_set,
        ),
        ("bool Add(T item)", |call| {
            ok(this(call)?.insert(call.value(1), Value::Null, call.budget)?)
        }),
        ("void UnionWith(IEnumerable<T> other)", |call| {
            add_all(call, &*this(call)?, 1)
        }),
        ("void ExceptWith(IEnumerable<T> other)", |call| {
            retain(call, false)
        }),
        ("void IntersectWith(IEnumerable<T> other)", |call| {
            retain(call, true)
        }),
        ("bool Overlaps(IEnumerable<T> other)", |call| {
            ok(!shared(call)?.is_empty())
        }),
        ("bool IsSubsetOf(IEnumerable<T> other)", |call| {
            ok(is_subset(call)?)
        }),
        ("bool IsSupersetOf(IEnumerable<T> other)", |call| {
            ok(is_superset(call)?)
        }),
        ("bool SetEquals(IEnumerable<T> other)", |call| {
            ok(is_subset(call)? && is_superset(call)?)
        }),
    ],
)
.extending(&["ICollection<T>", "IReadOnlyCollection<T>"]);

fn this(call: &Call<'_>) -> Result<Rc<Map>> {
    call.object(0)
}

/// A set or a dictionary of the type that the member returns.
pub fn empty(call: &Call<'_>) -> Result<Rc<Map>> {
    call.heap
        .map(call.result.clone(), Comparison::of(call).ignores_case)
}

pub fn to_set(call: &mut Call<'_>) -> Result<Value> {
    let set = empty(call)?;
    add_all(call, &set, 0)?;
    ok(set)
}

fn add_all(call: &Call<'_>, set: &Map, position: usize) -> Result<Value> {
    for item in call.items(position)? {
        set.insert(item, Value::Null, call.budget)?;
    }
    ok(())
}

/// For each item of the other sequence that the set has, its place in the set.
fn shared(call: &Call<'_>) -> Result<Vec<usize>> {
    let set = this(call)?;
    let mut places = Vec::new();

    for item in call.items(1)? {
        let key = set.key_of(&item, call.budget)?;
        places.extend(set.entries.borrow().get_index_of(&key));
    }
    places.sort_unstable();
    Ok(places)
}

fn retain(call: &Call<'_>, is_shared: bool) -> Result<Value> {
    let (set, shared) = (this(call)?, shared(call)?);
    let mut entries = set.entries.borrow_mut();
    call.budget.step(entries.len())?;

    let mut keeps = (0..).map(|place| shared.binary_search(&place).is_ok() == is_shared);
    entries.retain(|_, _| keeps.next() == Some(true));
    ok(())
}

fn is_subset(call: &Call<'_>) -> Result<bool> {
    let mut shared = shared(call)?;
    shared.dedup();
    Ok(shared.len() == this(call)?.entries.borrow().len())
}

fn is_superset(call: &Call<'_>) -> Result<bool> {
    Ok(shared(call)?.len() == call.items(1)?.len())
}
