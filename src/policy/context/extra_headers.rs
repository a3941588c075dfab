//! Headers for the response that are known before there is one. A refusal gets them too.

use http::{HeaderName, HeaderValue, header};

use crate::net::Headers;
use crate::policy::limit::{Limit, LimitStatus, whole_seconds};

#[derive(Default)]
pub struct ExtraHeaders {
    named: Vec<(HeaderName, HeaderValue)>,
    rate_limit: Option<RateLimitHeaders>,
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

    /// They replace the backend's headers of the same names, except that `Vary` is added to.
    pub(super) fn move_to(&mut self, headers: &mut Headers) {
        for (name, value) in self.named.drain(..) {
            if name == header::VARY {
                headers.append(name, value);
            } else {
                headers.insert(name, value);
            }
        }

        let Some(rate_limit) = self.rate_limit else {
            return;
        };

        headers.insert(
            const { HeaderName::from_static("ratelimit-limit") },
            rate_limit.limit.into(),
        );
        headers.insert(
            const { HeaderName::from_static("ratelimit-remaining") },
            rate_limit.remaining.into(),
        );

        if let Some(seconds) = rate_limit.reset {
            headers.insert(
                const { HeaderName::from_static("ratelimit-reset") },
                seconds.into(),
            );
        }
    }
}
