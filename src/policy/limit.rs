//! A rate limit or a quota, one request's demand on it, and where it stands.

use std::ops::Deref;
use std::sync::Arc;
use std::time::Duration;

use compact_str::CompactString;
use http::HeaderName;
use smallvec::SmallVec;

use crate::domain::Timestamp;
use crate::domain::renewal::{Renewal, Window};
use crate::domain::secret::Digest;
use crate::domain::usage::{CounterId, LimitKind};

/// The most that one request counts for.
pub const MAX_INCREMENT: i64 = 1_000_000_000;

#[derive(Clone)]
pub struct Limit {
    pub kind: LimitKind,
    pub unit: Unit,
    /// It tells whoever asks why calls fail which limit this is. A `String` keeps the pointer thin.
    pub description: Arc<String>,
    pub calls: Option<i64>,
    pub kilobytes: Option<i64>,
    pub period: Renewal,
    /// When a quota's first period began, if not at the subscription's start.
    pub origin: Option<Timestamp>,
    pub counted: Counted,
    /// Whether it is a product's, and gives way to a subscription's own limit of its kind.
    pub is_replaceable: bool,
    /// These are set for a child `<api>` or `<operation>`, which counts only the requests to them.
    pub api: Option<LimitTarget>,
    pub operation: Option<LimitTarget>,
    pub headers: LimitHeaders,
    pub variables: Option<Box<LimitVariables>>,
}

impl Limit {
    /// It counts by key, and names no header or variable.
    pub fn plain(kind: LimitKind, calls: Option<i64>, period: Renewal) -> Self {
        Self {
            kind,
            unit: Unit::Calls,
            description: Arc::default(),
            calls,
            kilobytes: None,
            period,
            origin: None,
            counted: Counted::PerKey,
            is_replaceable: false,
            api: None,
            operation: None,
            headers: LimitHeaders::default(),
            variables: None,
        }
    }

    pub fn names_outputs(&self) -> bool {
        let LimitHeaders {
            retry_after,
            remaining,
            total,
        } = &self.headers;
        retry_after.is_some() || remaining.is_some() || total.is_some() || self.variables.is_some()
    }
}

/// Stored quotas are found by this number, so the way it is made must never change.
///
/// `place` has the folded ids of the policy's owner, and of the API and the operation that the limit is for.
pub fn counter_number(kind: LimitKind, place: [&str; 3], period: Renewal, is_first: bool) -> u64 {
    // The first release had one rate limit of up to five minutes, and its nodes may share a Redis with ours.
    // Any other goes by its period, so that adding or removing one leaves the rest their counts.
    let seconds = period.length().as_secs();
    let goes_by_period = kind == LimitKind::Rate && (!is_first || seconds > 300);

    let mut identity = format!("{kind}\0{}", place.join("\0"));
    if goes_by_period {
        identity.push_str(&format!("\0{seconds}"));
    }

    let digest = Digest::of(identity.as_bytes());
    (u128::from_be_bytes(digest.fingerprint()) >> 64) as u64
}

/// What a limit's `calls` stand for.
#[derive(Clone, Copy, PartialEq)]
pub enum Unit {
    Calls,
    /// The statement has an `increment-count`, and reports show what that adds up to.
    Units,
    /// A language model's tokens.
    Tokens,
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
    /// It is [`Timestamp::MIN`] for a quota that has never been reset.
    pub reset: Timestamp,
    /// The id of the subscription that is told when a quota runs low.
    pub subscription: Option<CompactString>,
}

impl LimitRequest<'_> {
    pub fn into_owned(self) -> LimitRequest<'static> {
        LimitRequest {
            limit: LimitRef::Owned(Box::new(Limit::clone(&self.limit))),
            cost: self.cost,
            counter: self.counter,
            origin: self.origin,
            reset: self.reset,
            subscription: self.subscription,
        }
    }

    pub fn window(&self, now: Timestamp) -> Window {
        self.limit.period.window(now, self.origin).since(self.reset)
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
