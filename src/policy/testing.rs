//! Runs policies with no server: the limits are counted in a map, and the backend always says 200.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use http::HeaderName;

use super::context::{Request, RequestContext, SubscriptionRef};
use super::limit::{Limit, LimitRequest, LimitStatus, LimitStatuses};
use super::{Chain, Facilities, Policy, Refusal, Services, compile, engine};
use crate::domain::named_value::NamedValues;
use crate::domain::policy::{PolicyDocument, PolicyFormat, PolicyOwner, Resources};
use crate::domain::secret::Digest;
use crate::domain::usage::CounterId;
use crate::domain::{Id, Result, Secret, Timestamp};
use crate::net::{Body, ClientInfo, Headers, RequestHead, Response};
use crate::upstream::{Endpoint, HeaderSource, Upstream, UpstreamRequest};

/// Compiles it as a product's policy, with the named values `pass` and `long`.
pub fn compiled_as(text: &str, format: PolicyFormat) -> Result<Policy> {
    let document = PolicyDocument {
        owner: PolicyOwner::Product(Id::unchecked("p")),
        text: Secret::new(text),
        format,
    };
    let named_values = NamedValues::from([
        ("pass".into(), Secret::new("<a&\"b>")),
        ("long".into(), Secret::new("x".repeat(4096))),
    ]);
    compile(
        &document,
        &Resources {
            named_values,
            ..Resources::default()
        },
    )
}

pub fn compiled(text: &str) -> Result<Policy> {
    compiled_as(text, PolicyFormat::Xml)
}

pub fn chain_of(text: &str) -> Chain {
    Chain::splice(&[&compiled(text).unwrap()])
}

/// The statements are on line 3.
pub fn inbound(statements: &str) -> String {
    format!("<policies>\r\n<inbound>\r\n{statements}</inbound></policies>")
}

#[derive(Clone)]
pub struct SentRequest {
    pub authority: String,
    pub target: String,
    pub headers: Headers,
    pub timeout: Option<Duration>,
}

#[derive(Default)]
struct FakeServices {
    calls: RefCell<BTreeMap<CounterId, i64>>,
    sent: RefCell<Vec<SentRequest>>,
}

impl Services for FakeServices {
    fn counter_for_key(&self, _: &Limit, key: &[u8], _: Timestamp) -> CounterId {
        CounterId::of_digest(Digest::of(key).fingerprint())
    }

    async fn take_limits(
        &self,
        requests: &[LimitRequest<'_>],
        _: Timestamp,
    ) -> Result<LimitStatuses, Refusal> {
        let mut counters = self.calls.borrow_mut();
        let mut statuses = LimitStatuses::new();

        for request in requests {
            let calls = counters.get(&request.counter).copied().unwrap_or_default();
            let is_spent = request.limit.calls.is_some_and(|allowed| calls >= allowed);
            statuses.push(LimitStatus {
                calls,
                is_spent,
                ..LimitStatus::default()
            });
        }

        if statuses.iter().all(|status| !status.is_spent) {
            for (request, status) in requests.iter().zip(&mut statuses) {
                status.calls += 1;
                counters.insert(request.counter, status.calls);
            }
        }
        Ok(statuses)
    }

    fn backend(&self, _: &Id) -> Option<Arc<Upstream>> {
        None
    }

    fn facilities(&self) -> Result<&dyn Facilities, Refusal> {
        Err(Refusal::Unavailable)
    }

    async fn send(
        &self,
        request: &UpstreamRequest<'_, impl HeaderSource>,
        _: Body,
        _: &RequestContext,
    ) -> Result<Response, Refusal> {
        let mut headers = Headers::default();
        request.headers.write_to(&mut headers);
        let query = request.query.map(|query| format!("?{query}"));

        self.sent.borrow_mut().push(SentRequest {
            authority: request
                .upstream
                .endpoints()
                .map(|endpoint| endpoint.authority.as_str())
                .collect(),
            target: format!("{}{}", request.path, query.unwrap_or_default()),
            headers,
            timeout: request.timeout,
        });
        Ok(Response::default())
    }
}

/// A request with a subscription and a backend.
pub struct Fixture {
    pub context: RequestContext,
    services: FakeServices,
}

impl Fixture {
    pub fn get(target: &str) -> Self {
        let head = RequestHead {
            uri: target.parse().unwrap(),
            ..RequestHead::default()
        };
        let request = Request::new(head, Body::None, ClientInfo::imagined(None), || 0);

        let mut context = RequestContext::new(request);
        context.outgoing.backend = Some(Upstream::single(Endpoint::of_url(
            &"http://backend.test".parse().unwrap(),
        )));
        context.identity.subscription = Some(SubscriptionRef {
            serial: 1,
            id: "s".into(),
            user: None,
            quota_origin: Timestamp::default(),
        });

        Self {
            context,
            services: FakeServices::default(),
        }
    }

    pub fn with_header(mut self, name: &str, value: &str) -> Self {
        let headers = &mut self.context.request.head.headers;
        headers.append(name.parse().unwrap(), value.parse().unwrap());
        self
    }

    pub fn run(&mut self, policy: &str) -> Result<(), Refusal> {
        self.run_chain(&chain_of(policy))
    }

    pub fn run_chain(&mut self, chain: &Chain) -> Result<(), Refusal> {
        self.context.list_outgoing_headers();
        engine::run(chain, Ok(()), &mut self.context, &self.services)
            .now_or_never()
            .unwrap()
            .map(drop)
    }

    pub fn verify(&mut self, policy: &str) -> Result<(), Refusal> {
        engine::verify(&chain_of(policy), Ok(()), &mut self.context, &self.services)
            .now_or_never()
            .unwrap()
    }

    pub fn counted_calls(&self) -> i64 {
        self.services.calls.borrow().values().sum()
    }

    pub fn requests_sent(&self) -> usize {
        self.services.sent.borrow().len()
    }

    /// The last request that the backend got.
    pub fn sent(&self) -> SentRequest {
        self.services.sent.borrow().last().unwrap().clone()
    }

    pub fn sent_header(&self, name: &str) -> Option<String> {
        text_of(&self.sent().headers, name)
    }

    pub fn response_header(&self, name: &str) -> Option<String> {
        text_of(&self.context.response.headers, name)
    }
}

fn text_of(headers: &Headers, name: &str) -> Option<String> {
    let value = headers.joined(&name.parse::<HeaderName>().unwrap())?;
    Some(String::from_utf8(value.into_owned()).unwrap())
}
