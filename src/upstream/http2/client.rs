//! Sends one request over HTTP/2.

use std::future::poll_fn;
use std::io;
use std::rc::Rc;
use std::task::Poll;
use std::time::Instant;

use bytes::Bytes;
use futures_util::{FutureExt, StreamExt};
use h2::{Reason, RecvStream};
use http::{HeaderValue, Method, StatusCode, Uri, Version, header};

use super::pool::{Connection, Pool};
use super::response_body::ResponseBody;
use super::upload::Upload;
use crate::net::header::content_length;
use crate::net::http2::{BodyReceiver, end_to_end, header_map};
use crate::net::{Body, Headers, Response};
use crate::upstream::connector::Connector;
use crate::upstream::endpoint::Endpoint;
use crate::upstream::error::{Failure, UpstreamError};
use crate::upstream::request::{HeaderSource, UpstreamRequest};
use crate::upstream::wait::{Attempt, Downstream, Watchdog};

pub struct Http2Client {
    pool: Rc<Pool>,
}

impl Http2Client {
    pub fn start(connector: Rc<Connector>) -> Self {
        Self {
            pool: Pool::start(connector),
        }
    }

    /// A backend may close any connection for its age, so a stream that is turned away gets a second try.
    pub async fn send(
        &self,
        attempt: &Attempt<'_, impl HeaderSource, impl Downstream>,
        body: Body,
    ) -> Result<Response, Failure> {
        match self.send_once(attempt, body).await {
            Err(Failure {
                error: UpstreamError::Broken(_),
                repeatable: Some(body),
            }) => self.send_once(attempt, body).await,
            outcome => outcome,
        }
    }

    async fn send_once(
        &self,
        attempt: &Attempt<'_, impl HeaderSource, impl Downstream>,
        body: Body,
    ) -> Result<Response, Failure> {
        let Attempt {
            request, endpoint, ..
        } = *attempt;
        let head = request_head(request, endpoint, &body).ok_or(UpstreamError::InvalidRequest)?;
        let connection = match self.pool.connection(endpoint).await {
            Ok(connection) => connection,
            Err(error) => return Err(Failure::repeatable(error, body)),
        };

        let (mut response, stream) = match connection
            .sender()
            .send_request(head, matches!(body, Body::None))
        {
            Ok(opened) => opened,
            Err(error) => {
                connection.retire();
                return Err(Failure::repeatable(broken(error), body));
            }
        };
        let is_repeatable = request.is_repeatable_with(&body);
        let mut upload = Upload::new(stream, body);

        let mut watchdog = Watchdog::new(attempt.downstream, attempt.limits, Instant::now());
        let answered = poll_fn(|cx| {
            upload.poll(cx)?;
            let answer = response.poll_unpin(cx);
            if answer.is_pending() {
                watchdog.poll(upload.progress(), cx)?;
            }
            answer.map(Ok) as Poll<Result<_, UpstreamError>>
        });

        match answered.await {
            Ok(Ok(response)) => Ok(with_body(response, upload, connection, attempt)?),
            Ok(Err(error)) => {
                let may_repeat = was_not_processed(&error) || (error.is_io() && is_repeatable);
                Err(Failure {
                    error: broken(error),
                    repeatable: upload.into_body().filter(|_| may_repeat),
                })
            }
            Err(error) => {
                // The connection may have died without a word.
                if matches!(error, UpstreamError::BackendTimeout) {
                    connection.retire();
                }
                Err(error.into())
            }
        }
    }
}

fn broken(error: h2::Error) -> UpstreamError {
    UpstreamError::Broken(io::Error::other(error))
}

/// See RFC 9113, section 8.7. A graceful GOAWAY fails only the streams after the last one that it names.
fn was_not_processed(error: &h2::Error) -> bool {
    let reason = if error.is_go_away() {
        Reason::NO_ERROR
    } else {
        Reason::REFUSED_STREAM
    };
    error.is_remote() && error.reason() == Some(reason)
}

fn request_head(
    request: &UpstreamRequest<'_, impl HeaderSource>,
    endpoint: &Endpoint,
    body: &Body,
) -> Option<http::Request<()>> {
    let mut target = Vec::new();
    request.write_target(endpoint, &mut target);
    let uri = Uri::builder()
        .scheme(if endpoint.is_tls { "https" } else { "http" })
        .authority(request.host_at(endpoint))
        .path_and_query(target.as_slice());

    let mut headers = Headers::default();
    request.write_headers(endpoint, &mut headers);
    if request.is_grpc {
        headers.append(header::TE, HeaderValue::from_static("trailers"));
    }
    if let Some(length) = body.length() {
        headers.append(header::CONTENT_LENGTH, length.into());
    }

    let mut head = http::Request::new(());
    *head.method_mut() = request.method.clone();
    *head.uri_mut() = uri.build().ok()?;
    *head.version_mut() = Version::HTTP_2;
    *head.headers_mut() = header_map(headers);
    Some(head)
}

fn with_body(
    response: http::Response<RecvStream>,
    mut upload: Upload,
    connection: Rc<Connection>,
    attempt: &Attempt<'_, impl HeaderSource, impl Downstream>,
) -> Result<Response, UpstreamError> {
    let (head, stream) = response.into_parts();
    let length = head
        .headers
        .get(header::CONTENT_LENGTH)
        .and_then(|value| content_length(value.as_bytes()));
    let mut response = Response {
        status: head.status,
        headers: end_to_end(&head.headers),
        ..Response::default()
    };

    if head.status == StatusCode::NO_CONTENT {
        return Ok(response);
    }
    if head.status == StatusCode::NOT_MODIFIED || attempt.request.method == Method::HEAD {
        response.omitted_length = length;
        return Ok(response);
    }

    // A stream that has been reset looks ended too, and only reading it tells the two apart.
    let has_ended = stream.is_end_stream();
    let is_trailers_only = has_ended && head.headers.contains_key("grpc-status");
    let mut receiver = BodyReceiver::new(stream, if is_trailers_only { Some(0) } else { length });
    if has_ended {
        if let Some(Some(Err(error))) = receiver.next().now_or_never() {
            return Err(UpstreamError::Broken(error));
        }
        response.body = Body::Full(Bytes::new());
        return Ok(response);
    }

    upload.stop_recording();
    let body = ResponseBody {
        receiver,
        upload,
        health: attempt.endpoint.health.clone(),
        _connection: connection,
    };
    response.body = Body::Stream {
        length,
        frames: Box::pin(body),
    };
    Ok(response)
}
