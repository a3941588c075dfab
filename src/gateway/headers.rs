//! Headers on their way through the gateway.

use std::borrow::Cow;

use actix_web::http::header::HeaderMap;
use http::header::{self, HeaderName};

use crate::net::header::{join, text_value};
use crate::policy::statements::{ExistsAction, SetHeader};

/// In the order of [`Identity::ids`](super::decision::Subject::ids).
pub static IDENTITY: [HeaderName; 3] = [
    HeaderName::from_static("x-subscription-id"),
    HeaderName::from_static("x-user-id"),
    HeaderName::from_static("x-product-id"),
];
pub static REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");

/// Whether only the gateway may set this request header.
pub fn is_gateways_own(name: &str) -> bool {
    const OWN: [&str; 7] = [
        "x-subscription-id",
        "x-user-id",
        "x-product-id",
        "x-request-id",
        "x-forwarded-for",
        "x-forwarded-proto",
        "x-forwarded-host",
    ];
    name.starts_with('x') && OWN.into_iter().any(|own| is_alias_of(name, own))
}

/// Whether a backend might take one name for the other. CGI and its heirs read `_` as `-`.
pub fn is_alias_of(name: &str, other: &str) -> bool {
    let hyphenated = |byte| if byte == b'_' { b'-' } else { byte };
    name.len() == other.len()
        && name
            .bytes()
            .map(hyphenated)
            .eq(other.bytes().map(hyphenated))
}

/// Where a request stands against its tightest limit.
#[derive(Clone, Copy)]
pub struct RateLimitHeaders {
    pub limit: i64,
    pub remaining: i64,
    /// In seconds. Absent for a quota that never renews.
    pub reset: Option<u64>,
}

impl RateLimitHeaders {
    pub fn add_to(self, reply: &mut HeaderMap) {
        reply.insert(
            const { HeaderName::from_static("ratelimit-limit") },
            self.limit.into(),
        );
        reply.insert(
            const { HeaderName::from_static("ratelimit-remaining") },
            self.remaining.into(),
        );
        if let Some(seconds) = self.reset {
            reply.insert(
                const { HeaderName::from_static("ratelimit-reset") },
                seconds.into(),
            );
        }
    }
}

pub fn joined<'a>(headers: &'a HeaderMap, name: &HeaderName) -> Option<Cow<'a, [u8]>> {
    join(headers.get_all(name), b",")
}

/// Carries out a `set-header`, whose expressions gave these values.
pub fn assign(
    headers: &mut HeaderMap,
    SetHeader { name, action, .. }: &SetHeader,
    mut values: Vec<Vec<u8>>,
) {
    match action {
        ExistsAction::Delete => return drop(headers.remove(name)),
        ExistsAction::Skip if headers.contains_key(name) => return,
        ExistsAction::Append if repeats(name) => {}
        ExistsAction::Append => {
            values.splice(
                ..0,
                headers.remove(name).map(|value| value.as_bytes().to_vec()),
            );
        }
        ExistsAction::Override | ExistsAction::Skip => drop(headers.remove(name)),
    }
    if !repeats(name) {
        values = vec![values.join(&b',')];
    }
    values
        .into_iter()
        .for_each(|value| headers.append(name.clone(), text_value(value)));
}

/// Headers whose values may hold commas, and so go on separate lines.
fn repeats(name: &HeaderName) -> bool {
    use header::*;
    [
        USER_AGENT,
        WWW_AUTHENTICATE,
        COOKIE,
        SET_COOKIE,
        WARNING,
        RETRY_AFTER,
        DATE,
        EXPIRES,
        LAST_MODIFIED,
        IF_MODIFIED_SINCE,
        IF_UNMODIFIED_SINCE,
    ]
    .contains(name)
}
