//! One worker's client for all backends.

use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use http::{Method, StatusCode};
use tokio_rustls::TlsConnector;

use super::backend::Backend;
use super::error::UpstreamError;
use super::exchange::Exchange;
use super::pool::{Connection, Pool, PoolGauges};
use super::request::{HeaderSource, UpstreamRequest};
use super::response_body::ResponseBody;
use super::response_head::ResponseHead;
use super::upload::Upload;
use super::wait::{Downstream, WaitLimits, await_response};
use crate::net::{Body, Response};

#[derive(Clone)]
pub struct UpstreamSettings {
    pub connect_timeout: Duration,
    /// How long the head of a response is waited for, unless the request says otherwise.
    pub response_timeout: Duration,
    /// How long a client may stop in the middle of a body.
    pub client_timeout: Duration,
    pub tls: TlsConnector,
}

pub struct UpstreamClient {
    pool: Rc<Pool>,
    settings: UpstreamSettings,
}

impl UpstreamClient {
    /// Call this on the worker's own thread.
    pub fn start(settings: UpstreamSettings, gauges: Arc<PoolGauges>) -> Self {
        Self {
            pool: Pool::start(gauges),
            settings,
        }
    }

    /// Returns once the response's head is here. The upload goes on as the response's body is read.
    pub async fn send(
        &self,
        request: &UpstreamRequest<'_, impl HeaderSource>,
        body: Body,
        downstream: &impl Downstream,
        started: Instant,
    ) -> Result<Response, UpstreamError> {
        let pooled = self.pool.reuse(request.backend);
        let mut is_reused = pooled.is_some();
        let connection = match pooled {
            Some(connection) => connection,
            // It is boxed, so that the usual request's future has no room to keep for it.
            None => Box::pin(self.connect(request.backend)).await?,
        };

        let limits = WaitLimits {
            response: request.timeout.unwrap_or(self.settings.response_timeout),
            client: self.settings.client_timeout,
        };
        let upload = Upload::new(body, request.is_upgrade);
        let mut exchange = Exchange::new(connection, upload, request.method);

        loop {
            exchange.begin(request.encode_head(exchange.upload.encoding));
            let since = if is_reused { started } else { Instant::now() };

            match await_response(&mut exchange, &self.pool, downstream, limits, since).await {
                Ok(head) => return Ok(self.with_body(head, exchange, request.method, started)),
                // The backend may have closed an idle connection just as we took it.
                Err(UpstreamError::Closed) if is_reused && exchange.can_repeat() => {}
                Err(error) => return Err(error),
            }

            let connection = Box::pin(self.connect(request.backend)).await?;
            exchange = Exchange::new(connection, exchange.upload, request.method);
            is_reused = false;
        }
    }

    async fn connect(&self, backend: &Backend) -> Result<Connection, UpstreamError> {
        let UpstreamSettings {
            tls,
            connect_timeout,
            ..
        } = &self.settings;
        let connected = self.pool.connect(backend, tls, *connect_timeout).await;
        connected.map_err(UpstreamError::Connect)
    }

    fn with_body(
        &self,
        head: ResponseHead,
        mut exchange: Exchange,
        method: &Method,
        started: Instant,
    ) -> Response {
        let mut response = Response {
            status: head.status,
            headers: head.headers,
            ..Response::default()
        };

        let Some(bytes) = exchange.buffered_body() else {
            let is_tunnel = head.status == StatusCode::SWITCHING_PROTOCOLS;
            response.body = Body::Stream {
                length: head.length.filter(|_| !is_tunnel),
                chunks: Box::pin(ResponseBody::new(exchange, self.pool.clone(), started)),
            };
            return response;
        };
        exchange.finish(&self.pool, started);

        if head.status == StatusCode::NO_CONTENT {
            return response;
        }
        if head.status == StatusCode::NOT_MODIFIED || method == Method::HEAD {
            response.omitted_length = head.length;
        } else {
            response.body = Body::Full(bytes);
        }
        response
    }
}
