//! A request's whole way through the gateway, whichever protocol it came in.

use std::future::ready;
use std::rc::Rc;

use futures_util::future::Either;
use http::Method;

use super::admission::{Admission, Decision, Purpose};
use super::in_flight::InFlight;
use super::readiness::STATUS_PATH;
use super::state::Worker;
use super::streaming::MonitoredBody;
use crate::net::{Body, ClientConnection, RequestHead, Response};
use crate::policy::{Refusal, engine};

/// The request is admitted or refused before this returns. The future does what may have to wait.
pub fn proxy(
    worker: &Rc<Worker>,
    connection: Rc<ClientConnection>,
    head: RequestHead,
    body: Body,
) -> impl Future<Output = Response> + use<> {
    if head.uri.path() == STATUS_PATH {
        return Either::Left(ready(worker.gateway.status_response()));
    }
    let is_connect = head.method == Method::CONNECT;
    let is_oversized = connection.head_size() > worker.gateway.settings.max_header_size;

    let index = worker.gateway.index.read();
    let admission = Admission::begin(&index, &head);
    let mut request = InFlight::new(worker, connection, head, body);
    let decision = if is_oversized {
        Refusal::HeadersTooLarge.into()
    } else if is_connect {
        Refusal::NotATunnel.into()
    } else {
        request.admit(&admission, Purpose::Proxy)
    };

    match (&decision.verdict, &decision.policies) {
        (Err(refusal), None) => Either::Left(ready(request.refuse_plainly(refusal))),
        // It is boxed here, since it is large and would otherwise be copied by each caller in turn.
        _ => Either::Right(Box::pin(respond(request, decision))),
    }
}

async fn respond(mut request: Box<InFlight>, decision: Decision) -> Response {
    let InFlight {
        context, services, ..
    } = &mut *request;
    let outcome = match &decision.policies {
        Some(chain) => engine::run(chain, decision.verdict, context, services).await,
        None => engine::run_without_policy(decision.verdict, context, services).await,
    };

    let mut response = request.conclude(&outcome);
    match response.body {
        Body::None => {}
        Body::Full(_) if outcome.is_err() => {}
        Body::Full(ref bytes) => request.count_downloaded(bytes.len()),
        Body::Stream { length, frames } => {
            let frames = Box::pin(MonitoredBody::new(request, response.status, frames));
            response.body = Body::Stream { length, frames };
        }
    }
    response
}
