//! The gateway's decision on a request that is not made, with the reason that callers are never told.

use actix_web::http::header::HeaderMap;
use http::{HeaderValue, Uri};

use super::Gateway;
use super::decision::{Identity, RequestView, RouteMatch};
use super::enforce::refusal_by;
use super::limits::LimitRequest;
use super::refusal::Refusal;
use crate::clock;
use crate::domain::inspector::{Diagnosis, KeyCheck};
use crate::domain::{Error, Result};
use crate::policy::limits::Counted;
use crate::policy::{Section, Step};

impl Gateway {
    pub(super) async fn diagnose_call(&self, check: KeyCheck) -> Result<Diagnosis> {
        let uri = Uri::try_from(check.path.trim()).map_err(|_| {
            Error::field(
                "path",
                "'path' must be a path such as /orders/1, or a whole URL.",
            )
        })?;
        let key = HeaderValue::from_bytes(check.key.expose().trim().as_bytes())
            .map_err(|_| Error::field("key", "'key' must be one line of text."))?;
        let mut subject = Identity::default();
        let mut verdict = {
            let index = self.index.read();
            let mut headers = HeaderMap::new();
            if let Some((node, _)) = index
                .catalogue
                .route(uri.path())
                .filter(|_| !key.is_empty())
            {
                headers.insert(node.entry.key_header.clone(), key);
            }
            let method = check.method.trim().to_ascii_uppercase();
            let inquiry = RequestView {
                method: &method,
                path: uri.path(),
                query: uri.query(),
                headers: &headers,
            };
            subject.decide(&RouteMatch::new(&index, inquiry), clock::now())
        };
        let mut unjudged = Vec::new();
        if verdict.is_ok() {
            verdict = self.try_policies(&subject, &check, &mut unjudged).await?;
        }
        if self.is_failing_closed() {
            verdict = Err(Refusal::Unavailable);
        }
        let reason = match &verdict {
            Ok(()) if subject.key.is_some() => "The key is valid for this API.".into(),
            Ok(()) => "This API can be called without a valid key.".into(),
            Err(Refusal::InvalidKey(fault)) => fault.to_string(),
            Err(Refusal::MissingKey) => "The call has no key, and this API needs one.".into(),
            Err(Refusal::NotFound) if subject.api.is_some() => {
                "None of the API's operations has this method and path.".into()
            }
            Err(Refusal::NotFound) => "No API has a path that this one starts with.".into(),
            Err(Refusal::AddressForbidden) => "An ip-filter refuses this address.".into(),
            Err(other) => other.message().into_owned(),
        };
        Ok(Diagnosis {
            refused_with: verdict.err().map(|refusal| refusal.status().as_u16()),
            reason,
            api: subject.api.map(|api| api.id.to_string()),
            subscription: subject.subscription.map(|account| account.id.to_string()),
            unjudged,
        })
    }

    /// Judges the steps that need nothing of a real request, and names the others in `unjudged`.
    async fn try_policies(
        &self,
        subject: &Identity,
        check: &KeyCheck,
        unjudged: &mut Vec<String>,
    ) -> Result<Result<(), Refusal>> {
        let mut claims = Vec::new();
        for step in subject.policies.steps(Section::Inbound) {
            match step {
                Step::IpFilter(_) if check.address.is_none() => {
                    unjudged.push("an ip-filter".into())
                }
                Step::IpFilter(filter) if !filter.admits(check.address) => {
                    return Ok(Err(Refusal::AddressForbidden));
                }
                Step::CheckHeader(check) => {
                    unjudged.push(format!("a check of the header {}", check.name))
                }
                Step::Limit(limit) if subject.is_counted_by(limit) => {
                    match (&limit.counted, &subject.subscription) {
                        (Counted::PerSubscription(number), Some(account)) => {
                            claims.push(LimitRequest::of_subscription(limit, *number, account))
                        }
                        (Counted::PerSubscription(_), None) => {}
                        (Counted::PerKey { .. }, _) => {
                            unjudged.push(format!("a {}-by-key", limit.kind))
                        }
                    }
                }
                Step::Unreadable => return Ok(Err(Refusal::UnreadablePolicy)),
                _ => {}
            }
        }
        for claim in claims {
            let status = self.limiter.inspect(&claim, clock::now()).await?;
            if status.is_spent {
                return Ok(Err(refusal_by(claim.limit, &status)));
            }
        }
        Ok(Ok(()))
    }
}
