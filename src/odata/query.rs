//! `$filter`, `$orderby` and paging, together.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde::{Deserialize, Serialize};

use super::{Filter, Literal};
use crate::domain::{Error, Result};

const DEFAULT_PAGE_SIZE: i64 = 100;
const MAX_PAGE_SIZE: i64 = 1000;
const MAX_ORDERINGS: usize = 8;

#[derive(Clone, Debug)]
pub struct ListQuery {
    pub filter: Option<Filter>,
    pub order: Vec<Ordering>,
    pub top: i64,
    pub skip: i64,
    pub after: Option<Cursor>,
}

#[derive(Clone, Debug)]
pub struct Ordering {
    pub field: String,
    pub descending: bool,
}

/// The sort values of the last item of a page. The next page starts after them, so it costs the
/// same wherever it lies, and others' creates and deletes do not shift it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Cursor(pub Vec<Literal>);

pub struct Page<T> {
    pub items: Vec<T>,
    /// How many items match, over all pages.
    pub count: i64,
    pub next: Option<Cursor>,
}

impl<T> Page<T> {
    /// A list that is never paged.
    pub fn whole(items: Vec<T>) -> Self {
        Self {
            count: items.len() as i64,
            items,
            next: None,
        }
    }

    pub fn map<U>(self, change: impl FnMut(T) -> U) -> Page<U> {
        Page {
            items: self.items.into_iter().map(change).collect(),
            count: self.count,
            next: self.next,
        }
    }
}

impl Default for ListQuery {
    fn default() -> Self {
        Self {
            filter: None,
            order: Vec::new(),
            top: DEFAULT_PAGE_SIZE,
            skip: 0,
            after: None,
        }
    }
}

impl ListQuery {
    /// Reads the `$` options among a query's decoded pairs.
    pub fn from_pairs<'a>(pairs: impl IntoIterator<Item = (&'a str, &'a str)>) -> Result<Self> {
        let mut query = Self::default();
        let mut seen = Vec::new();
        for (name, value) in pairs.into_iter().filter(|(name, _)| name.starts_with('$')) {
            let name = name.to_ascii_lowercase();
            if seen.contains(&name) {
                return Err(Error::invalid(&name, "is given twice"));
            }

            match name.as_str() {
                "$filter" | "$orderby" if value.trim().is_empty() => {}
                "$filter" => query.filter = Some(value.parse()?),
                "$orderby" => query.order = orderings(value)?,
                "$top" => query.top = number(&name, value, 1)?.min(MAX_PAGE_SIZE),
                "$skip" => query.skip = number(&name, value, 0)?,
                "$skiptoken" => query.after = Some(Cursor::decode(value)?),
                // Every list has its count.
                "$count" | "$inlinecount" => {}
                _ => {
                    return Err(Error::invalid(
                        &name,
                        "is not supported. Use $filter, $orderby, $top or $skip",
                    ));
                }
            }
            seen.push(name);
        }
        Ok(query)
    }

    /// Keeps only the items that also pass `filter`.
    pub fn narrowed(mut self, filter: Filter) -> Self {
        self.filter = Some(match self.filter {
            Some(given) => filter.and(given),
            None => filter,
        });
        self
    }

    /// Visits the name of each field that is tested or sorted on.
    pub fn for_each_field(&mut self, mut visit: impl FnMut(&mut String)) {
        if let Some(filter) = &mut self.filter {
            filter.for_each_field(&mut visit);
        }
        for ordering in &mut self.order {
            visit(&mut ordering.field);
        }
    }
}

fn number(name: &str, value: &str, least: i64) -> Result<i64> {
    let digits = value.trim();
    let is_number = !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
    let number = is_number
        .then(|| digits.parse().unwrap_or(i64::MAX))
        .filter(|number| *number >= least);
    number.ok_or_else(|| Error::invalid(name, format!("must be a whole number, {least} or more")))
}

fn orderings(text: &str) -> Result<Vec<Ordering>> {
    let ordering = |term: &str| match term.split_whitespace().collect::<Vec<_>>().as_slice() {
        [field] => Some(Ordering {
            field: (*field).into(),
            descending: false,
        }),
        [field, way] if way.eq_ignore_ascii_case("asc") || way.eq_ignore_ascii_case("desc") => {
            Some(Ordering {
                field: (*field).into(),
                descending: way.eq_ignore_ascii_case("desc"),
            })
        }
        _ => None,
    };
    let terms: Option<Vec<_>> = text.split(',').map(ordering).collect();

    terms.filter(|terms| terms.len() <= MAX_ORDERINGS).ok_or_else(|| {
        Error::field(
            "$orderby",
            format!("'$orderby' must list at most {MAX_ORDERINGS} fields, such as: state, createdDate desc"),
        )
    })
}

impl Cursor {
    pub fn encode(&self) -> String {
        URL_SAFE_NO_PAD.encode(serde_json::to_vec(self).unwrap_or_default())
    }

    fn decode(token: &str) -> Result<Self> {
        let bytes = URL_SAFE_NO_PAD.decode(token).ok();
        bytes
            .and_then(|bytes| serde_json::from_slice(&bytes).ok())
            .ok_or_else(Self::invalid)
    }

    pub fn invalid() -> Error {
        Error::invalid(
            "$skiptoken",
            "does not belong to this query. Follow 'nextLink' unchanged",
        )
    }
}
