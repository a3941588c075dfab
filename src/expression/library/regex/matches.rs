//! What a search gives: `Match`, `Group` and their collections.

use std::ops::Range;
use std::rc::Rc;

use super::compile::Regex;
use super::matcher::{Spans, search};
use crate::expression::budget::Budget;
use crate::expression::class::{Call, Class, ok};
use crate::expression::error::{Fault, Result};
use crate::expression::text::Text;
use crate::expression::types::Type;
use crate::expression::value::{Object, Value};

/// The outcome of one search. If it has failed, it has no spans.
pub struct Found {
    regex: Rc<Regex>,
    pub text: Text,
    pub spans: Spans,
}

impl Found {
    pub fn search(regex: Rc<Regex>, text: Text, from: usize, budget: &Budget) -> Result<Rc<Self>> {
        let spans = search(&regex, &text, from, budget)?.unwrap_or_default();
        budget.allocate(size_of::<Self>() + size_of_val(spans.as_slice()))?;
        Ok(Rc::new(Self { regex, text, spans }))
    }

    pub fn span(&self, group: usize) -> Option<Range<usize>> {
        self.spans.get(group).cloned().flatten()
    }

    pub fn value(&self, group: usize) -> &[u16] {
        self.span(group)
            .and_then(|span| self.text.get(span))
            .unwrap_or_default()
    }

    pub fn next(&self, budget: &Budget) -> Result<Rc<Self>> {
        // An empty match would be found again.
        let from = self
            .span(0)
            .map_or(usize::MAX, |span| span.end + usize::from(span.is_empty()));
        Self::search(self.regex.clone(), self.text.clone(), from, budget)
    }

    /// Group 0 is the `Match` itself.
    pub fn group(self: &Rc<Self>, number: usize) -> Value {
        Group {
            found: self.clone(),
            number,
        }
        .into()
    }
}

struct Group {
    found: Rc<Found>,
    number: usize,
}

impl Object for Group {
    fn type_of(&self) -> Type {
        Type::named(if self.number == 0 { "Match" } else { "Group" })
    }

    fn format(&self, _: &str, budget: &Budget) -> Result<Text> {
        let value = self.found.value(self.number);
        budget.allocate(2 * value.len())?;
        Ok(value.into())
    }
}

struct Groups(Rc<Found>);

impl Groups {
    fn count(&self) -> usize {
        self.0.spans.len().max(1)
    }
}

impl Object for Groups {
    fn type_of(&self) -> Type {
        Type::named("GroupCollection")
    }

    fn items(&self, budget: &Budget) -> Result<Vec<Value>> {
        budget.step(self.count())?;
        Ok((0..self.count())
            .map(|number| self.0.group(number))
            .collect())
    }
}

pub struct Matches(pub Vec<Rc<Found>>);

impl Object for Matches {
    fn type_of(&self) -> Type {
        Type::named("MatchCollection")
    }

    fn items(&self, budget: &Budget) -> Result<Vec<Value>> {
        budget.step(self.0.len())?;
        Ok(self.0.iter().map(|found| found.group(0)).collect())
    }
}

pub static GROUP: Class = Class::new(
    &["Group"],
    &[
        ("bool Success", |call| ok(span(call)?.is_some())),
        ("int Index", |call| {
            ok(span(call)?.unwrap_or_default().start)
        }),
        ("int Length", |call| {
            ok(span(call)?.unwrap_or_default().len())
        }),
        ("string Value", |call| ok(call.peek(0)?)),
        ("string Name", |call| {
            let group = call.object::<Group>(0)?;
            ok(group
                .found
                .regex
                .groups
                .get_index(group.number)
                .map_or("", String::as_str))
        }),
    ],
);

pub static MATCH: Class = Class::new(
    &["Match"],
    &[
        ("GroupCollection Groups", |call| {
            ok(Groups(call.object::<Group>(0)?.found.clone()))
        }),
        ("Match NextMatch()", |call| {
            ok(call.object::<Group>(0)?.found.next(call.budget)?.group(0))
        }),
    ],
)
.extending(&["Group"]);

/// A group that does not exist is one that has not matched.
pub static GROUPS: Class = Class::new(
    &["GroupCollection"],
    &[
        ("int Count", |call| ok(call.object::<Groups>(0)?.count())),
        ("Group get_Item(int groupnum)", |call| {
            ok(call
                .object::<Groups>(0)?
                .0
                .group(call.count(1).unwrap_or(usize::MAX)))
        }),
        ("Group get_Item(string groupname)", |call| {
            let found = &call.object::<Groups>(0)?.0;
            ok(found.group(
                found
                    .regex
                    .group_named(&call.string(1)?)
                    .unwrap_or(usize::MAX),
            ))
        }),
    ],
)
.extending(&["IEnumerable<Group>"]);

pub static MATCHES: Class = Class::new(
    &["MatchCollection"],
    &[
        ("int Count", |call| ok(call.object::<Matches>(0)?.0.len())),
        ("Match get_Item(int i)", |call| {
            let matches = call.object::<Matches>(0)?;
            ok(matches
                .0
                .get(call.count(1)?)
                .ok_or_else(Fault::out_of_range)?
                .group(0))
        }),
    ],
)
.extending(&["IEnumerable<Match>"]);

fn span(call: &Call<'_>) -> Result<Option<Range<usize>>> {
    let group = call.object::<Group>(0)?;
    Ok(group.found.span(group.number))
}
