//! The gateway's decision on a request that is not made, with the reason that clients are never told.

use std::cell::Cell;
use std::net::IpAddr;
use std::sync::Arc;

use crate::clock;
use crate::domain::Id;
use crate::domain::inspector::{Diagnosis, KeyCheck};
use crate::domain::secret::{Digest, Fingerprint};
use crate::domain::usage::CounterId;
use crate::domain::{Error, Result, Timestamp};
use crate::gateway::admission::{Admission, Decision, Purpose};
use crate::gateway::auth::check_subscription;
use crate::gateway::imagined::imagined_head;
use crate::gateway::index::IndexData;
use crate::gateway::state::Gateway;
use crate::net::{Body, ClientInfo, Response};
use crate::policy::context::{Request, RequestContext};
use crate::policy::limit::{Limit, LimitRequest, LimitStatuses};
use crate::policy::{Facilities, KeyError, Refusal, Services, engine};
use crate::upstream::{HeaderSource, Upstream, UpstreamRequest};

pub async fn diagnose(gateway: &Gateway, check: KeyCheck) -> Result<Diagnosis> {
    let Some(path) = &check.path else {
        return Ok(diagnose_key_alone(gateway, &check));
    };

    let mut unjudged = Vec::new();
    let (mut context, decision) = admit(gateway, &check, path, &mut unjudged)?;
    let mut verdict = decision.verdict;

    if let (Ok(()), Some(chain)) = (&verdict, &decision.policies) {
        let services = ReadOnlyServices {
            gateway,
            error: Cell::new(None),
        };
        verdict = engine::check_key(chain, &mut context, &services, &mut unjudged).await;

        if let Some(error) = services.error.take() {
            return Err(error);
        }
    }

    if gateway.is_failing_closed() {
        verdict = Err(Refusal::Unavailable);
    }

    Ok(Diagnosis {
        reason: reason(&verdict, &context),
        refused_with: verdict.err().map(|refusal| refusal.status().as_u16()),
        api: context.route.api.map(|api| api.id.to_string()),
        subscription: context
            .identity
            .subscription
            .map(|subscription| subscription.id.to_string()),
        unjudged,
    })
}

fn diagnose_key_alone(gateway: &Gateway, check: &KeyCheck) -> Diagnosis {
    let index = gateway.index.read();
    let key = fingerprint(check);
    let entry = index.subscriptions.with_key(&key);
    let mut unjudged = Vec::new();

    let verdict = entry.ok_or(KeyError::Unknown).and_then(|entry| {
        check_subscription(&index, entry, &key, clock::now())?;

        unjudged.push("the scope, policies and limits of the path that it is for".into());
        let address = address_to_judge(&index, check, &mut unjudged);
        match entry.terms() {
            Some(terms) if !terms.allows(address) => Err(KeyError::AddressNotAllowed),
            _ => Ok(()),
        }
    });

    Diagnosis {
        refused_with: verdict
            .err()
            .map(|error| Refusal::from(error).status().as_u16()),
        reason: verdict.map_or_else(|error| error.to_string(), |()| "The key is valid.".into()),
        api: None,
        subscription: entry.map(|entry| entry.reference.id.to_string()),
        unjudged,
    }
}

fn fingerprint(check: &KeyCheck) -> Fingerprint {
    Digest::of(check.key.expose().trim().as_bytes()).fingerprint()
}

/// A check that names no address is made from one that the subscription allows.
fn address_to_judge(
    index: &IndexData,
    check: &KeyCheck,
    unjudged: &mut Vec<String>,
) -> Option<IpAddr> {
    if check.address.is_some() {
        return check.address.map(|address| address.to_canonical());
    }

    let entry = index.subscriptions.with_key(&fingerprint(check))?;
    let range = entry.terms()?.allowed_addresses.first()?;
    unjudged.push("the subscription's allowedAddresses".into());
    Some(range.addr())
}

fn admit(
    gateway: &Gateway,
    check: &KeyCheck,
    path: &str,
    unjudged: &mut Vec<String>,
) -> Result<(RequestContext, Decision)> {
    let index = gateway.index.read();
    let method = check.method.as_deref().unwrap_or("GET");
    let head = imagined_head(&index, method, path, check.key.expose())?;
    let client = ClientInfo::imagined(address_to_judge(&index, check, unjudged));

    let admission = Admission::begin(&index, &head);
    let mut context = RequestContext::new(Request::new(head, Body::None, client, || 0));
    let decision = admission.decide(gateway, &mut context, Purpose::Advise);

    // No ip-filter is to judge an address that was made up.
    if check.address.is_none() {
        context.request.client.address = None;
    }
    Ok((context, decision))
}

fn reason(verdict: &Result<(), Refusal>, context: &RequestContext) -> String {
    match verdict {
        Ok(()) if context.identity.key.is_some() => "The key is valid for this API.".into(),
        Ok(()) => "This API can be called without a valid key.".into(),
        Err(Refusal::InvalidKey(error)) => error.to_string(),
        Err(Refusal::AddressNotAllowed) => KeyError::AddressNotAllowed.to_string(),
        Err(Refusal::MissingKey) => "The call has no key, and this API needs one.".into(),
        Err(Refusal::NotFound) if context.route.api.is_some() => {
            "None of the API's operations has this method and path.".into()
        }
        Err(Refusal::NotFound) => "No API has a path that this one starts with.".into(),
        Err(Refusal::AddressForbidden) => "An ip-filter refuses this address.".into(),
        Err(other) => other.message().into_owned(),
    }
}

/// Reads the limits without counting, and sends nothing.
struct ReadOnlyServices<'a> {
    gateway: &'a Gateway,
    /// A store's failure is the check's own, and no verdict on the key.
    error: Cell<Option<Error>>,
}

impl Services for ReadOnlyServices<'_> {
    fn counter_for_key(&self, limit: &Limit, key: &[u8], origin: Timestamp) -> CounterId {
        self.gateway.limiter.counter_for_key(limit, key, origin)
    }

    async fn take_limits(
        &self,
        requests: &[LimitRequest<'_>],
        now: Timestamp,
    ) -> Result<LimitStatuses, Refusal> {
        let mut statuses = LimitStatuses::new();

        for request in requests {
            match self.gateway.limiter.inspect(request, now).await {
                Ok(status) => statuses.push(status),
                Err(error) => {
                    self.error.set(Some(error));
                    return Err(Refusal::Unavailable);
                }
            }
        }
        Ok(statuses)
    }

    fn backend(&self, id: &Id) -> Option<Arc<Upstream>> {
        self.gateway.index.read().catalogue.backends.get(id)
    }

    fn facilities(&self) -> Result<&dyn Facilities, Refusal> {
        Err(Refusal::NeedsProxy("a real request"))
    }

    async fn send(
        &self,
        _: &UpstreamRequest<'_, impl HeaderSource>,
        _: Body,
        _: &RequestContext,
    ) -> Result<Response, Refusal> {
        Err(Refusal::NeedsProxy("a request to a backend"))
    }
}
