//! Query strings. A `+` in one is a space.

use std::borrow::Cow;

use percent_encoding::percent_decode_str;

use super::path;

/// The names and values, as they were sent.
pub fn pairs(query: &str) -> impl Iterator<Item = (&str, &str)> {
    query
        .split('&')
        .filter(|pair| !pair.is_empty())
        .map(|pair| pair.split_once('=').unwrap_or((pair, "")))
}

pub fn decode(raw: &str) -> Cow<'_, [u8]> {
    if raw.contains('+') {
        Cow::Owned(percent_decode_str(&raw.replace('+', " ")).collect())
    } else {
        percent_decode_str(raw).into()
    }
}

/// The form in which two spellings of a name or a value are equal.
pub fn normalise(raw: &str) -> Cow<'_, str> {
    if raw.contains('+') {
        path::normalise(&raw.replace('+', " ")).into_owned().into()
    } else {
        path::normalise(raw)
    }
}

/// Whether a parameter, as it was sent, has this name in some spelling.
pub fn is_named(raw_name: &str, name: &str) -> bool {
    decode(raw_name).eq_ignore_ascii_case(name.as_bytes())
}

/// The name in `name=value`, as it was sent.
pub fn name_of(pair: &str) -> &str {
    pair.split_once('=').map_or(pair, |(name, _)| name)
}

/// Leaves out the parameters with unwanted names. The others keep their bytes and their order.
pub fn without(query: &str, is_unwanted: impl Fn(&str) -> bool) -> String {
    let kept: Vec<&str> = query
        .split('&')
        .filter(|pair| !is_unwanted(name_of(pair)))
        .collect();
    kept.join("&")
}

pub fn append(query: &mut String, pairs: &str) {
    if !query.is_empty() && !pairs.is_empty() {
        query.push('&');
    }
    query.push_str(pairs);
}
