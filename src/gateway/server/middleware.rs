//! The gateway listener's app, and the handler of `/verify`.

use std::future::ready;
use std::rc::Rc;

use actix_web::dev::{ServiceFactory, ServiceRequest, ServiceResponse};
use actix_web::{App, Error, HttpRequest, HttpResponse};
use futures_util::FutureExt;
use futures_util::future::Either;

use super::request::{copy_head, take_request};
use super::response::{Delivery, into_actix};
use crate::gateway::proxy::proxy;
use crate::gateway::state::Worker;
use crate::net::ClientConnection;

pub fn app(
    worker: Rc<Worker>,
) -> App<
    impl ServiceFactory<
        ServiceRequest,
        Config = (),
        Response = ServiceResponse,
        Error = Error,
        InitError = (),
    >,
> {
    // The gateway routes by itself, so no request goes on to actix-web's router.
    App::new().wrap_fn(move |request, _router| handle(&worker, request))
}

fn handle(
    worker: &Rc<Worker>,
    mut request: ServiceRequest,
) -> impl Future<Output = Result<ServiceResponse, Error>> + use<> {
    let Some(connection) = request.conn_data::<Rc<ClientConnection>>().cloned() else {
        let response = request.into_response(HttpResponse::InternalServerError());
        return Either::Left(ready(Ok(response)));
    };

    let (head, body) = take_request(&mut request, &connection);
    let delivery = Delivery::to(&head, connection.clone());
    let (request, _) = request.into_parts();

    let translate = move |response| {
        Ok(ServiceResponse::new(
            request,
            into_actix(response, delivery),
        ))
    };
    Either::Right(proxy(worker, connection, head, body).map(translate))
}

pub async fn verify(worker: &Rc<Worker>, request: &HttpRequest) -> HttpResponse {
    let Some(connection) = request.conn_data::<Rc<ClientConnection>>() else {
        return HttpResponse::InternalServerError().finish();
    };

    let head = copy_head(request);
    let delivery = Delivery::to(&head, connection.clone());

    let response = crate::gateway::verify::verify(worker, connection.clone(), head).await;
    into_actix(response, delivery)
}
