//! Admits or refuses a request: the key first, then the inbound policies, and last the limits, so
//! that a request refused for any reason has used up nothing.

use actix_web::dev::RequestHead;
use http::{HeaderName, HeaderValue};
use smallvec::SmallVec;

use super::call::Call;
use super::decision::{RequestView, RouteMatch, presented_key};
use super::forward::Backend;
use super::headers::RateLimitHeaders;
use super::index::SubscriptionRef;
use super::limits::{LimitRequest, LimitStatus};
use super::refusal::{Refusal, whole_seconds};
use super::rewrite;
use super::telemetry::AccessEntry;
use crate::domain::usage::LimitKind;
use crate::policy::expression::Context;
use crate::policy::limits::{Counted, Limit, LimitHeaders};
use crate::policy::{Chain, Section, Step};

/// Whether keygate carries the request itself, or only advises another proxy.
#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    Proxy,
    Verify,
}

type LimitRequests<'a> = SmallVec<[LimitRequest<'a>; 2]>;

impl Call {
    /// The first half of admission: the API and the key. It never waits.
    pub fn identify(
        &mut self,
        head: &RequestHead,
        approach: &RouteMatch<'_>,
        purpose: Purpose,
    ) -> Result<(), Refusal> {
        let (gateway, inquiry) = (&self.worker.gateway, approach.inquiry);
        if gateway.settings.access_log.is_some() {
            self.access_entry = Some(AccessEntry::of(inquiry, approach.index));
        }
        if gateway.is_failing_closed() {
            return Err(Refusal::Unavailable);
        }
        let verdict = self.subject.decide(approach, self.now);
        if let Some(account) = self
            .subject
            .subscription
            .as_ref()
            .filter(|_| !self.subject.policies.is_empty())
        {
            gateway.limiter.prefetch(account, &self.subject.policies);
        }
        if purpose == Purpose::Proxy {
            self.apply_cors(approach, verdict.is_ok())?;
        }
        if self.subject.policies.needs_headers() {
            let key = self
                .subject
                .api
                .as_ref()
                .and_then(|api| presented_key(api, inquiry).ok().flatten());
            self.presented_key = key.map(Into::into);
            self.list_outgoing_headers(head);
        }
        verdict?;
        self.outgoing.query = self
            .subject
            .api
            .as_ref()
            .and_then(|api| rewrite::query_without_key(api, inquiry.query));
        Ok(())
    }

    /// The second half, for a request that [`Self::identify`] has passed.
    pub async fn enforce(
        &mut self,
        inquiry: RequestView<'_>,
        purpose: Purpose,
    ) -> Result<(), Refusal> {
        if self.subject.policies.is_empty() {
            return Ok(());
        }
        let (policies, account) = (
            self.subject.policies.clone(),
            self.subject.subscription.clone(),
        );
        if purpose == Purpose::Verify {
            refuse_what_needs_traffic(&policies)?;
        }
        let mut claims = LimitRequests::new();
        for section in [Section::Inbound, Section::Backend] {
            policies.try_each(section, |step| {
                if let Some(claim) = step
                    .limit()
                    .and_then(|limit| self.claim(limit, account.as_ref()))
                {
                    claims.push(claim);
                }
                self.run_step(step, inquiry)
            })?;
        }
        if claims.is_empty() {
            return Ok(());
        }
        let statuses = self.worker.gateway.limiter.take(&claims, self.now).await;
        self.apply_statuses(&claims, &statuses.map_err(|_| Refusal::Unavailable)?)
    }

    fn run_step(&mut self, step: &Step, inquiry: RequestView<'_>) -> Result<(), Refusal> {
        match step {
            Step::IpFilter(filter) if !filter.admits(self.caller.address) => {
                return Err(Refusal::AddressForbidden);
            }
            Step::CheckHeader(check) if !check.admits(self.header(&check.name).as_deref()) => {
                return Err(Refusal::HeaderCheck {
                    status: check.status,
                    message: check.message.clone(),
                });
            }
            Step::SetHeader(set) => {
                let values = self.values_of(set);
                self.outgoing.assign_header(set, values);
            }
            Step::SetQuery(set) => {
                self.outgoing.query = Some(rewrite::assign_query(self, inquiry, set))
            }
            Step::Rewrite(template) => {
                let (path, query) = rewrite::rewrite(self, inquiry, template)?;
                (self.outgoing.path, self.outgoing.query) = (Some(path), Some(query));
            }
            Step::SetBackend(url) => self.outgoing.backend = Some(Box::new(Backend::new(url))),
            Step::Forward { timeout } => self.outgoing.timeout = *timeout,
            Step::Unreadable => return Err(Refusal::UnreadablePolicy),
            Step::Base
            | Step::Limit(_)
            | Step::Cors(_)
            | Step::IpFilter(_)
            | Step::CheckHeader(_) => {}
        }
        Ok(())
    }

    /// `None` if the limit does not apply to this request.
    fn claim<'a>(
        &self,
        limit: &'a Limit,
        account: Option<&'a SubscriptionRef>,
    ) -> Option<LimitRequest<'a>> {
        match &limit.counted {
            _ if !self.subject.is_counted_by(limit) => None,
            Counted::PerSubscription(number) => {
                Some(LimitRequest::of_subscription(limit, *number, account?))
            }
            Counted::PerKey { key, origin } => Some(self.worker.gateway.limiter.request_by_key(
                limit,
                &key.evaluate(self),
                *origin,
            )),
        }
    }

    fn apply_statuses(
        &mut self,
        claims: &[LimitRequest<'_>],
        statuses: &[LimitStatus],
    ) -> Result<(), Refusal> {
        let judged = || claims.iter().zip(statuses);
        for (claim, status) in judged() {
            let Some(limit) = claim.limit.calls else {
                continue;
            };
            let remaining = status.remaining_calls(claim);
            let LimitHeaders {
                total: total_name,
                remaining: remaining_name,
                ..
            } = &claim.limit.headers;
            self.add_number(total_name, limit);
            self.add_number(remaining_name, remaining);
            if self
                .headroom
                .is_none_or(|tightest| remaining < tightest.remaining)
            {
                self.headroom = Some(RateLimitHeaders {
                    limit,
                    remaining,
                    reset: status.renews_in.map(whole_seconds),
                });
            }
        }
        if let Some((claim, status)) = judged().find(|(_, status)| status.is_spent) {
            if let Some(wait) = status.renews_in {
                self.add_number(&claim.limit.headers.retry_after, whole_seconds(wait));
            }
            return Err(refusal_by(claim.limit, status));
        }
        for claim in claims
            .iter()
            .filter(|claim| claim.limit.kilobytes.is_some())
        {
            if self
                .metered
                .iter()
                .all(|(counter, _)| *counter != claim.counter)
            {
                self.metered.push((claim.counter, claim.window(self.now)));
            }
        }
        Ok(())
    }

    /// To the response, if the policy names a header for it.
    fn add_number(&mut self, name: &Option<HeaderName>, number: impl Into<HeaderValue>) {
        if let Some(name) = name {
            self.reply_headers.push((name.clone(), number.into()));
        }
    }
}

fn refuse_what_needs_traffic(policies: &Chain) -> Result<(), Refusal> {
    let refuse = |step: &Step| {
        step.needs_traffic()
            .map_or(Ok(()), |name| Err(Refusal::NeedsProxy(name)))
    };
    [Section::Inbound, Section::Backend, Section::Outbound]
        .into_iter()
        .try_for_each(|section| policies.try_each(section, refuse))
}

pub fn refusal_by(limit: &Limit, status: &LimitStatus) -> Refusal {
    let wait = status.renews_in;
    match limit.kind {
        LimitKind::Rate => Refusal::RateLimited {
            wait: wait.unwrap_or_default(),
        },
        LimitKind::Quota if limit.calls.is_some_and(|calls| status.calls >= calls) => {
            Refusal::OutOfCalls { wait }
        }
        LimitKind::Quota => Refusal::OutOfBandwidth { wait },
    }
}
