//! Dictionaries, and `KeyValuePair<K, V>`.

use std::rc::Rc;

use super::sequence;
use super::set::empty;
use super::string::join;
use crate::expression::budget::Budget;
use crate::expression::class::{Call, Class, Kind, ok};
use crate::expression::error::{Fault, Result};
use crate::expression::heap::{Heap, List, Map, Record};
use crate::expression::number::{Number, Numeric};
use crate::expression::text::Text;
use crate::expression::types::Type;
use crate::expression::value::Value;

pub static CLASSES: &[&Class] = &[&READING, &WRITING, &DICTIONARY, &AZURE_EXTENSIONS, &PAIR];

static READING: Class = Class::new(
    &["IDictionary<K, V>", "IReadOnlyDictionary<K, V>"],
    &[
        ("int Count", sequence::count),
        ("V get_Item(K key)", |call| {
            look_up(call)?.ok_or_else(Fault::key_not_found)
        }),
        ("bool ContainsKey(K key)", |call| {
            ok(look_up(call)?.is_some())
        }),
        ("bool TryGetValue(K key, out V value)", |call| {
            let outcome = look_up(call)?.ok_or_else(Fault::key_not_found);
            call.attempt(outcome, &call.owner.argument(1))
        }),
        ("ICollection<K> Keys", |call| {
            call.collect(pairs(call)?.into_iter().map(|(key, _)| key))
        }),
        ("ICollection<V> Values", |call| {
            call.collect(pairs(call)?.into_iter().map(|(_, value)| value))
        }),
    ],
)
.extending(&["IEnumerable<KeyValuePair<K, V>>"]);

static WRITING: Class = Class::new(
    &["IDictionary<K, V>"],
    &[
        ("void set_Item(K key, V value)", |call| {
            this(call)?.insert(call.value(1), call.value(2), call.budget)?;
            ok(())
        }),
        ("void Add(K key, V value)", |call| {
            ok(add(
                &*this(call)?,
                call.value(1),
                call.value(2),
                call.budget,
            )?)
        }),
        ("bool Remove(K key)", |call| {
            ok(this(call)?.remove(&call.value(1), call.budget)?)
        }),
        ("void Clear()", |call| {
            this(call)?.entries.take();
            ok(())
        }),
    ],
);

static DICTIONARY: Class = Class::new(
    &["Dictionary<K, V>"],
    &[
        ("new(StringComparer comparer = null)", |call| {
            ok(empty(call)?)
        }),
        (
            "new(int capacity, StringComparer comparer = null)",
            |call| ok(empty(call)?),
        ),
        (
            "new(IDictionary<K, V> dictionary, StringComparer comparer = null)",
            copy,
        ),
        ("bool ContainsValue(V value)", contains_value),
    ],
)
.extending(&["IDictionary<K, V>", "IReadOnlyDictionary<K, V>"]);

static AZURE_EXTENSIONS: Class = Class::new(
    &["DictionaryExtensions"],
    &[
        (
            "string GetValueOrDefault(this IReadOnlyDictionary<string, string[]> dictionary, string name, string defaultValue = null)",
            joined_or_default,
        ),
        (
            "string GetValueOrDefault(this IReadOnlyDictionary<string, string> dictionary, string name, string defaultValue = null)",
            |call| Ok(look_up(call)?.unwrap_or_else(|| call.value(2))),
        ),
    ],
);

static PAIR: Class = Class::new(
    &["KeyValuePair<K, V>"],
    &[
        ("new(K key, V value)", |call| {
            call.heap
                .record(call.result.clone(), call.arguments.clone())
        }),
        ("K Key", |call| ok(call.object::<Record>(0)?.field(0))),
        ("V Value", |call| ok(call.object::<Record>(0)?.field(1))),
    ],
)
.of_kind(Kind::Struct(|ty| {
    Record::pair(ty.arguments(), zero(&ty.argument(0)), zero(&ty.argument(1)))
}));

/// The default value of a number or a flag. Any other type gives null.
fn zero(ty: &Type) -> Value {
    match Numeric::named(ty.name) {
        Some(numeric) => Number::int(0).cast(numeric).ok().into(),
        None => (*ty == Type::BOOL).then_some(false).into(),
    }
}

/// An `IReadOnlyDictionary<string, string[]>`, which gathers the values of each name.
pub fn multi_map(
    heap: &Heap,
    ignores_case: bool,
    pairs: impl IntoIterator<Item = (String, String)>,
) -> Result<Value> {
    let ty = Type::generic(
        "IReadOnlyDictionary",
        vec![Type::STRING, Type::STRING.array()],
    );
    let (map, budget) = (heap.map(ty, ignores_case)?, &heap.budget);

    for (name, value) in pairs {
        budget.step(1)?;
        budget.allocate(size_of::<Value>() + 2 * value.len())?;

        let name = Value::from(name);
        match map
            .get(&name, budget)?
            .and_then(|values| values.as_object::<List>())
        {
            Some(values) => values.items.borrow_mut().push(value.into()),
            None => add(
                &map,
                name,
                heap.list(Type::STRING.array(), vec![value.into()])?,
                budget,
            )?,
        }
    }
    ok(map)
}

fn this(call: &Call<'_>) -> Result<Rc<Map>> {
    call.object(0)
}

fn pairs(call: &Call<'_>) -> Result<Vec<(Value, Value)>> {
    this(call)?.pairs(call.budget)
}

fn look_up(call: &Call<'_>) -> Result<Option<Value>> {
    this(call)?.get(&call.value(1), call.budget)
}

pub fn add(map: &Map, key: Value, value: Value, budget: &Budget) -> Result<()> {
    if map.get(&key, budget)?.is_some() {
        return Err(Fault::argument(
            "An item with the same key has already been added.",
        ));
    }
    map.insert(key, value, budget)?;
    Ok(())
}

fn copy(call: &mut Call<'_>) -> Result<Value> {
    let copy = empty(call)?;
    for (key, value) in pairs(call)? {
        add(&copy, key, value, call.budget)?;
    }
    ok(copy)
}

fn contains_value(call: &mut Call<'_>) -> Result<Value> {
    for (_, value) in pairs(call)? {
        if value.equals(&call.value(1), call.budget)? {
            return ok(true);
        }
    }
    ok(false)
}

fn joined_or_default(call: &mut Call<'_>) -> Result<Value> {
    match look_up(call)? {
        Some(values) => ok(join(
            &values.items(call.budget)?,
            &Text::from(","),
            call.budget,
        )?),
        None => Ok(call.value(2)),
    }
}
