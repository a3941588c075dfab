//! Header lists on their way through the gateway.

use std::borrow::Cow;

use http::header::{self, HeaderName, HeaderValue};

use crate::net::header::{join, text_value};
use crate::policy::statements::ExistsAction;

/// In the order of [`Subject::ids`](super::decision::Subject::ids).
pub static IDENTITY: [HeaderName; 3] = [
    HeaderName::from_static("x-subscription-id"),
    HeaderName::from_static("x-user-id"),
    HeaderName::from_static("x-product-id"),
];
pub const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");

/// Whether only the gateway may set this request header. CGI and its heirs read `_` as `-`, so
/// that spelling counts too.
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
    let same = |own: &str| {
        own.len() == name.len()
            && own.bytes().zip(name.bytes()).all(|(own, given)| own == given || (own, given) == (b'-', b'_'))
    };
    name.starts_with('x') && OWN.into_iter().any(same)
}

/// Whether a header, named in lower case, describes one connection or one message's framing.
pub fn is_hop_by_hop(name: &str) -> bool {
    matches!(
        name,
        "connection"
            | "content-length"
            | "keep-alive"
            | "proxy-authenticate"
            | "proxy-authorization"
            | "proxy-connection"
            | "te"
            | "trailer"
            | "transfer-encoding"
            | "upgrade"
    )
}

#[derive(Default)]
pub struct Headers(pub Vec<(HeaderName, HeaderValue)>);

impl Headers {
    pub fn push(&mut self, name: HeaderName, value: impl Into<HeaderValue>) {
        self.0.push((name, value.into()));
    }

    pub fn remove(&mut self, unwanted: &HeaderName) {
        self.0.retain(|(name, _)| name != unwanted);
    }

    pub fn contains(&self, wanted: &HeaderName) -> bool {
        self.0.iter().any(|(name, _)| name == wanted)
    }

    pub fn joined(&self, wanted: &HeaderName) -> Option<Cow<'_, [u8]>> {
        join(self.0.iter().filter(|(name, _)| name == wanted).map(|(_, value)| value), b",")
    }

    /// Carries out a `set-header`.
    pub fn assign(&mut self, name: &HeaderName, action: ExistsAction, values: Vec<Vec<u8>>) {
        let mut values = values;
        match action {
            ExistsAction::Delete => return self.remove(name),
            ExistsAction::Skip if self.contains(name) => return,
            ExistsAction::Append if repeats(name) => {}
            ExistsAction::Append => {
                values.splice(..0, self.joined(name).map(Cow::into_owned));
                self.remove(name);
            }
            ExistsAction::Override | ExistsAction::Skip => self.remove(name),
        }
        if !repeats(name) {
            values = vec![values.join(&b',')];
        }
        self.0.extend(values.into_iter().map(|value| (name.clone(), text_value(value))));
    }
}

/// Headers whose values may hold commas, and so go on separate lines.
fn repeats(name: &HeaderName) -> bool {
    use header::*;
    [
        USER_AGENT,
        WWW_AUTHENTICATE,
        PROXY_AUTHENTICATE,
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
