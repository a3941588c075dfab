//! `JContainer`, and its kinds: `JObject`, `JArray` and `JProperty`.

use std::cell::Cell;
use std::rc::Rc;

use super::edit::{CONCAT, MERGE, Merging, REPLACE, UNION, several, token_of};
use super::token::{Json, Token};
use super::token_members::{from, item, parse, set_item, this};
use crate::expression::class::{Call, Class, ok};
use crate::expression::error::Result;
use crate::expression::heap::Record;
use crate::expression::text::upper;
use crate::expression::types::Type;
use crate::expression::value::{Enumeration, Object, Value};

pub static CONTAINER: Class = Class::new(
    &["JContainer"],
    &[
        ("int Count", |call| ok(this(call)?.count())),
        ("void Add(object content)", add),
        ("void AddFirst(object content)", |call| {
            ok(this(call)?.add_at(0, &call.value(1), call.budget)?)
        }),
        ("void RemoveAll()", clear),
        ("void ReplaceAll(object content)", |call| {
            clear(call).and_then(|_| add(call))
        }),
        ("void Merge(object content)", merge),
        (
            "void Merge(object content, JsonMergeSettings settings)",
            merge,
        ),
        ("IEnumerable<JToken> Descendants()", |call| {
            call.collect(this(call)?.descendants(call.budget)?)
        }),
        ("IEnumerable<JToken> DescendantsAndSelf()", |call| {
            call.collect(
                [this(call)?]
                    .into_iter()
                    .chain(this(call)?.descendants(call.budget)?),
            )
        }),
    ],
)
.extending(&["JToken"]);

pub static OBJECT: Class = Class::new(
    &["JObject"],
    &[
        ("new(object content)", |call| construct(call, Json::Object)),
        ("new(params object[] content)", |call| {
            construct(call, Json::Object)
        }),
        ("new(JObject other)", copy),
        ("static JObject Parse(string json)", parse),
        ("static JObject FromObject(object o)", from),
        ("JToken get_Item(string propertyName)", |call| {
            ok(item(call, &*this(call)?)?)
        }),
        ("void set_Item(string propertyName, JToken value)", set_item),
        ("void Add(string propertyName, JToken value)", add_property),
        ("bool Remove(string propertyName)", remove_property),
        ("bool ContainsKey(string propertyName)", |call| {
            ok(item(call, &*this(call)?)?.is_some())
        }),
        ("JProperty Property(string name)", |call| {
            ok(property(call)?)
        }),
        (
            "JProperty Property(string name, StringComparison comparison)",
            |call| ok(property(call)?),
        ),
        ("JToken GetValue(string propertyName)", get_value),
        (
            "JToken GetValue(string propertyName, StringComparison comparison)",
            get_value,
        ),
        (
            "bool TryGetValue(string propertyName, out JToken value)",
            try_get_value,
        ),
        (
            "bool TryGetValue(string propertyName, StringComparison comparison, out JToken value)",
            try_get_value,
        ),
        ("IEnumerable<JProperty> Properties()", |call| {
            call.collect(call.items(0)?)
        }),
        ("IEnumerable<JToken> PropertyValues()", |call| {
            call.collect(
                this(call)?
                    .members(call.budget)?
                    .into_iter()
                    .map(|(_, value)| value),
            )
        }),
        (
            "IEnumerable<KeyValuePair<string, JToken>> GetEnumerator()",
            pairs,
        ),
    ],
)
.extending(&["JContainer"]);

pub static ARRAY: Class = Class::new(
    &["JArray"],
    &[
        ("new(object content)", |call| construct(call, Json::Array)),
        ("new(params object[] content)", |call| {
            construct(call, Json::Array)
        }),
        ("new(JArray other)", copy),
        ("static JArray Parse(string json)", parse),
        ("static JArray FromObject(object o)", from),
        ("JToken get_Item(int index)", |call| {
            ok(item(call, &*this(call)?)?)
        }),
        ("void set_Item(int index, JToken value)", set_item),
        ("void Add(JToken item)", add),
        ("void Insert(int index, JToken item)", |call| {
            ok(this(call)?.add_at(call.count(1)?, &call.value(2), call.budget)?)
        }),
        ("void RemoveAt(int index)", |call| {
            ok(this(call)?.remove_at(call.count(1)?, call.budget)?)
        }),
        ("bool Remove(JToken item)", remove_item),
        ("bool Contains(JToken item)", |call| {
            ok(index_of(call)?.is_some())
        }),
        ("int IndexOf(JToken item)", |call| {
            Ok(index_of(call)?.map_or((-1).into(), Value::from))
        }),
        ("void Clear()", clear),
    ],
)
.extending(&["JContainer"]);

pub static PROPERTY: Class = Class::new(
    &["JProperty"],
    &[
        ("new(string name, object content)", new_property),
        ("new(string name, params object[] content)", new_property),
        ("new(JProperty other)", copy),
        ("string Name", |call| ok(this(call)?.name())),
        ("JToken Value", |call| ok(this(call)?.child(0))),
        ("void set_Value(JToken value)", |call| {
            ok(this(call)?.replace_at(0, token_of(&call.value(1), call.budget)?, call.budget)?)
        }),
    ],
)
.extending(&["JContainer"]);

pub static MERGE_ARRAY_HANDLING: Enumeration = Enumeration {
    name: "MergeArrayHandling",
    variants: &[
        ("Concat", CONCAT),
        ("Union", UNION),
        ("Replace", REPLACE),
        ("Merge", MERGE),
    ],
};

pub static MERGE_NULL_VALUE_HANDLING: Enumeration = Enumeration {
    name: "MergeNullValueHandling",
    variants: &[("Ignore", 0), ("Merge", 1)],
};

#[derive(Default)]
struct MergeSettings {
    arrays: Cell<i32>,
    takes_nulls: Cell<bool>,
}

impl Object for MergeSettings {
    fn type_of(&self) -> Type {
        Type::named("JsonMergeSettings")
    }
}

pub static MERGE_SETTINGS: Class = Class::new(
    &["JsonMergeSettings"],
    &[
        ("new()", |_| ok(MergeSettings::default())),
        ("MergeArrayHandling MergeArrayHandling", |call| {
            Ok(Value::Enum(
                &MERGE_ARRAY_HANDLING,
                call.object::<MergeSettings>(0)?.arrays.get(),
            ))
        }),
        (
            "void set_MergeArrayHandling(MergeArrayHandling value)",
            |call| {
                call.object::<MergeSettings>(0)?
                    .arrays
                    .set(call.int(1) as i32);
                ok(())
            },
        ),
        ("MergeNullValueHandling MergeNullValueHandling", |call| {
            Ok(Value::Enum(
                &MERGE_NULL_VALUE_HANDLING,
                call.object::<MergeSettings>(0)?.takes_nulls.get().into(),
            ))
        }),
        (
            "void set_MergeNullValueHandling(MergeNullValueHandling value)",
            |call| {
                call.object::<MergeSettings>(0)?
                    .takes_nulls
                    .set(call.int(1) == 1);
                ok(())
            },
        ),
    ],
);

fn construct(call: &Call<'_>, kind: Json) -> Result<Value> {
    let token = Token::new(kind, call.budget)?;
    token.add(&call.value(0), call.budget)?;
    token.kept(call.heap)
}

fn copy(call: &mut Call<'_>) -> Result<Value> {
    this(call)?.deep_clone(0, call.budget)?.kept(call.heap)
}

fn new_property(call: &mut Call<'_>) -> Result<Value> {
    let value = match several(&call.value(1), call.budget)? {
        Some(_) => {
            let array = Token::new(Json::Array, call.budget)?;
            array.add(&call.value(1), call.budget)?;
            array
        }
        None => token_of(&call.value(1), call.budget)?,
    };
    Token::property_of(call.peek(0)?, value, call.budget)?.kept(call.heap)
}

fn add(call: &mut Call<'_>) -> Result<Value> {
    ok(this(call)?.add(&call.value(1), call.budget)?)
}

fn clear(call: &mut Call<'_>) -> Result<Value> {
    let token = this(call)?;
    token.require_resizable()?;
    ok(token.remove_where(call.budget, |_| true)?)
}

fn merge(call: &mut Call<'_>) -> Result<Value> {
    let settings = call
        .value(2)
        .as_object::<MergeSettings>()
        .unwrap_or_default();
    let how = Merging {
        arrays: settings.arrays.get(),
        takes_nulls: settings.takes_nulls.get(),
    };

    match call.value(1).as_object::<Token>() {
        Some(other) => ok(this(call)?.merge(&other, how, 0, call.budget)?),
        None => Ok(Value::Null),
    }
}

/// An exact match comes first, even where case is ignored.
fn property(call: &Call<'_>) -> Result<Option<Rc<Token>>> {
    if !call.has(1) {
        return Ok(None);
    }

    let (object, name) = (this(call)?, call.peek(1)?);
    let exact = object.property(&name, call.budget)?;

    // The odd variants of `StringComparison` are those that ignore case.
    if exact.is_some() || call.int(2) % 2 == 0 {
        return Ok(exact);
    }
    object.find(32 * name.len(), call.budget, |json| {
        matches!(json, Json::Property(own) if own.iter().copied().map(upper).eq(name.iter().copied().map(upper)))
    })
}

fn get_value(call: &mut Call<'_>) -> Result<Value> {
    ok(property(call)?.and_then(|property| property.child(0)))
}

fn try_get_value(call: &mut Call<'_>) -> Result<Value> {
    let value = get_value(call)?;
    let is_found = !value.is_null();

    call.set_out(call.arguments.len().saturating_sub(1), value);
    ok(is_found)
}

fn add_property(call: &mut Call<'_>) -> Result<Value> {
    let value = token_of(&call.value(2), call.budget)?;
    let property = Token::property_of(call.peek(1)?, value, call.budget)?;
    ok(this(call)?.add(&property.into(), call.budget)?)
}

fn remove_property(call: &mut Call<'_>) -> Result<Value> {
    let found = property(call)?;
    if let Some(property) = &found {
        property.remove(call.budget)?;
    }
    ok(found.is_some())
}

fn pairs(call: &mut Call<'_>) -> Result<Value> {
    let pair = call.result.argument(0);
    let members = this(call)?.members(call.budget)?;

    call.budget
        .allocate(members.len() * (size_of::<Record>() + 4 * size_of::<Value>()))?;
    call.collect(
        members
            .into_iter()
            .map(|(name, value)| Record::pair(pair.arguments(), name.into(), value.into())),
    )
}

/// An array looks for the token itself, and not for one that is equal.
fn index_of(call: &Call<'_>) -> Result<Option<usize>> {
    let Some(item) = call.value(1).as_object::<Token>() else {
        return Ok(None);
    };

    let array = this(call)?;
    let place = item
        .place(call.budget)?
        .filter(|(parent, _)| Rc::ptr_eq(parent, &array));
    Ok(place.map(|(_, position)| position))
}

fn remove_item(call: &mut Call<'_>) -> Result<Value> {
    let found = index_of(call)?;
    if let Some(position) = found {
        this(call)?.remove_at(position, call.budget)?;
    }
    ok(found.is_some())
}
