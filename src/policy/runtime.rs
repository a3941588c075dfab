//! What a statement is given besides the request: the gateway's services, and the limits met so far.

use std::sync::Arc;

use smallvec::SmallVec;

use super::context::RequestContext;
use super::limit::{Limit, LimitRequest, LimitStatuses};
use super::refusal::Refusal;
use super::section::Section;
use crate::domain::usage::CounterId;
use crate::domain::{Id, Timestamp};
use crate::net::{Body, Response};
use crate::upstream::{HeaderSource, Upstream, UpstreamRequest};

/// All that a statement can reach outside its request, so that it can be tested without a server.
pub trait Services {
    /// The counter of a `-by-key` limit for this value of its `counter-key`.
    fn counter_for_key(&self, limit: &Limit, key: &[u8], origin: Timestamp) -> CounterId;

    /// Counts the request against all of the limits, or against none if one of them is spent.
    async fn take_limits(
        &self,
        requests: &[LimitRequest<'_>],
        now: Timestamp,
    ) -> Result<LimitStatuses, Refusal>;

    fn backend(&self, id: &Id) -> Option<Arc<Upstream>>;

    async fn send(
        &self,
        request: &UpstreamRequest<'_, impl HeaderSource>,
        body: Body,
        context: &RequestContext,
    ) -> Result<Response, Refusal>;
}

/// One request's way through its policies, which live for `'p`.
pub struct Runtime<'p, S> {
    pub services: &'p S,
    pub section: Section,
    pending_limits: SmallVec<[LimitRequest<'p>; 2]>,
}

impl<'p, S: Services> Runtime<'p, S> {
    pub fn new(services: &'p S) -> Self {
        Self {
            services,
            section: Section::Inbound,
            pending_limits: SmallVec::new(),
        }
    }

    /// Limits are gathered and taken together later, so that a refused request uses up nothing.
    pub fn add_limit(&mut self, request: LimitRequest<'p>) {
        self.pending_limits.push(request);
    }

    pub async fn take_limits(&mut self, context: &mut RequestContext) -> Result<(), Refusal> {
        if self.pending_limits.is_empty() {
            return Ok(());
        }

        let requests = &self.pending_limits;
        let now = context.request.received_at;
        let statuses = self.services.take_limits(requests, now).await?;

        for (request, status) in requests.iter().zip(&statuses) {
            context.extra_headers.add_limit(request.limit, status);
        }
        for (request, status) in requests.iter().zip(&statuses) {
            if status.is_spent {
                context.extra_headers.add_retry_after(request.limit, status);
                return Err(Refusal::by_limit(request.limit, status));
            }
        }

        for request in requests {
            if request.limit.kilobytes.is_some() {
                context.meter_bandwidth(request.counter, request.window(now));
            }
        }
        self.pending_limits.clear();
        Ok(())
    }
}
