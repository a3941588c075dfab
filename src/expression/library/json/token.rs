//! What a JSON token is, and how one is looked into.

use std::rc::Rc;

use crate::expression::budget::Budget;
use crate::expression::error::Result;
use crate::expression::heap::byte_array;
use crate::expression::library::tree::Node;
use crate::expression::number::{Number, Numeric};
use crate::expression::text::Text;
use crate::expression::value::{Enumeration, Value};

pub type Token = Node<Json>;

#[derive(Clone)]
pub enum Json {
    /// Its children are properties, each with a name of its own.
    Object,
    Array,
    /// Its only child is its value.
    Property(Text),
    /// The value is one that `scalar_type` knows, and so holds no others.
    Scalar(Value),
}

pub static TOKEN_TYPE: Enumeration = Enumeration {
    name: "JTokenType",
    variants: &[
        ("None", 0),
        ("Object", 1),
        ("Array", 2),
        ("Constructor", 3),
        ("Property", 4),
        ("Comment", 5),
        ("Integer", 6),
        ("Float", 7),
        ("String", 8),
        ("Boolean", 9),
        ("Null", 10),
        ("Undefined", 11),
        ("Date", 12),
        ("Raw", 13),
        ("Bytes", 14),
        ("Guid", 15),
        ("Uri", 16),
        ("TimeSpan", 17),
    ],
};

/// The `JTokenType` of a value that a `JValue` can hold.
pub fn scalar_type(value: &Value) -> Option<&'static str> {
    Some(match value {
        Value::Null => "Null",
        Value::Bool(_) => "Boolean",
        Value::String(_) | Value::Number(Number::Whole(Numeric::Char, _)) => "String",
        Value::Number(Number::Whole(..)) | Value::Enum(..) => "Integer",
        Value::Number(_) => "Float",
        Value::Object(object) => match object.type_of() {
            ty if ty == byte_array() => "Bytes",
            ty if matches!(ty.name, "DateTime" | "DateTimeOffset") => "Date",
            ty if matches!(ty.name, "Guid" | "Uri" | "TimeSpan") => ty.name,
            _ => return None,
        },
    })
}

impl Token {
    pub fn scalar(value: Value, budget: &Budget) -> Result<Rc<Self>> {
        Self::new(Json::Scalar(value), budget)
    }

    /// The value must be a new token.
    pub fn new_property(name: Text, value: Rc<Self>, budget: &Budget) -> Result<Rc<Self>> {
        let property = Self::new(Json::Property(name), budget)?;
        property.push_new(value);
        Ok(property)
    }

    pub fn class(&self) -> &'static str {
        match self.data() {
            Json::Object => "JObject",
            Json::Array => "JArray",
            Json::Property(_) => "JProperty",
            Json::Scalar(_) => "JValue",
        }
    }

    /// The name of its `JTokenType`.
    pub fn token_type(&self) -> &'static str {
        match self.data() {
            Json::Object => "Object",
            Json::Array => "Array",
            Json::Property(_) => "Property",
            Json::Scalar(value) => scalar_type(&value).unwrap_or("None"),
        }
    }

    pub fn is_object(&self) -> bool {
        self.test(|json| matches!(json, Json::Object))
    }

    pub fn is_array(&self) -> bool {
        self.test(|json| matches!(json, Json::Array))
    }

    pub fn is_null(&self) -> bool {
        self.test(|json| matches!(json, Json::Scalar(Value::Null)))
    }

    /// Only a property has one.
    pub fn name(&self) -> Option<Text> {
        match self.data() {
            Json::Property(name) => Some(name),
            _ => None,
        }
    }

    pub fn as_scalar(&self) -> Option<Value> {
        match self.data() {
            Json::Scalar(value) => Some(value),
            _ => None,
        }
    }

    pub fn property(&self, name: &Text, budget: &Budget) -> Result<Option<Rc<Self>>> {
        self.find(
            name.len(),
            budget,
            |json| matches!(json, Json::Property(own) if own == name),
        )
    }

    /// The value of a property.
    pub fn member(&self, name: &Text, budget: &Budget) -> Result<Option<Rc<Self>>> {
        Ok(self
            .property(name, budget)?
            .and_then(|property| property.child(0)))
    }

    /// An object's names, each with its value.
    pub fn members(&self, budget: &Budget) -> Result<Vec<(Text, Rc<Self>)>> {
        let properties = self.children(budget)?;
        Ok(properties
            .iter()
            .filter_map(|it| it.name().zip(it.child(0)))
            .collect())
    }

    pub fn deep_equals(&self, other: &Self, depth: usize, budget: &Budget) -> Result<bool> {
        let inner = budget.descend(depth)?;
        if self.token_type() != other.token_type() || self.count() != other.count() {
            return Ok(false);
        }

        if let Some((left, right)) = self.as_scalar().zip(other.as_scalar()) {
            return scalars_equal(&left, &right, budget);
        }
        if !Value::from(self.name()).equals(&other.name().into(), budget)? {
            return Ok(false);
        }

        for (position, own) in self.children(budget)?.iter().enumerate() {
            // The order of an object's properties does not count.
            let pair = match own.name() {
                Some(name) => own.child(0).zip(other.member(&name, budget)?),
                None => Some(own.clone()).zip(other.child(position)),
            };
            match pair {
                Some((left, right)) if left.deep_equals(&right, inner, budget)? => {}
                _ => return Ok(false),
            }
        }
        Ok(true)
    }
}

fn scalars_equal(left: &Value, right: &Value, budget: &Budget) -> Result<bool> {
    match left.as_number().zip(right.as_number()) {
        Some((left, right)) => Ok(left.compare(right).is_some_and(|order| order.is_eq())),
        None => left.equals(right, budget),
    }
}
