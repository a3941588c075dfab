//! Edits to the path and query. Whatever is not edited keeps its bytes and its order.

use percent_encoding::{AsciiSet, CONTROLS, percent_encode};

use super::call::Call;
use super::decision::RequestView;
use super::index::ApiEntry;
use super::refusal::Refusal;
use crate::domain::path::{escape, has_dot_segment};
use crate::domain::query::{is_named, normalise};
use crate::policy::rewrite::{Piece, Rewrite};
use crate::policy::statements::{ExistsAction, SetQuery};

const NOT_IN_URL: &AsciiSet = &CONTROLS
    .add(b' ')
    .add(b'"')
    .add(b'#')
    .add(b'<')
    .add(b'>')
    .add(b'`');
const NOT_IN_PATH: &AsciiSet = &NOT_IN_URL.add(b'?');
const NOT_IN_SEGMENT: &AsciiSet = &NOT_IN_PATH.add(b'/').add(b'\\');
const NOT_IN_QUERY_VALUE: &AsciiSet = &NOT_IN_URL.add(b'&');

fn name_of(pair: &str) -> &str {
    pair.split_once('=').map_or(pair, |(name, _)| name)
}

fn without(query: &str, unwanted: impl Fn(&str) -> bool) -> String {
    query
        .split('&')
        .filter(|pair| !unwanted(name_of(pair)))
        .collect::<Vec<_>>()
        .join("&")
}

fn joined(parts: impl IntoIterator<Item = String>) -> String {
    parts
        .into_iter()
        .filter(|part| !part.is_empty())
        .collect::<Vec<_>>()
        .join("&")
}

/// `None` if there is nothing to remove.
pub fn query_without_key(api: &ApiEntry, query: Option<&str>) -> Option<String> {
    let is_key = |name: &str| is_named(name, &api.key_names.query);
    let query = query
        .filter(|query| !api.forwards_key && query.split('&').any(|pair| is_key(name_of(pair))))?;
    Some(without(query, is_key))
}

fn current_query<'a>(call: &'a Call, inquiry: RequestView<'a>) -> &'a str {
    call.outgoing
        .query
        .as_deref()
        .or(inquiry.query)
        .unwrap_or_default()
}

/// The query after a `set-query-parameter`.
pub fn assign_query(call: &Call, inquiry: RequestView<'_>, set: &SetQuery) -> String {
    let query = current_query(call, inquiry);
    let others = without(query, |name| is_named(name, &set.name));
    let kept = match set.action {
        ExistsAction::Delete => return others,
        ExistsAction::Skip if others.len() < query.len() => return query.to_owned(),
        ExistsAction::Append => query.to_owned(),
        ExistsAction::Override | ExistsAction::Skip => others,
    };
    let added = set
        .values
        .iter()
        .map(|value| format!("{}={}", escape(&set.name), escape(&value.evaluate(call))));
    joined([kept].into_iter().chain(added))
}

/// The path and query after a `rewrite-uri`.
pub fn rewrite(
    call: &Call,
    inquiry: RequestView<'_>,
    rewrite: &Rewrite,
) -> Result<(String, String), Refusal> {
    let mut target = String::new();
    for piece in &rewrite.pieces {
        match piece {
            Piece::Text(text) => target.extend(percent_encode(&text.evaluate(call), NOT_IN_URL)),
            Piece::Parameter(wanted) => {
                let value = call
                    .subject
                    .captures
                    .iter()
                    .find(|(name, _)| name == wanted)
                    .map_or("", |(_, value)| value);
                let unsafe_here = match &call.subject.operation {
                    _ if target.contains('?') => NOT_IN_QUERY_VALUE,
                    Some(operation) if operation.template.is_wildcard(wanted) => NOT_IN_PATH,
                    _ => NOT_IN_SEGMENT,
                };
                target.extend(percent_encode(value.as_bytes(), unsafe_here));
            }
        }
    }
    let (path, query) = target.split_once('?').unwrap_or((&target, ""));
    if has_dot_segment(path) {
        return Err(Refusal::DotSegment);
    }
    // A caller must not repeat a parameter that the template sets, since many backends take the last.
    let is_set = |name: &str| {
        query
            .split('&')
            .any(|pair| normalise(name_of(pair)) == normalise(name))
    };
    let is_matched = |name: &str| {
        call.subject
            .operation
            .as_ref()
            .is_some_and(|operation| operation.template.needs_query(name))
    };
    let copied = rewrite.copy_unmatched.then(|| {
        without(current_query(call, inquiry), |name| {
            is_matched(name) || is_set(name)
        })
    });
    Ok((
        format!("/{}", path.trim_start_matches('/')),
        joined([query.to_owned()].into_iter().chain(copied)),
    ))
}
