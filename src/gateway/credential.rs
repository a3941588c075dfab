//! Finds the key in a request: in its API's header, in the query, or as a bearer token.

use std::borrow::Cow;

use http::{HeaderValue, header};

use super::index::IndexData;
use crate::domain::query;
use crate::domain::secret::{Digest, Fingerprint};
use crate::net::RequestHead;
use crate::policy::KeyError;
use crate::policy::context::ApiEntry;

/// The fingerprint of the key that a request carries, if it carries one.
pub type Credential = Result<Option<Fingerprint>, KeyError>;

pub fn credential(index: &IndexData, api: &ApiEntry, head: &RequestHead) -> Credential {
    let key = presented_key(index, api, head)?;
    Ok(key.map(|key| Digest::of(&key).fingerprint()))
}

/// Each place is read only when those before it have nothing. An empty key is no key.
pub fn presented_key<'a>(
    index: &IndexData,
    api: &ApiEntry,
    head: &'a RequestHead,
) -> Result<Option<Cow<'a, [u8]>>, KeyError> {
    let in_header = head.headers.get_all(&api.key_header).map(|value| {
        // Azure's users put "Bearer " into the key itself, and such a key goes first.
        let is_token = api.key_header == header::AUTHORIZATION
            && !index.subscriptions.has_key(value.as_bytes());
        let token = if is_token { bearer_token(value) } else { None };
        token.unwrap_or(value.as_bytes()).into()
    });
    let mut key = only_key(in_header)?;

    if key.is_none() {
        let in_query = query::pairs(head.uri.query().unwrap_or_default())
            .filter(|(name, _)| query::is_named(name, &api.key_names.query));
        key = only_key(in_query.map(|(_, value)| query::decode(value)))?;
    }
    if key.is_none() && api.accepts_bearer_key {
        key = only_key(bearer_tokens(head).map(Cow::from))?;
    }

    Ok(key.filter(|key| !key.is_empty()))
}

/// Any other token is the backend's business.
pub fn has_bearer_key(index: &IndexData, api: &ApiEntry, head: &RequestHead) -> bool {
    api.accepts_bearer_key && bearer_tokens(head).any(|token| index.subscriptions.has_key(token))
}

fn bearer_tokens(head: &RequestHead) -> impl Iterator<Item = &[u8]> {
    static AUTHORIZATION: header::HeaderName = header::AUTHORIZATION;

    head.headers
        .get_all(&AUTHORIZATION)
        .filter_map(bearer_token)
}

fn bearer_token(value: &HeaderValue) -> Option<&[u8]> {
    const SCHEME: &[u8] = b"bearer ";

    let (scheme, token) = value.as_bytes().split_at_checked(SCHEME.len())?;
    scheme
        .eq_ignore_ascii_case(SCHEME)
        .then(|| token.trim_ascii())
}

fn only_key<'a>(
    mut keys: impl Iterator<Item = Cow<'a, [u8]>>,
) -> Result<Option<Cow<'a, [u8]>>, KeyError> {
    let first = keys.next();
    if keys.any(|other| Some(other) != first) {
        return Err(KeyError::Ambiguous);
    }

    Ok(first)
}

/// The query that the backend may see. It is `None` if there is nothing to remove.
pub fn query_without_key(api: &ApiEntry, query: &str) -> Option<String> {
    let is_key = |name: &str| query::is_named(name, &api.key_names.query);
    let has_key = !api.forwards_key && query.split('&').map(query::name_of).any(is_key);

    has_key.then(|| query::without(query, is_key))
}
