//! Forward authentication: the gateway's decision, for a request that another proxy will carry.

use std::rc::Rc;

use http::{HeaderName, HeaderValue, Method, Uri};

use super::admission::{Admission, Decision, Purpose};
use super::in_flight::InFlight;
use super::state::Worker;
use super::telemetry::Outcome;
use crate::net::header::text_value;
use crate::net::{Body, ClientConnection, Headers, RequestHead, Response};
use crate::policy::context::IDENTITY_HEADERS;
use crate::policy::{Refusal, engine};

/// nginx drops the body of an `auth_request`, so a refusal's comes in a header as well.
const REFUSAL: HeaderName = HeaderName::from_static("x-refusal");
/// nginx has 4 KiB for all of a response's headers.
const MAX_REFUSAL: usize = 2048;

static URI_HEADERS: [HeaderName; 2] = [
    HeaderName::from_static("x-original-uri"),
    HeaderName::from_static("x-forwarded-uri"),
];
static METHOD_HEADERS: [HeaderName; 2] = [
    HeaderName::from_static("x-original-method"),
    HeaderName::from_static("x-forwarded-method"),
];

pub async fn verify(
    worker: &Rc<Worker>,
    connection: Rc<ClientConnection>,
    head: RequestHead,
) -> Response {
    let mut request = InFlight::new(worker, connection, head, Body::None);
    let decision = admit(worker, &mut request);

    let InFlight {
        context, services, ..
    } = &mut *request;
    let verdict = match &decision.policies {
        Some(chain) => engine::verify(chain, decision.verdict, context, services).await,
        None => decision
            .verdict
            .inspect_err(|refusal| engine::put_refusal(refusal, context)),
    };

    match verdict {
        Ok(()) => approve(&mut request),
        Err(refusal) => refuse(&mut request, refusal),
    }
}

fn admit(worker: &Worker, request: &mut InFlight) -> Decision {
    let head = &mut request.context.request.head;
    if let Err(refusal) = restore_original(head) {
        return refusal.into();
    }

    let index = worker.gateway.index.read();
    let admission = Admission::begin(&index, head);
    request.admit(&admission, Purpose::Advise)
}

/// Gives the head the URI and the method of the request that the proxy asks about.
fn restore_original(head: &mut RequestHead) -> Result<(), Refusal> {
    let uri = agreed_value(&head.headers, &URI_HEADERS)?
        .and_then(|uri| Uri::try_from(uri.as_bytes()).ok());
    head.uri = uri.ok_or(Refusal::BadRequest(
        "Send the original URI in X-Original-URI or X-Forwarded-Uri.",
    ))?;

    if let Some(method) = agreed_value(&head.headers, &METHOD_HEADERS)? {
        // Operations' methods are in capitals, so an unreadable method matches none of them.
        let method =
            Method::from_bytes(method.as_bytes()).or_else(|_| Method::from_bytes(b"unreadable"));
        head.method = method.unwrap_or_default();
    }
    Ok(())
}

/// Each proxy sets one of the names and passes on the other from its client. So if they differ,
/// one is forged, and there is no telling which.
fn agreed_value<'a>(
    headers: &'a Headers,
    names: &[HeaderName],
) -> Result<Option<&'a HeaderValue>, Refusal> {
    let mut values = names.iter().flat_map(|name| headers.get_all(name));
    let first = values.next();

    if values.any(|other| Some(other) != first) {
        return Err(Refusal::BadRequest(
            "The X-Original and X-Forwarded headers disagree.",
        ));
    }
    Ok(first)
}

fn approve(request: &mut InFlight) -> Response {
    let context = &mut request.context;
    context.response = Response::default();

    // They are empty and not absent, so that a proxy which copies them always replaces the client's own.
    for (name, id) in IDENTITY_HEADERS.iter().zip(context.identity.ids()) {
        context
            .response
            .headers
            .append(name.clone(), text_value(id.unwrap_or_default()));
    }
    context.response.body = Body::Full(Default::default());
    context.complete_response();

    request.respond(Outcome::Verified)
}

fn refuse(request: &mut InFlight, refusal: Refusal) -> Response {
    let context = &mut request.context;
    let is_policys_own = context.response.status != refusal.status();
    if let (Refusal::NeedsProxy(statement), Some(api), false) =
        (&refusal, &context.route.api, is_policys_own)
    {
        tracing::warn!(
            api = api.id.as_str(),
            "/verify refused a call: its policy has {statement}, which needs the traffic itself"
        );
    }

    if let Body::Full(body) = &context.response.body
        && body.len() <= MAX_REFUSAL
    {
        context.response.headers.insert(REFUSAL, text_value(body));
    }
    request.conclude(&Err(refusal))
}
