//! `StringBuilder`.

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;

use super::string::{format, replace};
use crate::expression::budget::Budget;
use crate::expression::class::{Call, Class, ok};
use crate::expression::error::{Fault, Result};
use crate::expression::text::Text;
use crate::expression::types::Type;
use crate::expression::value::{Object, Value};

pub static CLASSES: &[&Class] = &[&STRING_BUILDER];

static STRING_BUILDER: Class = Class::new(
    &["StringBuilder"],
    &[
        ("new(int capacity = 0)", |_| ok(Builder::default())),
        ("new(string value, int capacity = 0)", |call| {
            ok(Builder(RefCell::new(text_at(call, 0)?.to_vec())))
        }),
        ("int Length", |call| ok(length(call)?)),
        ("void set_Length(int value)", |call| {
            resize(call, call.count(1)?, 0)
        }),
        ("char get_Item(int index)", |call| {
            let unit = this(call)?.0.borrow().get(call.int(1) as usize).copied();
            unit.map(Value::char).ok_or_else(Fault::bad_index)
        }),
        ("void set_Item(int index, char value)", |call| {
            let index = call.count(1)?;
            splice(call, index..index + 1, &call.text(2)?)
        }),
        ("StringBuilder Append(object value)", |call| {
            append(call, &text_at(call, 1)?)
        }),
        ("StringBuilder Append(string value)", |call| {
            append(call, &text_at(call, 1)?)
        }),
        (
            "StringBuilder Append(string value, int startIndex, int count)",
            |call| append(call, call.span(2, &call.peek(1)?)?),
        ),
        (
            "StringBuilder Append(char value, int repeatCount)",
            |call| resize(call, length(call)? + call.count(2)?, call.int(1) as u16),
        ),
        ("StringBuilder AppendLine(string value = null)", |call| {
            append(call, &text_at(call, 1)?)?;
            append(call, &[b'\n'.into()])
        }),
        (
            "StringBuilder AppendFormat(string format, params object[] args)",
            |call| append(call, &format(call, 1)?),
        ),
        (
            "StringBuilder AppendFormat(IFormatProvider provider, string format, params object[] args)",
            |call| append(call, &format(call, 2)?),
        ),
        ("StringBuilder Insert(int index, object value)", |call| {
            splice(call, call.count(1)?..call.count(1)?, &text_at(call, 2)?)
        }),
        ("StringBuilder Remove(int startIndex, int length)", |call| {
            splice(call, call.count(1)?..call.count(1)? + call.count(2)?, &[])
        }),
        (
            "StringBuilder Replace(string oldValue, string newValue)",
            replace_all,
        ),
        (
            "StringBuilder Replace(char oldChar, char newChar)",
            replace_all,
        ),
        ("StringBuilder Clear()", |call| resize(call, 0, 0)),
        ("string ToString(int startIndex, int length)", |call| {
            ok(call.span(1, &this(call)?.0.borrow())?)
        }),
    ],
);

#[derive(Default)]
struct Builder(RefCell<Vec<u16>>);

impl Object for Builder {
    fn type_of(&self) -> Type {
        Type::named("StringBuilder")
    }

    fn format(&self, _: &str, budget: &Budget) -> Result<Text> {
        budget.scan(self.size())?;
        Ok(self.0.borrow().as_slice().into())
    }

    fn size(&self) -> usize {
        2 * self.0.borrow().len()
    }
}

fn this(call: &Call<'_>) -> Result<Rc<Builder>> {
    call.object(0)
}

fn length(call: &Call<'_>) -> Result<usize> {
    Ok(this(call)?.0.borrow().len())
}

/// The text of any value, of which a `char[]` gives its characters.
fn text_at(call: &Call<'_>, position: usize) -> Result<Text> {
    let value = call.value(position);
    if value.type_of() != Type::named("char").array() {
        return value.to_text(call.budget);
    }

    let chars = call.items(position)?;
    Ok(chars
        .iter()
        .filter_map(Value::as_number)
        .map(|unit| unit.whole() as u16)
        .collect())
}

fn splice(call: &Call<'_>, range: Range<usize>, inserted: &[u16]) -> Result<Value> {
    let after = length(call)?
        .checked_sub(range.end)
        .ok_or_else(Fault::out_of_range)?;
    call.budget.allocate(2 * inserted.len())?;
    if range.len() != inserted.len() {
        call.budget.scan(2 * after)?;
    }

    this(call)?
        .0
        .borrow_mut()
        .splice(range, inserted.iter().copied());
    Ok(call.value(0))
}

fn append(call: &Call<'_>, text: &[u16]) -> Result<Value> {
    let end = length(call)?;
    splice(call, end..end, text)
}

fn resize(call: &Call<'_>, new_length: usize, filler: u16) -> Result<Value> {
    call.budget
        .allocate(2 * new_length.saturating_sub(length(call)?))?;
    this(call)?.0.borrow_mut().resize(new_length, filler);
    Ok(call.value(0))
}

fn replace_all(call: &mut Call<'_>) -> Result<Value> {
    let replaced = replace(call, &call.text(0)?)?;
    *this(call)?.0.borrow_mut() = replaced.to_vec();
    Ok(call.value(0))
}
