//! One request, from its first byte to its last. Dropping it counts it, however it ended.

use std::borrow::Cow;
use std::cell::Cell;
use std::rc::Rc;
use std::time::{Duration, Instant};

use actix_web::HttpResponse;
use actix_web::body::MessageBody;
use actix_web::dev::RequestHead;
use actix_web::http::header::HeaderMap;
use http::{HeaderName, HeaderValue, StatusCode, header};
use rand::RngExt;
use smallvec::SmallVec;
use uuid::fmt::Hyphenated;

use super::Worker;
use super::decision::Identity;
use super::headers::{self, RateLimitHeaders};
use super::outgoing::Outgoing;
use super::refusal::{CLIENT_LEFT, Refusal};
use super::telemetry::{AccessEntry, Outcome};
use crate::clock;
use crate::domain::Timestamp;
use crate::domain::usage::{CounterId, RequestCounts, Window};
use crate::net::header::text_value;
use crate::net::{ClientConnection, ClientInfo};
use crate::policy::expression::{Context, Variable};
use crate::policy::statements::SetHeader;
use crate::policy::{Section, Step};

/// Printable ASCII.
type RequestId = SmallVec<[u8; Hyphenated::LENGTH]>;

pub struct Call {
    pub worker: Rc<Worker>,
    pub link: Rc<ClientConnection>,
    pub started: Instant,
    pub now: Timestamp,
    pub request_id: RequestId,
    pub caller: ClientInfo,
    pub subject: Identity,
    pub outgoing: Outgoing,
    /// Added to whatever response the request gets.
    pub reply_headers: Vec<(HeaderName, HeaderValue)>,
    pub headroom: Option<RateLimitHeaders>,
    /// The bandwidth quotas that its bytes count against.
    pub metered: SmallVec<[(CounterId, Window); 1]>,
    /// The key as it was sent, kept only if a policy might read it.
    pub presented_key: Option<Vec<u8>>,
    pub outcome: Outcome,
    pub status: u16,
    /// Of the two bodies. The upload's is kept current, since a request may be dropped at any await.
    pub uploaded: Cell<u64>,
    pub downloaded: u64,
    pub service_time: Option<Duration>,
    pub access_entry: Option<Box<AccessEntry>>,
}

impl Call {
    pub fn begin(worker: Rc<Worker>, link: Rc<ClientConnection>, head: &RequestHead) -> Box<Self> {
        Box::new(Self {
            caller: ClientInfo::of(head, &link, &worker.gateway.settings.trusted_proxies),
            request_id: request_id(&worker, head),
            worker,
            link,
            started: Instant::now(),
            now: clock::now(),
            subject: Identity::default(),
            outgoing: Outgoing::default(),
            reply_headers: Vec::new(),
            headroom: None,
            metered: SmallVec::new(),
            presented_key: None,
            outcome: Outcome::Abandoned,
            status: CLIENT_LEFT,
            uploaded: Cell::new(0),
            downloaded: 0,
            service_time: None,
            access_entry: None,
        })
    }

    /// Completes a response's headers, and runs the section of the policies that edits them.
    pub fn finish_headers(&mut self, reply: &mut HeaderMap, section: Section) {
        for (name, value) in self.reply_headers.drain(..) {
            if name == header::VARY {
                reply.append(name, value)
            } else {
                drop(reply.insert(name, value))
            }
        }
        self.headroom
            .into_iter()
            .for_each(|headroom| headroom.add_to(reply));
        if !reply.contains_key(&headers::REQUEST_ID)
            && let Ok(id) = HeaderValue::from_bytes(&self.request_id)
        {
            reply.append(headers::REQUEST_ID.clone(), id);
        }
        if self.subject.policies.needs_headers() {
            for step in self.subject.policies.steps(section) {
                if let Step::SetHeader(set) = step {
                    headers::assign(reply, set, self.values_of(set));
                }
            }
        }
    }

    pub fn values_of(&self, set: &SetHeader) -> Vec<Vec<u8>> {
        set.values
            .iter()
            .map(|value| value.evaluate(self).into_owned())
            .collect()
    }

    pub fn refuse(mut self: Box<Self>, refusal: &Refusal) -> HttpResponse {
        let (mut response, body) = (response(refusal.status()), refusal.body());
        let headers = response.headers_mut();
        if !body.is_empty() {
            headers.append(
                header::CONTENT_TYPE,
                const { HeaderValue::from_static("application/json") },
            );
        }
        if let Some(seconds) = refusal.retry_after() {
            headers.append(header::RETRY_AFTER, seconds.into());
        }
        if matches!(refusal, Refusal::MissingKey | Refusal::InvalidKey(_))
            && let Some(challenge) = self.challenge()
        {
            headers.append(header::WWW_AUTHENTICATE, challenge);
        }
        self.finish_headers(
            headers,
            if body.is_empty() {
                Section::Outbound
            } else {
                Section::OnError
            },
        );
        (self.outcome, self.status) = (refusal.outcome(), refusal.status().as_u16());
        response.set_body(body.boxed())
    }

    fn challenge(&self) -> Option<HeaderValue> {
        let api = self.subject.api.as_ref()?;
        let host = self
            .caller
            .host
            .as_ref()
            .map_or(&[][..], HeaderValue::as_bytes);
        let mut challenge = Vec::with_capacity(160);
        challenge.extend(b"AzureApiManagementKey realm=\"");
        for part in [
            self.caller.scheme.as_bytes(),
            b"://",
            host,
            b"/",
            api.path.as_bytes(),
        ] {
            part.split(|byte| matches!(byte, b'"' | b'\\'))
                .for_each(|piece| challenge.extend(piece));
        }
        for part in [
            b"\",name=\"",
            api.key_names.header.as_bytes(),
            b"\",type=\"header\"",
        ] {
            challenge.extend(part);
        }
        Some(text_value(challenge))
    }

    pub fn bytes(&self) -> u64 {
        self.uploaded.get() + self.downloaded
    }

    pub fn is_still_admitted(&self) -> bool {
        let gateway = &self.worker.gateway;
        !gateway.is_failing_closed()
            && self
                .subject
                .is_still_admitted(&gateway.index.read(), clock::now())
    }
}

/// The caller's own, if it is fit to pass on.
fn request_id(worker: &Worker, head: &RequestHead) -> RequestId {
    let is_usable =
        |id: &&[u8]| (1..=128).contains(&id.len()) && id.iter().all(u8::is_ascii_graphic);
    if let Some(id) = head
        .headers
        .get(&headers::REQUEST_ID)
        .map(HeaderValue::as_bytes)
        .filter(is_usable)
    {
        return id.into();
    }
    let random: u128 = worker.request_ids.borrow_mut().random();
    let mut text = [0; Hyphenated::LENGTH];
    uuid::Builder::from_random_bytes(random.to_ne_bytes())
        .into_uuid()
        .hyphenated()
        .encode_lower(&mut text);
    text.into()
}

pub fn response(status: StatusCode) -> HttpResponse<()> {
    let mut response = HttpResponse::with_body(status, ());
    if status.canonical_reason().is_none() {
        response.head_mut().reason = Some("");
    }
    response
}

impl Context for Call {
    fn variable(&self, variable: Variable) -> Option<Cow<'_, [u8]>> {
        let Identity {
            api,
            email,
            product,
            key,
            ..
        } = &self.subject;
        // Whose a refused key is must not show in an on-error header.
        let subscription = self.subject.subscription.as_ref().filter(|_| key.is_some());
        let product = product
            .as_ref()
            .filter(|_| key.is_some() || self.subject.subscription.is_none());
        Some(Cow::Borrowed(match variable {
            Variable::SubscriptionId => subscription?.id.as_bytes(),
            Variable::SubscriptionName => self.subject.subscription_name.as_ref()?.as_bytes(),
            Variable::SubscriptionKey => subscription.and(self.presented_key.as_ref())?,
            Variable::UserId => subscription?.user.as_ref()?.as_bytes(),
            Variable::UserEmail => subscription.and(email.as_ref())?.as_bytes(),
            Variable::ProductId => product?.id.as_str().as_bytes(),
            Variable::ProductName => product?.name.as_bytes(),
            Variable::ApiId => api.as_ref()?.id.as_str().as_bytes(),
            Variable::ApiName => api.as_ref()?.name.as_bytes(),
            Variable::RequestId => &self.request_id,
            Variable::IpAddress => {
                return Some(self.caller.address?.to_string().into_bytes().into());
            }
        }))
    }

    /// Policies also see the two headers that have been taken out for forwarding.
    fn header(&self, name: &HeaderName) -> Option<Cow<'_, [u8]>> {
        headers::joined(self.outgoing.headers.as_ref()?, name).or_else(|| match &self.subject.api {
            Some(api) if api.key_header == name => self.presented_key.as_deref().map(Cow::Borrowed),
            _ => self
                .caller
                .host
                .as_ref()
                .filter(|_| name == header::HOST)
                .map(|host| host.as_bytes().into()),
        })
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        let (gateway, elapsed) = (&self.worker.gateway, self.started.elapsed());
        gateway
            .metrics
            .count(self.subject.api.as_deref(), self.outcome, elapsed);
        for (counter, window) in &self.metered {
            gateway
                .limiter
                .count_bytes(*counter, *window, self.bytes(), self.now + elapsed);
        }
        if let (Some(log), Some(entry)) = (&gateway.settings.access_log, self.access_entry.take()) {
            log.write(entry.completed(self, elapsed));
        }
        let call = RequestCounts::one(self.status, self.bytes(), elapsed, self.service_time);
        self.worker
            .recorder
            .record(&mut self.subject, call, self.now, self.now + elapsed);
    }
}
