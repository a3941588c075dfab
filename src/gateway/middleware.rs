//! The gateway listener's app: a key check around one handler that forwards.

use std::rc::Rc;
use std::sync::Arc;

use actix_web::body::BoxBody;
use actix_web::dev::{RequestHead, ServiceFactory, ServiceRequest, ServiceResponse, fn_service};
use actix_web::error::ErrorInternalServerError;
use actix_web::middleware::{Next, from_fn};
use actix_web::{App, Error, HttpMessage};

use super::call::Call;
use super::decision::Inquiry;
use super::enforce::Purpose;
use super::refusal::Refusal;
use super::{Gateway, Worker, forward};
use crate::net::ClientLink;

pub fn app(
    gateway: Arc<Gateway>,
) -> App<
    impl ServiceFactory<ServiceRequest, Config = (), Response = ServiceResponse, Error = Error, InitError = ()>,
> {
    let worker = Worker::start(gateway);
    App::new()
        .wrap(from_fn(move |request, next| check_key(worker.clone(), request, next)))
        .default_service(fn_service(forward_admitted))
}

async fn check_key(
    worker: Rc<Worker>,
    request: ServiceRequest,
    next: Next<BoxBody>,
) -> Result<ServiceResponse, Error> {
    let link = request
        .conn_data::<Rc<ClientLink>>()
        .cloned()
        .ok_or_else(|| ErrorInternalServerError("no connection"))?;
    let head = request.head();
    let is_oversized = head_size(head, &link) > worker.gateway.settings.max_header_size;
    let mut call = Call::begin(worker, link, head);
    let inquiry = Inquiry {
        method: head.method.as_str(),
        path: head.uri.path(),
        query: head.uri.query(),
        headers: &head.headers,
    };
    let verdict = if is_oversized {
        Err(Refusal::HeadersTooLarge)
    } else {
        call.admit(head, inquiry, Purpose::Proxy).await
    };
    match verdict {
        Ok(()) => {
            request.extensions_mut().insert(call);
            next.call(request).await
        }
        Err(refusal) => Ok(request.into_response(call.refuse(&refusal))),
    }
}

async fn forward_admitted(request: ServiceRequest) -> Result<ServiceResponse, Error> {
    let (request, payload) = request.into_parts();
    let call = request
        .extensions_mut()
        .remove::<Box<Call>>()
        .ok_or_else(|| ErrorInternalServerError("not admitted"))?;
    let response = forward::forward(call, request.head(), payload).await;
    Ok(ServiceResponse::new(request, response))
}

fn head_size(head: &RequestHead, link: &ClientLink) -> usize {
    if !link.is_http2 {
        return link.head_size();
    }
    let target = head.uri.path_and_query().map_or(0, |target| target.as_str().len());
    target
        + head
            .headers
            .iter()
            .map(|(name, value)| name.as_str().len() + value.len() + ": \r\n".len())
            .sum::<usize>()
}
