//! One worker's client for all backends.

use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::balancer::Tried;
use super::connector::{Connector, PoolGauges};
use super::endpoint::Endpoint;
use super::error::{Failure, UpstreamError};
use super::http1::Http1Client;
use super::http2::Http2Client;
use super::request::{HeaderSource, UpstreamRequest};
use super::wait::{Attempt, Downstream, WaitLimits};
use crate::domain::backend::BackendProtocol;
use crate::net::tls::Trust;
use crate::net::{Body, Response};

#[derive(Clone)]
pub struct UpstreamSettings {
    pub connect_timeout: Duration,
    /// How long the head of a response is waited for, unless the request says otherwise.
    pub response_timeout: Duration,
    /// How long a client may stop in the middle of a body.
    pub client_timeout: Duration,
    pub trust: Arc<Trust>,
}

pub struct UpstreamClient {
    pub(super) connector: Rc<Connector>,
    http1: Http1Client,
    http2: Http2Client,
    settings: UpstreamSettings,
}

impl UpstreamClient {
    /// Call this on the worker's own thread.
    pub fn start(settings: UpstreamSettings, gauges: Arc<PoolGauges>) -> Self {
        let connector = Connector::start(
            settings.trust.clone(),
            settings.connect_timeout,
            gauges.clone(),
        );

        Self {
            http1: Http1Client::start(connector.clone(), gauges),
            http2: Http2Client::start(connector.clone()),
            connector,
            settings,
        }
    }

    /// Returns once the response's head is here, with the endpoint that gave it. The upload goes on as
    /// the response's body is read.
    pub async fn send<'a>(
        &self,
        request: &UpstreamRequest<'a, impl HeaderSource>,
        mut body: Body,
        downstream: &impl Downstream,
        mut started: Instant,
    ) -> Result<(Response, &'a Endpoint), UpstreamError> {
        let mut tried = Tried::new();
        let first = request.upstream.choose(&tried, started);
        let mut endpoint = first.map_err(|wait| UpstreamError::NoneAvailable { wait })?;

        loop {
            let Failure { error, repeatable } = match self
                .attempt(request, endpoint, body, downstream, started)
                .await
            {
                Ok(response) => {
                    if let Some(rule) = &endpoint.breaker {
                        endpoint.health.count(rule, Some(&response));
                    }
                    return Ok((response, endpoint));
                }
                Err(failure) => failure,
            };
            note_failure(endpoint, &error);

            tried.push(endpoint);
            started = Instant::now();
            let (Some(unsent), Ok(next)) = (repeatable, request.upstream.choose(&tried, started))
            else {
                return Err(error);
            };
            if !downstream.is_still_admitted() {
                return Err(UpstreamError::NoLongerAdmitted);
            }
            body = unsent;
            endpoint = next;
        }
    }

    pub(super) async fn attempt(
        &self,
        request: &UpstreamRequest<'_, impl HeaderSource>,
        endpoint: &Endpoint,
        mut body: Body,
        downstream: &impl Downstream,
        started: Instant,
    ) -> Result<Response, Failure> {
        let response = request.timeout.unwrap_or(self.settings.response_timeout);
        let mut limits = WaitLimits {
            response,
            client: self.settings.client_timeout,
        };
        // A pause between the messages of a gRPC stream is no stalled upload.
        if request.is_grpc {
            limits.client = limits.client.max(response);
        }
        endpoint.drop_own_trailers(&mut body);
        let attempt = Attempt {
            request,
            endpoint,
            downstream,
            limits,
            started,
        };

        // A WebSocket begins as an upgrade of HTTP/1.1, whatever else the backend speaks.
        if request.is_upgrade
            || endpoint.protocol.unwrap_or(request.protocol) == BackendProtocol::Http1
        {
            self.http1.send(&attempt, body).await
        } else {
            // It is boxed, so that the usual request's future has no room to keep for it.
            Box::pin(self.http2.send(&attempt, body)).await
        }
    }
}

fn note_failure(endpoint: &Endpoint, error: &UpstreamError) {
    if !error.is_backends_fault() {
        return;
    }

    endpoint.health.note_failure(error);
    if error.is_failure_to_connect() {
        endpoint.health.avoid();
    }
    if let Some(rule) = &endpoint.breaker {
        endpoint.health.count(rule, None);
    }
}
