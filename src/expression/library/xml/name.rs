//! `XName` and `XNamespace`.

use crate::expression::budget::Budget;
use crate::expression::class::{Call, Class, ok};
use crate::expression::error::{Fault, Result};
use crate::expression::text::{Text, char_of};
use crate::expression::types::Type;
use crate::expression::value::{Key, Object, Value};

pub const XML: &str = "http://www.w3.org/XML/1998/namespace";
pub const XMLNS: &str = "http://www.w3.org/2000/xmlns/";

#[derive(Clone, PartialEq)]
pub struct Name {
    pub namespace: Text,
    pub local: Text,
}

pub fn is(text: &Text, ascii: &str) -> bool {
    text.len() == ascii.len() && text.iter().copied().eq(ascii.bytes().map(u16::from))
}

impl Name {
    /// A name is written without escapes, so it must not hold anything that is markup.
    fn checked(namespace: Text, local: Text) -> Result<Self> {
        let can_start = |letter: char| letter.is_alphabetic() || letter == '_';
        let can_follow =
            |letter: char| letter.is_alphanumeric() || matches!(letter, '_' | '-' | '.' | '·');

        let mut letters = local.iter().copied().map(char_of);
        match letters.next() {
            None => Err(Fault::argument("A name cannot be empty.")),
            Some(first) if can_start(first) && letters.all(can_follow) => {
                Ok(Self { namespace, local })
            }
            Some(_) => Err(Fault::thrown(
                "XmlException",
                "A name has a character that it cannot have.",
            )),
        }
    }

    pub fn length(&self) -> usize {
        self.namespace.len() + self.local.len()
    }

    /// The prefix that an attribute of this name declares. That of the default namespace is empty.
    pub fn declared_prefix(&self) -> Option<Text> {
        if is(&self.namespace, XMLNS) {
            return Some(self.local.clone());
        }
        (self.namespace.is_empty() && is(&self.local, "xmlns")).then(Text::default)
    }
}

impl Object for Name {
    fn type_of(&self) -> Type {
        Type::named("XName")
    }

    fn format(&self, _: &str, budget: &Budget) -> Result<Text> {
        if self.namespace.is_empty() {
            return Ok(self.local.clone());
        }

        budget.allocate(2 * self.length())?;
        Ok(format!("{{{}}}{}", self.namespace, self.local).into())
    }

    fn key(&self) -> Option<Key> {
        let parts = [&self.namespace, &self.local].map(|part| Key::Text("XName", part.clone()));
        Some(Key::Fields(parts.into()))
    }
}

pub struct Namespace(pub Text);

impl Object for Namespace {
    fn type_of(&self) -> Type {
        Type::named("XNamespace")
    }

    fn format(&self, _: &str, _: &Budget) -> Result<Text> {
        Ok(self.0.clone())
    }

    fn key(&self) -> Option<Key> {
        Some(Key::Text("XNamespace", self.0.clone()))
    }
}

pub static NAME: Class = Class::new(
    &["XName"],
    &[
        ("static XName op_Implicit(string expandedName)", expanded),
        ("static XName Get(string expandedName)", expanded),
        (
            "static XName Get(string localName, string namespaceName)",
            |call| ok(Name::checked(call.peek(1)?, call.text(0)?)?),
        ),
        ("static bool op_Equality(XName left, XName right)", equal),
        ("string LocalName", |call| {
            ok(call.object::<Name>(0)?.local.clone())
        }),
        ("string NamespaceName", |call| {
            ok(call.object::<Name>(0)?.namespace.clone())
        }),
        ("XNamespace Namespace", |call| {
            ok(Namespace(call.object::<Name>(0)?.namespace.clone()))
        }),
    ],
);

pub static NAMESPACE: Class = Class::new(
    &["XNamespace"],
    &[
        (
            "static XNamespace op_Implicit(string namespaceName)",
            |call| ok(call.peek(0).ok().map(Namespace)),
        ),
        ("static XNamespace Get(string namespaceName)", |call| {
            ok(Namespace(call.peek(0)?))
        }),
        ("static XNamespace None", |_| ok(Namespace(Text::default()))),
        ("static XNamespace Xml", |_| ok(Namespace(XML.into()))),
        ("static XNamespace Xmlns", |_| ok(Namespace(XMLNS.into()))),
        (
            "static XName op_Addition(XNamespace ns, string localName)",
            qualified,
        ),
        (
            "static bool op_Equality(XNamespace left, XNamespace right)",
            equal,
        ),
        ("XName GetName(string localName)", qualified),
        ("string NamespaceName", |call| ok(call.peek(0)?)),
    ],
);

fn equal(call: &mut Call<'_>) -> Result<Value> {
    ok(call.value(0).equals(&call.value(1), call.budget)?)
}

fn qualified(call: &mut Call<'_>) -> Result<Value> {
    ok(Name::checked(call.peek(0)?, call.text(1)?)?)
}

/// Reads `local` or `{namespace}local`.
fn expanded(call: &mut Call<'_>) -> Result<Value> {
    if !call.has(0) {
        return Ok(Value::Null);
    }

    let text = call.text(0)?;
    let Some(rest) = text.strip_prefix(&[u16::from(b'{')]) else {
        return ok(Name::checked(Text::default(), text)?);
    };

    let close = rest.iter().rposition(|unit| char_of(*unit) == '}');
    let close = close.ok_or_else(|| Fault::argument("The expanded name is invalid."))?;
    call.budget.allocate(2 * text.len())?;
    ok(Name::checked(
        rest[..close].into(),
        rest[close + 1..].into(),
    )?)
}
