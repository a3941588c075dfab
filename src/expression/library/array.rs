//! Arrays, `Array` and `Buffer`.

use super::sequence::{self, item_at, length, overwrite};
use crate::expression::class::{Call, Class, ok};
use crate::expression::error::{Fault, Result};
use crate::expression::heap::{ByteArray, List};
use crate::expression::value::Value;

pub static CLASSES: &[&Class] = &[&ARRAY, &STATICS, &BUFFER];

static ARRAY: Class = Class::new(
    &["T[]"],
    &[
        ("int Length", sequence::count),
        ("long LongLength", |call| ok(length(call, 0)? as i64)),
        ("T get_Item(int index)", get),
        ("T get_Item(long index)", get),
        ("void set_Item(int index, T value)", set),
        ("void set_Item(long index, T value)", set),
        ("object GetValue(int index)", get),
        ("object Clone()", |call| {
            call.heap.list(call.value(0).type_of(), call.items(0)?)
        }),
        ("void CopyTo(T[] array, int index)", |call| {
            copy(call, 0, (1, call.count(2)?), length(call, 0)?)
        }),
    ],
)
.extending(&["IList<T>", "IReadOnlyList<T>"]);

static STATICS: Class = Class::new(
    &["Array"],
    &[
        ("static T[] Empty<T>()", |call| {
            call.collect(Vec::<Value>::new())
        }),
        (
            "static bool Exists<T>(T[] array, Func<T, bool> match)",
            sequence::any,
        ),
        (
            "static bool TrueForAll<T>(T[] array, Func<T, bool> match)",
            sequence::all,
        ),
        (
            "static T Find<T>(T[] array, Func<T, bool> match)",
            sequence::first_or_default,
        ),
        (
            "static T FindLast<T>(T[] array, Func<T, bool> match)",
            sequence::last_or_default,
        ),
        (
            "static T[] FindAll<T>(T[] array, Func<T, bool> match)",
            sequence::filter,
        ),
        (
            "static int FindIndex<T>(T[] array, Func<T, bool> match)",
            sequence::find_index,
        ),
        (
            "static R[] ConvertAll<T, R>(T[] array, Func<T, R> converter)",
            sequence::map,
        ),
        (
            "static void ForEach<T>(T[] array, Action<T> action)",
            sequence::for_each,
        ),
        (
            "static int IndexOf<T>(T[] array, T value)",
            sequence::index_of,
        ),
        (
            "static int LastIndexOf<T>(T[] array, T value)",
            sequence::last_index_of,
        ),
        (
            "static void Reverse<T>(T[] array)",
            sequence::reverse_in_place,
        ),
        (
            "static void Reverse<T>(T[] array, int index, int length)",
            sequence::reverse_in_place,
        ),
        (
            "static void Sort<T>(T[] array, StringComparer comparer = null)",
            sequence::sort_in_place,
        ),
        (
            "static void Sort<T>(T[] array, Func<T, T, int> comparison)",
            sequence::sort_with_lambda,
        ),
        (
            "static void Clear<T>(T[] array, int index, int length)",
            clear,
        ),
        (
            "static void Copy<T>(T[] sourceArray, T[] destinationArray, int length)",
            |call| copy(call, 0, (1, 0), call.count(2)?),
        ),
        (
            "static void Copy<T>(T[] sourceArray, int sourceIndex, T[] destinationArray, int destinationIndex, int length)",
            copy_between,
        ),
    ],
);

static BUFFER: Class = Class::new(
    &["Buffer"],
    &[(
        "static void BlockCopy(byte[] src, int srcOffset, byte[] dst, int dstOffset, int count)",
        copy_between,
    )],
);

fn get(call: &mut Call<'_>) -> Result<Value> {
    item_at(call, call.int(1) as usize)?.ok_or_else(Fault::bad_index)
}

fn set(call: &mut Call<'_>) -> Result<Value> {
    get(call)?;
    overwrite(&call.value(0), call.count(1)?, vec![call.value(2)])
}

fn clear(call: &mut Call<'_>) -> Result<Value> {
    let count = call
        .span(1, &call.items(0)?)
        .map_err(|_| Fault::bad_index())?
        .len();
    let default = call
        .machine
        .default_of(&call.value(0).type_of().argument(0));
    overwrite(&call.value(0), call.count(1)?, vec![default; count])
}

fn copy_between(call: &mut Call<'_>) -> Result<Value> {
    copy(call, call.count(1)?, (2, call.count(3)?), call.count(4)?)
}

/// Copies from the first argument. The destination is an argument's position and an index there.
fn copy(call: &Call<'_>, from: usize, (target, to): (usize, usize), count: usize) -> Result<Value> {
    if from + count > length(call, 0)? || to + count > length(call, target)? {
        return Err(Fault::argument("The array was not long enough."));
    }

    if let Some(source) = call.value(0).as_object::<ByteArray>() {
        call.budget.scan(count)?;
        let bytes = source.0.borrow()[from..from + count].to_vec();
        call.object::<ByteArray>(target)?.0.borrow_mut()[to..to + count].copy_from_slice(&bytes);
        return ok(());
    }

    call.budget.step(count)?;
    let items = call.object::<List>(0)?.items.borrow()[from..from + count].to_vec();
    overwrite(&call.value(target), to, items)
}
