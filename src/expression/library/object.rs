//! What all types share, and the smallest types: `object`, `Type`, `bool` and `T?`.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use super::convert::parse_as;
use super::string_comparison::Comparison;
use crate::expression::budget::Budget;
use crate::expression::class::{Call, Class, Kind, ok};
use crate::expression::error::{Fault, Result};
use crate::expression::number::{Number, Numeric};
use crate::expression::text::Text;
use crate::expression::types::{ARRAY, Type};
use crate::expression::value::{Key, Object, Value};

pub static CLASSES: &[&Class] = &[&OBJECT, &TYPE, &COMPARABLE, &BOOL, &NULLABLE, &ENVIRONMENT];

static OBJECT: Class = Class::new(
    &["object"],
    &[
        ("string ToString()", to_string),
        ("bool Equals(object obj)", equals),
        ("int GetHashCode()", hash_code),
        ("Type GetType()", |call| {
            Ok(type_value(call.value(0).type_of()))
        }),
        ("static bool Equals(object objA, object objB)", equals),
        (
            "static bool ReferenceEquals(object objA, object objB)",
            |call| ok(call.value(0).is_same(&call.value(1), call.budget)?),
        ),
    ],
);

static TYPE: Class = Class::new(
    &["Type"],
    &[
        ("string Name", |call| {
            ok(name_of(&call.object::<TypeValue>(0)?.0))
        }),
        ("string FullName", to_string),
        ("static bool op_Equality(Type left, Type right)", equals),
    ],
);

static COMPARABLE: Class = Class::new(
    &["IComparable"],
    &[("int CompareTo(object obj)", compare_to)],
);

static BOOL: Class = Class::new(
    &["bool"],
    &[
        ("static string TrueString", |_| ok("True")),
        ("static string FalseString", |_| ok("False")),
        ("static Self Parse(string value)", parse),
        (
            "static bool TryParse(string value, out Self result)",
            |call| {
                let outcome = parse(call);
                call.attempt(outcome, call.owner)
            },
        ),
        ("string ToString(IFormatProvider provider)", to_string),
    ],
)
.extending(&["IComparable"])
.of_kind(Kind::Struct(|_| false.into()));

static NULLABLE: Class = Class::new(
    &["T?"],
    &[
        ("bool HasValue", |call| ok(call.has(0))),
        ("T Value", |call| match call.value(0) {
            Value::Null => Err(Fault::invalid_operation(
                "Nullable object must have a value.",
            )),
            value => Ok(value),
        }),
        ("T GetValueOrDefault()", |call| {
            Ok(if call.has(0) {
                call.value(0)
            } else {
                call.default_result()
            })
        }),
        ("T GetValueOrDefault(T defaultValue)", |call| {
            Ok(call.value(if call.has(0) { 0 } else { 1 }))
        }),
        ("string ToString()", to_string),
        ("bool Equals(object other)", equals),
        ("int GetHashCode()", hash_code),
    ],
);

static ENVIRONMENT: Class =
    Class::new(&["Environment"], &[("static string NewLine", |_| ok("\n"))]);

struct TypeValue(Type);

/// What `typeof` gives.
pub fn type_value(ty: Type) -> Value {
    TypeValue(ty).into()
}

impl Object for TypeValue {
    fn type_of(&self) -> Type {
        Type::named("Type")
    }

    fn format(&self, _: &str, _: &Budget) -> Result<Text> {
        let namespace = match self.0.name {
            "JObject" | "JArray" | "JValue" | "JProperty" | "JToken" => "Newtonsoft.Json.Linq",
            _ => "System",
        };
        Ok(format!("{namespace}.{}", name_of(&self.0)).into())
    }

    fn key(&self) -> Option<Key> {
        Some(Key::Text("Type", self.0.to_string().into()))
    }
}

fn name_of(ty: &Type) -> String {
    match (ty.name, ty.arguments()) {
        ("string", _) => "String".into(),
        ("bool", _) => "Boolean".into(),
        ("object", _) => "Object".into(),
        (ARRAY, [item]) => name_of(item) + ARRAY,
        _ if ty.is_nullable() => "Nullable`1".into(),
        (name, []) => Numeric::named(name)
            .map_or(name, |numeric| numeric.dotnet_name())
            .into(),
        (name, arguments) => format!("{name}`{}", arguments.len()),
    }
}

fn to_string(call: &mut Call<'_>) -> Result<Value> {
    ok(call.value(0).to_text(call.budget)?)
}

fn equals(call: &mut Call<'_>) -> Result<Value> {
    ok(call.value(0).equals(&call.value(1), call.budget)?)
}

fn parse(call: &mut Call<'_>) -> Result<Value> {
    parse_as(&call.string(0)?, call.owner)
}

/// It is the same in every process, so that code can pick a backend by it.
fn hash_code(call: &mut Call<'_>) -> Result<Value> {
    ok(match call.value(0) {
        Value::Null => 0,
        Value::Bool(flag) => flag.into(),
        Value::Number(Number::Whole(Numeric::Long | Numeric::ULong, whole)) => {
            (whole ^ (whole >> 32)) as i32
        }
        Value::Number(Number::Whole(_, whole)) => whole as i32,
        other => {
            BuildHasherDefault::<DefaultHasher>::default().hash_one(other.key(call.budget)?) as i32
        }
    })
}

fn compare_to(call: &mut Call<'_>) -> Result<Value> {
    let (own, other) = (call.value(0), call.value(1));

    if !other.is_null() && own.type_of() != other.type_of() {
        return Err(Fault::argument(format!(
            "Object must be of type {}.",
            name_of(&own.type_of())
        )));
    }
    ok(Comparison::default().order(&own, &other, call.budget)?)
}
