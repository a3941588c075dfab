//! The gateway listener's app: a key check around one handler, which runs the policies and forwards.

use std::future::ready;
use std::ops::ControlFlow::{self, Break, Continue};
use std::rc::Rc;
use std::sync::Arc;

use actix_web::dev::{
    RequestHead, Service, ServiceFactory, ServiceRequest, ServiceResponse, fn_service,
};
use actix_web::{App, Error, HttpMessage, HttpResponse};
use futures_util::future::Either;

use super::call::Call;
use super::decision::{RequestView, RouteMatch};
use super::enforce::Purpose;
use super::refusal::Refusal;
use super::{Gateway, Worker, forward};
use crate::net::ClientConnection;

pub fn app(
    gateway: Arc<Gateway>,
) -> App<
    impl ServiceFactory<
        ServiceRequest,
        Config = (),
        Response = ServiceResponse,
        Error = Error,
        InitError = (),
    >,
> {
    let worker = Worker::start(gateway);
    // A closure and not `from_fn`, which would box two more futures for each request.
    App::new()
        .wrap_fn(move |request, next| match check_key(&worker, &request) {
            Continue(call) => {
                request.extensions_mut().insert(call);
                Either::Left(next.call(request))
            }
            Break(refusal) => Either::Right(ready(Ok(request.into_response(refusal)))),
        })
        .default_service(fn_service(enforce_and_forward))
}

fn check_key(
    worker: &Rc<Worker>,
    request: &ServiceRequest,
) -> ControlFlow<HttpResponse, Box<Call>> {
    let Some(link) = request.conn_data::<Rc<ClientConnection>>() else {
        return Break(HttpResponse::InternalServerError().finish());
    };
    let head = request.head();
    let is_oversized = head_size(head, link) > worker.gateway.settings.max_header_size;
    let index = worker.gateway.index.read();
    let approach = RouteMatch::new(&index, RequestView::of(head));
    let mut call = Call::begin(worker.clone(), link.clone(), head);
    let verdict = if is_oversized {
        Err(Refusal::HeadersTooLarge)
    } else {
        call.identify(head, &approach, Purpose::Proxy)
    };
    drop(index);
    match verdict {
        Ok(()) => Continue(call),
        Err(refusal) => Break(call.refuse(&refusal)),
    }
}

async fn enforce_and_forward(request: ServiceRequest) -> Result<ServiceResponse, Error> {
    let (request, payload) = request.into_parts();
    let call = request.extensions_mut().remove::<Box<Call>>();
    let response = match call {
        Some(mut call) => match call
            .enforce(RequestView::of(request.head()), Purpose::Proxy)
            .await
        {
            Ok(()) => forward::forward(call, request.head(), payload).await,
            Err(refusal) => call.refuse(&refusal),
        },
        None => HttpResponse::InternalServerError().finish(),
    };
    Ok(ServiceResponse::new(request, response))
}

fn head_size(head: &RequestHead, link: &ClientConnection) -> usize {
    if !link.is_http2 {
        return link.head_size();
    }
    let target = head
        .uri
        .path_and_query()
        .map_or(0, |target| target.as_str().len());
    target
        + head
            .headers
            .iter()
            .map(|(name, value)| name.as_str().len() + value.len() + ": \r\n".len())
            .sum::<usize>()
}
