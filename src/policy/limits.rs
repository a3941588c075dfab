//! `rate-limit`, `quota` and their `-by-key` forms.

use std::collections::HashSet;
use std::time::Duration;

use http::HeaderName;

use super::element::Element;
use super::expression::Expression;
use crate::domain::bare;
use crate::domain::policy::PolicyOwner;
use crate::domain::secret::Digest;
use crate::domain::usage::LimitKind;
use crate::domain::{Identifier, Result, Timestamp, fold};

const MAX_RATE_PERIOD: i64 = 300;
const MAX_QUOTA_PERIOD: i64 = 100 * 366 * 86_400;
/// Leaves room to add and multiply, here and in Redis's floating-point numbers.
const MAX_COUNT: i64 = 10_000_000_000_000;

pub struct Limit {
    pub kind: LimitKind,
    pub calls: Option<i64>,
    pub kilobytes: Option<i64>,
    /// Zero is a lifetime.
    pub period: Duration,
    pub counted: Counted,
    /// Set for a child `<api>` or `<operation>`, which counts only requests to these.
    pub api: Option<LimitTarget>,
    pub operation: Option<LimitTarget>,
    pub headers: LimitHeaders,
}

pub enum Counted {
    /// The number tells this limit from the subscription's others, and outlasts edits to its figures.
    PerSubscription(u64),
    PerKey {
        key: Expression,
        origin: Timestamp,
    },
}

/// Folded.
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

/// Response headers that the policy names.
#[derive(Clone, Default)]
pub struct LimitHeaders {
    pub retry_after: Option<HeaderName>,
    pub remaining: Option<HeaderName>,
    pub total: Option<HeaderName>,
}

/// The variables are set in vain, since no supported expression can read one.
const RATE_OPTIONS: &[&str] = &[
    "retry-after-header-name",
    "remaining-calls-header-name",
    "total-calls-header-name",
    "retry-after-variable-name",
    "remaining-calls-variable-name",
];

/// The statement's own limit, then those of its children.
pub(super) fn read(element: Element<'_>, owner: &PolicyOwner) -> Result<Vec<Limit>> {
    let kind = if element.name().starts_with("rate") {
        LimitKind::Rate
    } else {
        LimitKind::Quota
    };
    let by_key = element.name().ends_with("-by-key");
    let options: &[&str] = match (kind, by_key) {
        (LimitKind::Rate, _) => RATE_OPTIONS,
        (LimitKind::Quota, true) => &["first-period-start"],
        (LimitKind::Quota, false) => &[],
    };
    let reader = Reader {
        kind,
        owner,
        headers: headers(element)?,
    };
    if by_key {
        let limit = reader.limit(
            element,
            &[options, &["counter-key"]].concat(),
            &[],
            [None, None],
        )?;
        let key = element.required("counter-key", Element::expression)?;
        let origin = element
            .parsed("first-period-start", "an ISO 8601 date")?
            .unwrap_or(Timestamp::MIN);
        return Ok(vec![Limit {
            counted: Counted::PerKey { key, origin },
            ..limit
        }]);
    }
    match (kind, owner) {
        (LimitKind::Rate, PolicyOwner::Global) => {
            return Err(element.error("is not allowed at global scope; use <rate-limit-by-key>"));
        }
        (LimitKind::Rate, _) | (LimitKind::Quota, PolicyOwner::Product(_)) => {}
        (LimitKind::Quota, _) => {
            return Err(element.error("is allowed only in a product's policy; use <quota-by-key>"));
        }
    }
    let mut limits = vec![reader.limit(element, options, &["api"], [None, None])?];
    let mut counters = HashSet::new();
    // They would share a counter, which cannot keep two periods.
    let mut add = |child: Element<'_>, limit: Limit| match limit.counted {
        Counted::PerSubscription(number) if !counters.insert(number) => {
            Err(child.error("names the same one as an earlier element"))
        }
        _ => {
            limits.push(limit);
            Ok(())
        }
    };
    for api in element.children() {
        let api_target = Some(target(api)?);
        add(
            api,
            reader.limit(api, &["name"], &["operation"], [api_target.clone(), None])?,
        )?;
        for operation in api.children() {
            add(
                operation,
                reader.limit(
                    operation,
                    &["name"],
                    &[],
                    [api_target.clone(), Some(target(operation)?)],
                )?,
            )?;
        }
    }
    Ok(limits)
}

struct Reader<'a> {
    kind: LimitKind,
    owner: &'a PolicyOwner,
    headers: LimitHeaders,
}

impl Reader<'_> {
    fn limit(
        &self,
        element: Element<'_>,
        options: &[&str],
        children: &[&str],
        targets: [Option<LimitTarget>; 2],
    ) -> Result<Limit> {
        let (figures, periods): (&[&str], _) = match self.kind {
            LimitKind::Rate => (&["calls", "renewal-period"], 1..=MAX_RATE_PERIOD),
            LimitKind::Quota => (
                &["calls", "bandwidth", "renewal-period"],
                0..=MAX_QUOTA_PERIOD,
            ),
        };
        element.allow(&[figures, options].concat(), children)?;
        let calls = element.number("calls", 1..=MAX_COUNT)?;
        let kilobytes = element.number("bandwidth", 1..=MAX_COUNT)?;
        if calls.is_none() && kilobytes.is_none() {
            return Err(element.error("needs the attribute 'calls'"));
        }
        let period = element.required("renewal-period", |element, name| {
            element.number(name, periods)
        })?;

        let [api_name, operation_name] = targets
            .each_ref()
            .map(|target| target.as_ref().map_or("", LimitTarget::text));
        let identity = [
            self.kind.as_str(),
            &self.owner.folded_id(),
            api_name,
            operation_name,
        ]
        .join("\0");
        let number =
            (u128::from_be_bytes(Digest::of(identity.as_bytes()).fingerprint()) >> 64) as u64;
        let [api, operation] = targets;
        Ok(Limit {
            kind: self.kind,
            calls,
            kilobytes,
            period: Duration::from_secs(period.unsigned_abs()),
            counted: Counted::PerSubscription(number),
            api,
            operation,
            headers: self.headers.clone(),
        })
    }
}

fn headers(element: Element<'_>) -> Result<LimitHeaders> {
    Ok(LimitHeaders {
        retry_after: element.header_name("retry-after-header-name")?,
        remaining: element.header_name("remaining-calls-header-name")?,
        total: element.header_name("total-calls-header-name")?,
    })
}

fn target(element: Element<'_>) -> Result<LimitTarget> {
    let by_id = element
        .attribute("id")?
        .map(|id| LimitTarget::Id(fold(bare(&id))));
    let by_name = element
        .attribute("name")?
        .map(|name| LimitTarget::Name(fold(&name)));
    by_id
        .or(by_name)
        .ok_or_else(|| element.error("needs the attribute 'id' or 'name'"))
}
