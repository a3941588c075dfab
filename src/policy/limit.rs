//! A rate limit or a quota, one request's demand on it, and where it stands.

use std::ops::Deref;
use std::time::Duration;

use compact_str::CompactString;
use http::HeaderName;
use smallvec::SmallVec;

use crate::domain::Timestamp;
use crate::domain::usage::{CounterId, LimitKind, Window};

/// The most that one request counts for.
pub const MAX_INCREMENT: i64 = 1_000_000_000;

#[derive(Clone)]
pub struct Limit {
    pub kind: LimitKind,
    pub calls: Option<i64>,
    pub kilobytes: Option<i64>,
    /// Zero is a lifetime.
    pub period: Duration,
    pub counted: Counted,
    /// These are set for a child `<api>` or `<operation>`, which counts only the requests to them.
    pub api: Option<LimitTarget>,
    pub operation: Option<LimitTarget>,
    pub headers: LimitHeaders,
    pub variables: Option<Box<LimitVariables>>,
}

#[derive(Clone, Copy)]
pub enum Counted {
    /// The number tells this limit from the subscription's others, and outlasts edits to its figures.
    PerSubscription(u64),
    PerKey,
}

/// An API or an operation, by its folded id or its folded name.
#[derive(Clone)]
pub enum LimitTarget {
    Id(String),
    Name(String),
}

impl LimitTarget {
    pub fn matches(&self, folded_id: &str, folded_name: &str) -> bool {
        match self {
            Self::Id(id) => id == folded_id,
            Self::Name(name) => name == folded_name,
        }
    }

    pub fn text(&self) -> &str {
        let (Self::Id(text) | Self::Name(text)) = self;
        text
    }
}

/// The response headers that the policy names.
#[derive(Clone, Default)]
pub struct LimitHeaders {
    pub retry_after: Option<HeaderName>,
    pub remaining: Option<HeaderName>,
    pub total: Option<HeaderName>,
}

/// The variables that the policy names.
#[derive(Clone)]
pub struct LimitVariables {
    pub retry_after: Option<String>,
    pub remaining: Option<String>,
}

/// It is a request's own where code has worked out its figures. A `Cow` would make every request larger.
#[derive(Clone)]
pub enum LimitRef<'a> {
    Borrowed(&'a Limit),
    Owned(Box<Limit>),
}

impl Deref for LimitRef<'_> {
    type Target = Limit;

    fn deref(&self) -> &Limit {
        match self {
            Self::Borrowed(limit) => limit,
            Self::Owned(limit) => limit,
        }
    }
}

/// One request's demand on one counter.
#[derive(Clone)]
pub struct LimitRequest<'a> {
    pub limit: LimitRef<'a>,
    /// How many calls it counts for. With none, it is still refused if the limit is spent.
    pub cost: i64,
    pub counter: CounterId,
    /// When the first period of a quota began.
    pub origin: Timestamp,
    /// The id of the subscription that is told when a quota runs low.
    pub subscription: Option<CompactString>,
}

impl LimitRequest<'_> {
    pub fn window(&self, now: Timestamp) -> Window {
        Window::holding(now, self.limit.period, self.origin)
    }

    /// The request has room while fewer calls than this have been counted.
    pub fn threshold(&self) -> Option<i64> {
        Some(self.limit.calls? - (self.cost - 1).max(0))
    }

    pub fn is_rate(&self) -> bool {
        self.limit.kind == LimitKind::Rate
    }
}

/// Where a counter stands. The request is included if it was admitted.
#[derive(Clone, Copy, Default)]
pub struct LimitStatus {
    pub calls: i64,
    pub bytes: i64,
    /// Whether this limit refuses the request.
    pub is_spent: bool,
    pub renews_in: Option<Duration>,
}

pub type LimitStatuses = SmallVec<[LimitStatus; 2]>;

/// Rounds up, so that a client that waits this long is not refused again.
pub fn whole_seconds(wait: Duration) -> u64 {
    (wait.as_secs() + u64::from(wait.subsec_nanos() > 0)).max(1)
}
