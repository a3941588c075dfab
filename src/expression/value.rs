//! The values that code works with.

use std::any::Any;
use std::cmp::Ordering;
use std::rc::Rc;

use super::budget::Budget;
use super::error::{Exception, Fault, Result};
use super::format::format_number;
use super::number::{Number, Numeric};
use super::text::{Text, char_of, lower};
use super::types::Type;

#[derive(Clone, Default)]
pub enum Value {
    #[default]
    Null,
    Bool(bool),
    Number(Number),
    String(Text),
    Enum(&'static Enumeration, i32),
    Object(Rc<dyn Object>),
}

pub struct Enumeration {
    pub name: &'static str,
    pub variants: &'static [(&'static str, i32)],
}

/// A value of one of the library's classes or structs.
pub trait Object: Any {
    fn type_of(&self) -> Type;

    /// What `ToString(format)` gives.
    fn format(&self, _format: &str, _budget: &Budget) -> Result<Text> {
        Ok(self.type_of().to_string().into())
    }

    /// What `foreach` goes through.
    fn items(&self, _budget: &Budget) -> Result<Vec<Value>> {
        Err(Fault::invalid_cast())
    }

    /// Objects with equal keys are equal. One without a key equals only itself.
    fn key(&self) -> Option<Key> {
        None
    }

    /// The memory that a new one is charged, if that can be large.
    fn size(&self) -> usize {
        0
    }
}

/// Stands for a value wherever values are hashed or tested for equality.
#[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Key {
    Null,
    /// The name tells the type.
    Whole(&'static str, i128),
    Decimal(rust_decimal::Decimal),
    Text(&'static str, Text),
    Address(usize),
    Fields(Vec<Key>),
}

impl Value {
    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    pub fn is_true(&self) -> bool {
        matches!(self, Self::Bool(true))
    }

    pub fn char(unit: u16) -> Self {
        Self::Number(Number::Whole(Numeric::Char, unit.into()))
    }

    pub fn byte(byte: u8) -> Self {
        Self::Number(Number::Whole(Numeric::Byte, byte.into()))
    }

    /// An enum's value counts as its number.
    pub fn as_number(&self) -> Option<Number> {
        match self {
            Self::Number(number) => Some(*number),
            Self::Enum(_, number) => Some(Number::int(*number)),
            _ => None,
        }
    }

    pub fn as_object<T: Object>(&self) -> Option<Rc<T>> {
        let Self::Object(object) = self else {
            return None;
        };
        let any: Rc<dyn Any> = object.clone();
        any.downcast().ok()
    }

    pub fn type_of(&self) -> Type {
        match self {
            Self::Null => Type::NULL,
            Self::Bool(_) => Type::BOOL,
            Self::Number(number) => Type::named(number.numeric().keyword()),
            Self::String(_) => Type::STRING,
            Self::Enum(enumeration, _) => Type::named(enumeration.name),
            Self::Object(object) => object.type_of(),
        }
    }

    /// What `ToString()` gives. Null gives an empty string, as it does in `+`.
    pub fn to_text(&self, budget: &Budget) -> Result<Text> {
        self.format("", budget)
    }

    pub fn format(&self, format: &str, budget: &Budget) -> Result<Text> {
        Ok(match self {
            Self::Null => Text::default(),
            Self::Bool(flag) => if *flag { "True" } else { "False" }.into(),
            Self::Number(Number::Whole(Numeric::Char, unit)) => vec![*unit as u16].into(),
            Self::Number(number) => format_number(*number, format)?.into(),
            Self::String(text) => text.clone(),
            Self::Enum(enumeration, number) => {
                match enumeration.variants.iter().find(|(_, own)| own == number) {
                    Some((name, _)) => (*name).into(),
                    None => number.to_string().into(),
                }
            }
            Self::Object(object) => object.format(format, budget)?,
        })
    }

    pub fn items(&self, budget: &Budget) -> Result<Vec<Self>> {
        match self {
            Self::Null => Err(Fault::null_reference()),
            Self::String(text) => {
                budget.step(text.len())?;
                Ok(text.iter().copied().map(Self::char).collect())
            }
            Self::Object(object) => object.items(budget),
            Self::Bool(_) | Self::Number(_) | Self::Enum(..) => Err(Fault::invalid_cast()),
        }
    }

    /// Pays for hashing or comparing the key once.
    pub fn key(&self, budget: &Budget) -> Result<Key> {
        let key = self.unpaid_key();
        budget.scan(key.size())?;
        Ok(key)
    }

    pub(super) fn unpaid_key(&self) -> Key {
        match self {
            Self::Null => Key::Null,
            Self::Bool(flag) => Key::Whole("bool", (*flag).into()),
            Self::Number(Number::Whole(numeric, whole)) => Key::Whole(numeric.keyword(), *whole),
            Self::Number(Number::Decimal(decimal)) => Key::Decimal(*decimal),
            Self::Number(real) => {
                // Adding zero gives both zeros the same bits.
                let bits = (real.double() + 0.0).to_bits();
                Key::Whole(real.numeric().keyword(), bits.into())
            }
            Self::String(text) => Key::Text("string", text.clone()),
            Self::Enum(enumeration, number) => Key::Whole(enumeration.name, (*number).into()),
            Self::Object(object) => object.key().unwrap_or_else(|| address_of(object)),
        }
    }

    /// What `Equals` gives.
    pub fn equals(&self, other: &Self, budget: &Budget) -> Result<bool> {
        Ok(self.key(budget)? == other.key(budget)?)
    }

    /// What `==` gives for a class that has no such operator.
    pub fn is_same(&self, other: &Self, budget: &Budget) -> Result<bool> {
        match (self, other) {
            (Self::Object(left), Self::Object(right)) => Ok(address_of(left) == address_of(right)),
            _ => self.equals(other, budget),
        }
    }

    /// The order that sorting gives. It is total, with null and NaN first.
    pub fn order(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Number(left), Self::Number(right)) if left.numeric() == right.numeric() => {
                let is_number = |number: &Number| !number.double().is_nan();
                left.compare(*right)
                    .unwrap_or_else(|| is_number(left).cmp(&is_number(right)))
            }
            (Self::String(left), Self::String(right)) => alphabetical(left, right),
            _ => self.unpaid_key().cmp(&other.unpaid_key()),
        }
    }
}

impl Key {
    pub fn size(&self) -> usize {
        match self {
            Self::Text(_, text) => 2 * text.len(),
            Self::Fields(fields) => fields.iter().map(|field| 64 + field.size()).sum(),
            Self::Null | Self::Whole(..) | Self::Decimal(_) | Self::Address(_) => 0,
        }
    }
}

fn address_of(object: &Rc<dyn Object>) -> Key {
    Key::Address(Rc::as_ptr(object).cast::<()>().addr())
}

/// As en-US sorts plain text: punctuation, digits, and then letters, with case only to break a tie.
fn alphabetical(left: &Text, right: &Text) -> Ordering {
    let letter = |unit: &u16| (char_of(*unit).is_alphanumeric(), lower(*unit));
    let case = |unit: &u16| (lower(*unit) != *unit, *unit);

    let by_letter = left.iter().map(letter).cmp(right.iter().map(letter));
    by_letter.then_with(|| left.iter().map(case).cmp(right.iter().map(case)))
}

impl Object for Exception {
    fn type_of(&self) -> Type {
        Type::named(self.class)
    }

    fn format(&self, _: &str, _: &Budget) -> Result<Text> {
        Ok(format!("System.{}: {}", self.class, self.message).into())
    }

    fn size(&self) -> usize {
        self.message.len()
    }
}

macro_rules! values_from {
    ($($source:ty => $convert:expr),+ $(,)?) => {
        $(impl From<$source> for Value {
            fn from(source: $source) -> Self {
                let convert: fn($source) -> Self = $convert;
                convert(source)
            }
        })+
    };
}

values_from! {
    () => |()| Self::Null,
    bool => Self::Bool,
    Number => Self::Number,
    i32 => |whole| Self::Number(Number::int(whole)),
    u32 => |whole| Self::Number(Numeric::Int.wrap(whole.into())),
    usize => |count| Self::Number(Numeric::Int.wrap(count as i128)),
    i64 => |whole| Self::Number(Number::Whole(Numeric::Long, whole.into())),
    f64 => |double| Self::Number(Number::Double(double)),
    Ordering => |order| Self::Number(Number::int(order as i32)),
    Text => Self::String,
    &str => |text| Self::String(text.into()),
    String => |text| Self::String(text.into()),
    &[u16] => |units| Self::String(units.into()),
}

impl<T: Object> From<T> for Value {
    fn from(object: T) -> Self {
        Self::Object(Rc::new(object))
    }
}

impl<T: Object> From<Rc<T>> for Value {
    fn from(object: Rc<T>) -> Self {
        Self::Object(object)
    }
}

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(option: Option<T>) -> Self {
        option.map_or(Self::Null, T::into)
    }
}
