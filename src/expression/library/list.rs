//! `List<T>`, and the interfaces of collections.

use std::ops::Range;

use super::sequence::{self, filtered, item_at, length, overwrite, positions, read_only};
use crate::expression::class::{Call, Class, ok};
use crate::expression::error::{Fault, Result};
use crate::expression::heap::{List, Map};
use crate::expression::value::Value;

pub static CLASSES: &[&Class] = &[
    &Class::new(&["IEnumerable<T>"], &[]),
    &COUNTED,
    &COLLECTION,
    &Class::new(&["IReadOnlyList<T>"], &[("T get_Item(int index)", get)])
        .extending(&["IReadOnlyCollection<T>"]),
    &INDEXED,
    &LIST,
];

static COUNTED: Class = Class::new(
    &["ICollection<T>", "IReadOnlyCollection<T>"],
    &[("int Count", sequence::count)],
)
.extending(&["IEnumerable<T>"]);

/// The collection may be a list or a set.
static COLLECTION: Class = Class::new(
    &["ICollection<T>"],
    &[
        ("bool Contains(T item)", sequence::contains),
        ("void Add(T item)", |call| {
            match call.value(0).as_object::<Map>() {
                Some(set) => set
                    .insert(call.value(1), Value::Null, call.budget)
                    .map(|_| Value::Null),
                None => append(call, vec![call.value(1)]),
            }
        }),
        ("bool Remove(T item)", remove),
        ("void Clear()", |call| {
            match call.value(0).as_object::<Map>() {
                Some(set) => {
                    set.entries.take();
                    ok(())
                }
                None => splice(call, 0..length(call, 0)?, Vec::new()),
            }
        }),
    ],
);

static INDEXED: Class = Class::new(
    &["IList<T>"],
    &[
        ("T get_Item(int index)", get),
        ("void set_Item(int index, T value)", |call| {
            get(call)?;
            overwrite(&call.value(0), call.count(1)?, vec![call.value(2)])
        }),
        ("int IndexOf(T item)", sequence::index_of),
        ("void Insert(int index, T item)", |call| {
            splice(call, range(call, 0)?, vec![call.value(2)])
        }),
        ("void RemoveAt(int index)", |call| {
            splice(call, range(call, 1)?, Vec::new())
        }),
    ],
)
.extending(&["ICollection<T>"]);

static LIST: Class = Class::new(
    &["List<T>"],
    &[
        ("new(int capacity = 0)", |call| {
            call.count(0)
                .and_then(|_| call.collect(Vec::<Value>::new()))
        }),
        ("new(IEnumerable<T> collection)", sequence::copy),
        ("void AddRange(IEnumerable<T> collection)", |call| {
            append(call, call.items(1)?)
        }),
        (
            "void InsertRange(int index, IEnumerable<T> collection)",
            |call| splice(call, range(call, 0)?, call.items(2)?),
        ),
        ("void RemoveRange(int index, int count)", |call| {
            splice(call, counted_range(call)?, Vec::new())
        }),
        ("List<T> GetRange(int index, int count)", |call| {
            call.collect(call.items(0)?.drain(counted_range(call)?))
        }),
        ("int RemoveAll(Func<T, bool> match)", remove_all),
        ("bool Exists(Func<T, bool> match)", sequence::any),
        ("bool TrueForAll(Func<T, bool> match)", sequence::all),
        ("T Find(Func<T, bool> match)", sequence::first_or_default),
        ("T FindLast(Func<T, bool> match)", sequence::last_or_default),
        ("List<T> FindAll(Func<T, bool> match)", sequence::filter),
        ("int FindIndex(Func<T, bool> match)", sequence::find_index),
        ("int LastIndexOf(T item)", sequence::last_index_of),
        ("List<R> ConvertAll<R>(Func<T, R> converter)", sequence::map),
        ("void ForEach(Action<T> action)", sequence::for_each),
        ("void Reverse()", sequence::reverse_in_place),
        (
            "void Sort(StringComparer comparer = null)",
            sequence::sort_in_place,
        ),
        (
            "void Sort(Func<T, T, int> comparison)",
            sequence::sort_with_lambda,
        ),
    ],
)
.extending(&["IList<T>", "IReadOnlyList<T>"]);

fn get(call: &mut Call<'_>) -> Result<Value> {
    item_at(call, call.count(1)?)?.ok_or_else(Fault::out_of_range)
}

/// This many items, from the index that the second argument gives.
fn range(call: &Call<'_>, count: usize) -> Result<Range<usize>> {
    let start = call.count(1)?;
    Ok(start..start + count)
}

fn counted_range(call: &Call<'_>) -> Result<Range<usize>> {
    let range = range(call, call.count(2)?)?;
    if range.end > length(call, 0)? {
        return Err(Fault::argument(
            "Offset and length were out of bounds for the list.",
        ));
    }
    Ok(range)
}

/// Every change of a list's length goes through here.
fn splice(call: &Call<'_>, range: Range<usize>, inserted: Vec<Value>) -> Result<Value> {
    let list = call.value(0).as_object::<List>();
    let list = list
        .filter(|list| list.ty.name == "List")
        .ok_or_else(read_only)?;
    let mut items = list.items.borrow_mut();

    let moved = items.get(range.end..).ok_or_else(Fault::out_of_range)?;
    call.budget.scan(size_of_val(moved))?;
    call.budget.allocate(size_of_val(inserted.as_slice()))?;

    items.splice(range, inserted);
    ok(())
}

fn append(call: &Call<'_>, items: Vec<Value>) -> Result<Value> {
    let end = length(call, 0)?;
    splice(call, end..end, items)
}

fn remove(call: &mut Call<'_>) -> Result<Value> {
    if let Some(set) = call.value(0).as_object::<Map>() {
        return ok(set.remove(&call.value(1), call.budget)?);
    }
    let Some(&position) = positions(call)?.first() else {
        return ok(false);
    };

    splice(call, position..position + 1, Vec::new())?;
    ok(true)
}

fn remove_all(call: &mut Call<'_>) -> Result<Value> {
    let count = length(call, 0)?;
    let kept = filtered(call, false)?;
    let removed = count - kept.len();

    splice(call, 0..count, kept)?;
    ok(removed)
}
