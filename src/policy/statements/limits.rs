//! `rate-limit`, `quota` and their `-by-key` forms, which differ only in how they count.

use std::collections::HashSet;
use std::time::Duration;

use crate::domain::Result;
use crate::domain::policy::PolicyOwner;
use crate::domain::secret::Digest;
use crate::domain::usage::{CounterId, LimitKind};
use crate::domain::{Identifier, Timestamp, bare, fold};
use crate::policy::context::RequestContext;
use crate::policy::context::Route;
use crate::policy::element::Element;
use crate::policy::limit::{Counted, Limit, LimitHeaders, LimitRequest, LimitTarget};
use crate::policy::refusal::Refusal;
use crate::policy::runtime::{Runtime, Services};
use crate::policy::statement::{INBOUND, Needs, PolicyStatement, Syntax};

const MAX_RATE_PERIOD: i64 = 300;
const MAX_QUOTA_PERIOD: i64 = 100 * 366 * 86_400;
/// This leaves room to add and multiply, here and in Redis's floating-point numbers.
const MAX_COUNT: i64 = 10_000_000_000_000;

/// The variables are set in vain, since no supported expression can read one.
const RATE_OPTIONS: &[&str] = &[
    "retry-after-header-name",
    "remaining-calls-header-name",
    "total-calls-header-name",
    "retry-after-variable-name",
    "remaining-calls-variable-name",
];

/// The statement's own limit, and then those of its children.
pub struct Limits(pub Vec<Limit>);

impl PolicyStatement for Limits {
    const SYNTAX: &[Syntax] = &[
        Syntax {
            name: "rate-limit",
            sections: INBOUND,
            at_most_once: true,
        },
        Syntax {
            name: "quota",
            sections: INBOUND,
            at_most_once: true,
        },
        Syntax {
            name: "rate-limit-by-key",
            sections: INBOUND,
            at_most_once: false,
        },
        Syntax {
            name: "quota-by-key",
            sections: INBOUND,
            at_most_once: false,
        },
    ];

    fn parse(element: Element<'_>, owner: &PolicyOwner) -> Result<Self> {
        let is_rate = element.name().starts_with("rate");
        let reader = Reader {
            kind: if is_rate {
                LimitKind::Rate
            } else {
                LimitKind::Quota
            },
            owner,
            headers: LimitHeaders {
                retry_after: element.header_name("retry-after-header-name")?,
                remaining: element.header_name("remaining-calls-header-name")?,
                total: element.header_name("total-calls-header-name")?,
            },
        };

        if element.name().ends_with("-by-key") {
            Ok(Self(vec![reader.by_key(element)?]))
        } else {
            reader.by_subscription(element).map(Self)
        }
    }

    fn needs(&self) -> Needs {
        let meters_bodies = self.0.iter().any(|limit| limit.kilobytes.is_some());
        Needs {
            headers: self.by_key().is_some(),
            network: false,
            proxy: meters_bodies.then_some("a bandwidth quota"),
        }
    }

    fn unjudged_in_key_check(&self, _context: &RequestContext) -> Option<String> {
        self.by_key()
            .map(|limit| format!("a {}-by-key", limit.kind))
    }

    async fn run<'p>(
        &'p self,
        context: &mut RequestContext,
        runtime: &mut Runtime<'p, impl Services>,
    ) -> Result<(), Refusal> {
        for limit in &self.0 {
            if !applies_to(limit, &context.route) {
                continue;
            }

            match (&limit.counted, &context.identity.subscription) {
                (Counted::PerSubscription(_), None) => {}
                (Counted::PerSubscription(number), Some(subscription)) => {
                    runtime.add_limit(LimitRequest {
                        limit,
                        counter: CounterId::of_subscription(subscription.serial, *number),
                        origin: subscription.quota_origin,
                        subscription: Some(subscription.id.clone()),
                    });
                }
                (Counted::PerKey { key, origin }, _) => {
                    let key = key.evaluate(context);
                    runtime.add_limit(LimitRequest {
                        limit,
                        counter: runtime.services.counter_for_key(limit, &key, *origin),
                        origin: *origin,
                        subscription: None,
                    });
                }
            }
        }
        Ok(())
    }
}

impl Limits {
    fn by_key(&self) -> Option<&Limit> {
        let own = self.0.first();
        own.filter(|limit| matches!(limit.counted, Counted::PerKey { .. }))
    }
}

/// A child's limit counts only the requests to its own API or operation.
fn applies_to(limit: &Limit, route: &Route) -> bool {
    let is_own_api = limit.api.as_ref().is_none_or(|target| {
        let api = route.api.as_ref();
        api.is_some_and(|api| target.matches(&api.folded_id, &api.folded_name))
    });
    let is_own_operation = limit.operation.as_ref().is_none_or(|target| {
        let operation = route.operation.as_ref();
        operation
            .is_some_and(|operation| target.matches(&operation.folded_id, &operation.folded_name))
    });

    is_own_api && is_own_operation
}

struct Reader<'a> {
    kind: LimitKind,
    owner: &'a PolicyOwner,
    headers: LimitHeaders,
}

impl Reader<'_> {
    fn by_key(&self, element: Element<'_>) -> Result<Limit> {
        let options = match self.kind {
            LimitKind::Rate => RATE_OPTIONS,
            LimitKind::Quota => &["first-period-start"],
        };
        self.allow(element, &[options, &["counter-key"]].concat(), &[])?;
        let limit = self.limit(element, None, None)?;

        let key = element.required("counter-key", Element::expression)?;
        let origin = element
            .parsed("first-period-start", "an ISO 8601 date")?
            .unwrap_or(Timestamp::MIN);
        Ok(Limit {
            counted: Counted::PerKey { key, origin },
            ..limit
        })
    }

    fn by_subscription(&self, element: Element<'_>) -> Result<Vec<Limit>> {
        let options = match (self.kind, self.owner) {
            (LimitKind::Rate, PolicyOwner::Global) => {
                return Err(
                    element.error("is not allowed at global scope; use <rate-limit-by-key>")
                );
            }
            (LimitKind::Rate, _) => RATE_OPTIONS,
            (LimitKind::Quota, PolicyOwner::Product(_)) => &[],
            (LimitKind::Quota, _) => {
                return Err(
                    element.error("is allowed only in a product's policy; use <quota-by-key>")
                );
            }
        };
        self.allow(element, options, &["api"])?;
        let mut limits = vec![self.limit(element, None, None)?];

        let mut counters = HashSet::new();
        let mut add = |child: Element<'_>, limit: Limit| {
            // Two that name the same one would share a counter, which cannot keep two periods.
            if let Counted::PerSubscription(number) = limit.counted
                && !counters.insert(number)
            {
                return Err(child.error("names the same one as an earlier element"));
            }
            limits.push(limit);
            Ok(())
        };

        for api in element.children() {
            let api_target = target(api)?;
            self.allow(api, &["name"], &["operation"])?;
            add(api, self.limit(api, Some(api_target.clone()), None)?)?;

            for operation in api.children() {
                let operation_target = Some(target(operation)?);
                self.allow(operation, &["name"], &[])?;
                add(
                    operation,
                    self.limit(operation, Some(api_target.clone()), operation_target)?,
                )?;
            }
        }
        Ok(limits)
    }

    fn allow(&self, element: Element<'_>, options: &[&str], children: &[&str]) -> Result<()> {
        let figures: &[&str] = match self.kind {
            LimitKind::Rate => &["calls", "renewal-period"],
            LimitKind::Quota => &["calls", "bandwidth", "renewal-period"],
        };

        element.allow(&[figures, options].concat(), children)?;
        Ok(())
    }

    fn limit(
        &self,
        element: Element<'_>,
        api: Option<LimitTarget>,
        operation: Option<LimitTarget>,
    ) -> Result<Limit> {
        let calls = element.number("calls", 1..=MAX_COUNT)?;
        let kilobytes = element.number("bandwidth", 1..=MAX_COUNT)?;
        if calls.is_none() && kilobytes.is_none() {
            return Err(element.error("needs the attribute 'calls'"));
        }

        let periods = match self.kind {
            LimitKind::Rate => 1..=MAX_RATE_PERIOD,
            LimitKind::Quota => 0..=MAX_QUOTA_PERIOD,
        };
        let period = element.required("renewal-period", |element, name| {
            element.number(name, periods)
        })?;

        Ok(Limit {
            kind: self.kind,
            calls,
            kilobytes,
            period: Duration::from_secs(period.unsigned_abs()),
            counted: Counted::PerSubscription(self.counter_number(&api, &operation)),
            api,
            operation,
            headers: self.headers.clone(),
        })
    }

    /// Stored quotas are found by this number, so the way it is made must never change.
    fn counter_number(&self, api: &Option<LimitTarget>, operation: &Option<LimitTarget>) -> u64 {
        let identity = [
            self.kind.as_str(),
            &self.owner.folded_id(),
            api.as_ref().map_or("", LimitTarget::text),
            operation.as_ref().map_or("", LimitTarget::text),
        ];

        let digest = Digest::of(identity.join("\0").as_bytes());
        (u128::from_be_bytes(digest.fingerprint()) >> 64) as u64
    }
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

#[cfg(test)]
mod tests {
    use crate::policy::testing::{Fixture, inbound};

    const RATE_LIMIT: &str = r#"<rate-limit calls="5" renewal-period="60" />"#;

    #[test]
    fn the_response_says_how_many_calls_are_left() {
        let mut fixture = Fixture::get("/");

        fixture.run(&inbound(RATE_LIMIT)).unwrap();

        assert_eq!(
            fixture.response_header("ratelimit-remaining").as_deref(),
            Some("4")
        );
    }

    #[test]
    fn a_request_without_a_subscription_is_not_counted() {
        let mut fixture = Fixture::get("/");
        fixture.context.identity.subscription = None;

        fixture.run(&inbound(RATE_LIMIT)).unwrap();

        assert_eq!(fixture.counted_calls(), 0);
    }

    #[test]
    fn a_limit_on_another_api_is_not_counted() {
        let mut fixture = Fixture::get("/");
        let limit = r#"<rate-limit calls="5" renewal-period="60">
            <api id="other" calls="1" renewal-period="60" /></rate-limit>"#;

        fixture.run(&inbound(limit)).unwrap();

        assert_eq!(fixture.counted_calls(), 1);
    }
}
