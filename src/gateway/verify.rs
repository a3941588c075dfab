//! Forward authentication: the gateway's decision, for a request that another proxy will carry.

use std::rc::Rc;

use actix_web::http::header::HeaderMap;
use actix_web::{HttpRequest, HttpResponse};
use http::{HeaderName, HeaderValue, StatusCode, Uri};

use super::Worker;
use super::call::{Call, response};
use super::decision::{RequestView, RouteMatch};
use super::enforce::Purpose;
use super::headers::IDENTITY;
use super::refusal::Refusal;
use super::telemetry::Outcome;
use crate::net::ClientConnection;
use crate::net::header::text_value;
use crate::policy::Section;

/// nginx drops the body of an `auth_request`, so a refusal's comes in a header as well.
const REFUSAL: HeaderName = HeaderName::from_static("x-refusal");

pub async fn verify(worker: Rc<Worker>, request: &HttpRequest) -> HttpResponse {
    let Some(link) = request.conn_data::<Rc<ClientConnection>>() else {
        return HttpResponse::InternalServerError().finish();
    };
    let mut call = Call::begin(worker, link.clone(), request.head());
    if let Err(refusal) = judge(&mut call, request).await {
        if let (Refusal::NeedsProxy(statement), Some(api)) = (&refusal, &call.subject.api) {
            tracing::warn!(
                api = api.id.as_str(),
                "/verify refused a call: its policy has {statement}, which needs the traffic itself"
            );
        }
        call.reply_headers
            .push((REFUSAL, text_value(refusal.body())));
        return call.refuse(&refusal);
    }
    // Empty rather than absent, so that a proxy which copies them always replaces the caller's own.
    let ids = call
        .subject
        .ids()
        .map(|id| text_value(id.unwrap_or_default()));
    let mut response = response(StatusCode::OK);
    IDENTITY
        .iter()
        .cloned()
        .zip(ids)
        .for_each(|(name, id)| response.headers_mut().append(name, id));
    call.finish_headers(response.headers_mut(), Section::Outbound);
    (call.outcome, call.status) = (Outcome::Verified, StatusCode::OK.as_u16());
    response.map_into_boxed_body()
}

async fn judge(call: &mut Call, request: &HttpRequest) -> Result<(), Refusal> {
    let headers = request.headers();
    let uri = original(headers, &["x-original-uri", "x-forwarded-uri"])?
        .and_then(|uri| Uri::try_from(uri.as_bytes()).ok());
    let uri = uri.ok_or(Refusal::BadRequest(
        "Send the original URI in X-Original-URI or X-Forwarded-Uri.",
    ))?;
    let method = original(headers, &["x-original-method", "x-forwarded-method"])?;
    let method = method.map_or(request.method().as_str(), |method| {
        method.to_str().unwrap_or_default()
    });
    let inquiry = RequestView {
        method,
        path: uri.path(),
        query: uri.query(),
        headers,
    };
    let gateway = call.worker.gateway.clone();
    call.identify(
        request.head(),
        &RouteMatch::new(&gateway.index.read(), inquiry),
        Purpose::Verify,
    )?;
    call.enforce(inquiry, Purpose::Verify).await
}

/// Each proxy sets one of the names and passes on the other from its caller. So if they differ,
/// one is forged, and there is no telling which.
fn original<'a>(
    headers: &'a HeaderMap,
    names: &[&'static str],
) -> Result<Option<&'a HeaderValue>, Refusal> {
    let mut values = names.iter().flat_map(|name| headers.get_all(*name));
    let first = values.next();
    if values.all(|other| Some(other) == first) {
        Ok(first)
    } else {
        Err(Refusal::BadRequest(
            "The X-Original and X-Forwarded headers disagree.",
        ))
    }
}
