//! A message's header fields.

use std::borrow::Cow;

use http::{HeaderName, HeaderValue};

use super::header::join;

/// The fields in the order they were added. A message has few, so searching a list costs less than
/// hashing each name as `http::HeaderMap` would.
#[derive(Clone, Default)]
pub struct Headers(Vec<(HeaderName, HeaderValue)>);

impl Headers {
    pub fn with_capacity(fields: usize) -> Self {
        Self(Vec::with_capacity(fields))
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = (&HeaderName, &HeaderValue)> {
        self.0.iter().map(|(name, value)| (name, value))
    }

    pub fn get(&self, name: &HeaderName) -> Option<&HeaderValue> {
        self.get_all(name).next()
    }

    pub fn get_all<'a>(&'a self, name: &HeaderName) -> impl Iterator<Item = &'a HeaderValue> {
        self.iter()
            .filter(move |(own, _)| *own == name)
            .map(|(_, value)| value)
    }

    /// All of a field's values, separated by commas.
    pub fn joined(&self, name: &HeaderName) -> Option<Cow<'_, [u8]>> {
        join(self.get_all(name), b",")
    }

    pub fn contains(&self, name: &HeaderName) -> bool {
        self.get(name).is_some()
    }

    pub fn append(&mut self, name: HeaderName, value: HeaderValue) {
        self.0.push((name, value));
    }

    /// Replaces every value that the field had.
    pub fn insert(&mut self, name: HeaderName, value: HeaderValue) {
        self.remove(&name);
        self.append(name, value);
    }

    pub fn remove(&mut self, name: &HeaderName) {
        self.retain(|own| own != name);
    }

    pub fn retain(&mut self, keeps: impl Fn(&HeaderName) -> bool) {
        self.0.retain(|(name, _)| keeps(name));
    }
}

impl IntoIterator for Headers {
    type Item = (HeaderName, HeaderValue);
    type IntoIter = std::vec::IntoIter<Self::Item>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

impl<'a> FromIterator<(&'a HeaderName, &'a HeaderValue)> for Headers {
    fn from_iter<I: IntoIterator<Item = (&'a HeaderName, &'a HeaderValue)>>(fields: I) -> Self {
        let copies = fields
            .into_iter()
            .map(|(name, value)| (name.clone(), value.clone()));
        Self(copies.collect())
    }
}
