//! Admits or refuses a call: the key first, then the inbound policies, and last the limits, so
//! that a call refused for any reason has used up nothing.

use actix_web::dev::RequestHead;
use http::{HeaderName, HeaderValue, Method, header};
use smallvec::SmallVec;

use super::call::Call;
use super::decision::{Inquiry, Subject, presented_key};
use super::forward::Backend;
use super::limits::{Claim, Standing};
use super::observe::AccessEntry;
use super::refusal::{Refusal, whole_seconds};
use super::rewrite;
use crate::policy::cors::Cors;
use crate::policy::expression::Context;
use crate::policy::limits::{Counted, Limit, LimitKind};
use crate::policy::{Chain, Section, Step};

const LIMIT: HeaderName = HeaderName::from_static("ratelimit-limit");
const REMAINING: HeaderName = HeaderName::from_static("ratelimit-remaining");
const RESET: HeaderName = HeaderName::from_static("ratelimit-reset");

/// Whether keygate carries the call itself, or only advises another proxy.
#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    Proxy,
    Verify,
}

pub type Claims<'a> = SmallVec<[Claim<'a>; 2]>;

impl Call {
    /// The second half of admission, for a call that [`Self::identify`] has passed.
    pub async fn enforce(&mut self, inquiry: Inquiry<'_>, purpose: Purpose) -> Result<(), Refusal> {
        if self.subject.policies.is_empty() {
            return Ok(());
        }
        // Boxed, so that calls under no policy do not carry this future's size.
        Box::pin(async move {
            let policies = self.subject.policies.clone();
            let claims = self.run_inbound(&policies, inquiry, purpose)?;
            if claims.is_empty() {
                return Ok(());
            }
            let standings = self
                .worker
                .gateway
                .limiter
                .take(&claims, self.now)
                .await
                .map_err(|_| Refusal::Unavailable)?;
            self.apply_standings(&claims, &standings)
        })
        .await
    }

    /// The first half: the API and the key. It never waits.
    pub fn identify(
        &mut self,
        head: &RequestHead,
        inquiry: Inquiry<'_>,
        purpose: Purpose,
    ) -> Result<(), Refusal> {
        let gateway = &self.worker.gateway;
        if gateway.settings.access_log.is_some() {
            self.access_entry = Some(AccessEntry::of(inquiry));
        }
        if gateway.is_failing_closed() {
            return Err(Refusal::Unavailable);
        }
        let verdict = self.subject.decide(&gateway.index.read(), inquiry, self.now);
        if purpose == Purpose::Proxy
            && let Some(origin) = inquiry.headers.get(header::ORIGIN)
        {
            self.answer_preflight(origin, inquiry)?;
            self.allow_origin(origin, inquiry, verdict.is_ok())?;
        }
        if self.subject.policies.reads_request() {
            let key = self.subject.api.as_ref().and_then(|api| presented_key(api, inquiry).ok().flatten());
            self.presented_key = key.map(Into::into);
            self.list_outgoing_headers(head);
        }
        verdict?;
        self.outgoing.query =
            self.subject.api.as_ref().and_then(|api| rewrite::query_without_key(api, inquiry.query));
        Ok(())
    }

    /// A preflight carries no key header, so it is answered before the key is judged, under the
    /// policies of the call that it asks about. An API with an OPTIONS operation answers its own.
    fn answer_preflight(&mut self, origin: &HeaderValue, inquiry: Inquiry<'_>) -> Result<(), Refusal> {
        let asked = inquiry.headers.get(header::ACCESS_CONTROL_REQUEST_METHOD);
        let Some(method) =
            asked.filter(|_| inquiry.method == Method::OPTIONS && self.subject.operation.is_none())
        else {
            return Ok(());
        };
        let mut intended = Subject::default();
        let intended_inquiry = Inquiry { method: method.to_str().unwrap_or_default(), ..inquiry };
        drop(intended.decide(&self.worker.gateway.index.read(), intended_inquiry, self.now));
        let Some(cors) = deciding_cors(&intended.policies, origin) else { return Ok(()) };
        if cors.allows(origin) {
            self.reply_headers.0 = cors.preflight_headers(
                origin,
                method,
                inquiry.headers.get(header::ACCESS_CONTROL_REQUEST_HEADERS),
            );
        }
        self.reply_headers.push(header::VARY, HeaderValue::from_static("Origin"));
        self.subject.policies = Chain::default();
        Err(Refusal::Cors)
    }

    /// Refusals get these headers too, or a browser could not read why it was refused.
    fn allow_origin(
        &mut self,
        origin: &HeaderValue,
        inquiry: Inquiry<'_>,
        has_passed: bool,
    ) -> Result<(), Refusal> {
        let Some(cors) = deciding_cors(&self.subject.policies, origin) else { return Ok(()) };
        self.reply_headers.push(header::VARY, HeaderValue::from_static("Origin"));
        if cors.allows(origin) {
            self.reply_headers.0.extend(cors.reply_headers(origin));
        } else if has_passed && cors.terminates_unmatched && matches!(inquiry.method, "GET" | "HEAD") {
            self.subject.policies = Chain::default();
            return Err(Refusal::Cors);
        }
        Ok(())
    }

    /// Runs every step before forwarding but the limits, which it returns.
    fn run_inbound<'a>(
        &mut self,
        policies: &'a Chain,
        inquiry: Inquiry<'_>,
        purpose: Purpose,
    ) -> Result<Claims<'a>, Refusal> {
        if purpose == Purpose::Verify {
            let mut steps = [Section::Inbound, Section::Backend, Section::Outbound]
                .into_iter()
                .flat_map(|section| policies.steps(section));
            steps.find_map(Step::needs_traffic).map_or(Ok(()), |name| Err(Refusal::NeedsProxy(name)))?;
        }
        let mut claims = Claims::new();
        for step in policies.steps(Section::Inbound).into_iter().chain(policies.steps(Section::Backend)) {
            match step {
                Step::Limit(limit) => claims.extend(self.claim(limit)),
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
                    let values = set.values.iter().map(|value| value.evaluate(self).into_owned()).collect();
                    self.outgoing.headers.get_or_insert_default().assign(&set.name, set.action, values);
                }
                Step::SetQuery(set) => self.outgoing.query = Some(rewrite::assign_query(self, inquiry, set)),
                Step::Rewrite(template) => {
                    let (path, query) = rewrite::rewrite(self, inquiry, template)?;
                    (self.outgoing.path, self.outgoing.query) = (Some(path), Some(query));
                }
                Step::SetBackend(url) => self.outgoing.backend = Some(Box::new(Backend::new(url))),
                Step::Forward { timeout } => self.outgoing.timeout = *timeout,
                Step::Unreadable => return Err(Refusal::UnreadablePolicy),
                Step::Base | Step::Cors(_) | Step::IpFilter(_) | Step::CheckHeader(_) => {}
            }
        }
        Ok(claims)
    }

    /// `None` if the limit does not apply to this call.
    fn claim<'a>(&self, limit: &'a Limit) -> Option<Claim<'a>> {
        match &limit.counted {
            _ if !self.subject.is_counted_by(limit) => None,
            Counted::PerSubscription(number) => {
                Some(Claim::of_subscription(limit, *number, self.subject.subscription.as_ref()?))
            }
            Counted::PerKey { key, origin } => {
                Some(self.worker.gateway.limiter.claim_by_key(limit, &key.evaluate(self), *origin))
            }
        }
    }

    fn apply_standings(&mut self, claims: &[Claim<'_>], standings: &[Standing]) -> Result<(), Refusal> {
        let judged = || claims.iter().zip(standings);
        let refused = judged().find(|(_, standing)| standing.is_spent);
        let counted = judged().filter_map(|(claim, standing)| {
            Some((claim.limit, claim.limit.calls?, standing.remaining_calls(claim), standing))
        });
        for (limit, calls, remaining, _) in counted.clone() {
            let named = [(&limit.headers.total, calls), (&limit.headers.remaining, remaining)];
            self.reply_headers
                .0
                .extend(named.into_iter().filter_map(|(name, number)| Some((name.clone()?, number.into()))));
        }
        if let Some((_, calls, remaining, standing)) = counted.min_by_key(|(_, _, remaining, _)| *remaining) {
            self.reply_headers.0.extend([(LIMIT, calls.into()), (REMAINING, remaining.into())]);
            self.reply_headers.0.extend(standing.renews_in.map(|wait| (RESET, whole_seconds(wait).into())));
        }

        let Some((claim, standing)) = refused else {
            for claim in claims.iter().filter(|claim| claim.limit.kilobytes.is_some()) {
                if self.metered.iter().all(|(counter, _)| *counter != claim.counter) {
                    self.metered.push((claim.counter, claim.window(self.now)));
                }
            }
            return Ok(());
        };
        let wait = standing.renews_in;
        self.reply_headers
            .0
            .extend(claim.limit.headers.retry_after.clone().zip(wait.map(|wait| whole_seconds(wait).into())));
        Err(refusal_by(claim.limit, standing))
    }
}

pub fn refusal_by(limit: &Limit, standing: &Standing) -> Refusal {
    let wait = standing.renews_in;
    match limit.kind {
        LimitKind::Rate => Refusal::RateLimited { wait: wait.unwrap_or_default() },
        LimitKind::Quota if limit.calls.is_some_and(|calls| standing.calls >= calls) => {
            Refusal::OutOfCalls { wait }
        }
        LimitKind::Quota => Refusal::OutOfBandwidth { wait },
    }
}

/// The first `cors` that lists the origin or ends the search; failing that, the last.
fn deciding_cors<'a>(policies: &'a Chain, origin: &HeaderValue) -> Option<&'a Cors> {
    let steps = policies.steps(Section::Inbound);
    let mut all = steps.iter().filter_map(|step| if let Step::Cors(cors) = step { Some(cors) } else { None });
    all.clone().find(|cors| cors.allows(origin) || cors.terminates_unmatched).or_else(|| all.next_back())
}
