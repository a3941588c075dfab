//! Headers for the response that are known before there is one. A refusal gets them too.

use http::{HeaderName, HeaderValue, header};

use crate::net::Headers;
use crate::net::header::text_value;
use crate::policy::limit::{Limit, LimitStatus, whole_seconds};

#[derive(Default)]
pub struct ExtraHeaders {
    named: Vec<(HeaderName, HeaderValue)>,
    rate_limit: Option<RateLimitHeaders>,
    /// Whether a `cors` statement decides, so that the backend's own CORS headers are dropped.
    pub replaces_cors: bool,
    /// Whether to expose every header by its name. With credentials, a browser takes `*` literally.
    pub exposes_all: bool,
}

/// Where a request stands against the limit with the fewest calls left.
#[derive(Clone, Copy)]
struct RateLimitHeaders {
    limit: i64,
    remaining: i64,
    /// It is in seconds, and absent for a quota that never renews.
    reset: Option<u64>,
}

impl ExtraHeaders {
    pub fn add(&mut self, name: HeaderName, value: HeaderValue) {
        self.named.push((name, value));
    }

    pub fn add_limit(&mut self, limit: &Limit, status: &LimitStatus) {
        let Some(calls) = limit.calls else { return };
        let remaining = (calls - status.calls).max(0);

        if let Some(name) = &limit.headers.total {
            self.add(name.clone(), calls.into());
        }
        if let Some(name) = &limit.headers.remaining {
            self.add(name.clone(), remaining.into());
        }

        if self
            .rate_limit
            .is_none_or(|tightest| remaining < tightest.remaining)
        {
            self.rate_limit = Some(RateLimitHeaders {
                limit: calls,
                remaining,
                reset: status.renews_in.map(whole_seconds),
            });
        }
    }

    pub fn add_retry_after(&mut self, limit: &Limit, status: &LimitStatus) {
        if let Some(name) = &limit.headers.retry_after
            && let Some(wait) = status.renews_in
        {
            self.add(name.clone(), whole_seconds(wait).into());
        }
    }

    pub(super) fn has(&self, name: &HeaderName) -> bool {
        let is_named = name != header::VARY && self.named.iter().any(|(own, _)| own == name);
        is_named || (self.rate_limit.is_some() && name.as_str().starts_with("ratelimit-"))
    }

    /// They replace the backend's headers of the same names, except that `Vary` is added to.
    pub(super) fn copy_to(&self, headers: &mut Headers) {
        if self.replaces_cors {
            headers.retain(|name| !name.as_str().starts_with("access-control-"));
        }

        for (name, value) in self.named.iter().cloned() {
            if name == header::VARY {
                headers.append(name, value);
            } else {
                headers.insert(name, value);
            }
        }

        if let Some(rate_limit) = self.rate_limit {
            rate_limit.add_to(headers);
        }

        if self.exposes_all {
            let names = headers.iter().map(|(name, _)| name.as_str());
            let names: Vec<&str> = names
                .filter(|name| !name.starts_with("access-control-"))
                .collect();
            headers.insert(
                header::ACCESS_CONTROL_EXPOSE_HEADERS,
                text_value(names.join(",")),
            );
        }
    }
}

impl RateLimitHeaders {
    fn add_to(self, headers: &mut Headers) {
        headers.insert(
            const { HeaderName::from_static("ratelimit-limit") },
            self.limit.into(),
        );
        headers.insert(
            const { HeaderName::from_static("ratelimit-remaining") },
            self.remaining.into(),
        );
        if let Some(seconds) = self.reset {
            headers.insert(
                const { HeaderName::from_static("ratelimit-reset") },
                seconds.into(),
            );
        }
    }
}
