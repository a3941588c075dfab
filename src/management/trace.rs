//! `POST /trace`.

use std::rc::Rc;

use actix_web::HttpResponse;
use actix_web::http::Method;

use super::description::Description;
use super::request::Request;
use super::route::Route;
use crate::domain::inspector::{RequestTrace, TraceRequest};
use crate::domain::{Actor, Error, Result};
use crate::net::ClientConnection;
use crate::{gateway, input};

pub fn route() -> Route {
    let description = Description::new(
        "Policies",
        "Send a request through the gateway, and show what each statement did",
    );
    Route::new(Method::POST, "/trace", post).described(
        description
            .takes::<TraceRequest>()
            .json::<RequestTrace>(200),
    )
}

async fn post(mut request: Request) -> Result<HttpResponse> {
    request.actor.require_admin()?;
    let asked = input::from_object(request.object().await?)?;

    Ok(HttpResponse::Ok().json(request.trace(&request.actor, asked).await?))
}

impl Request {
    pub async fn trace(&self, actor: &Actor, asked: TraceRequest) -> Result<RequestTrace> {
        let secrets = self.service().authorize_trace(actor).await?;
        let connection = self.http.conn_data::<Rc<ClientConnection>>();
        let connection =
            connection.ok_or_else(|| Error::internal("the request has no connection"))?;

        gateway::trace(&self.worker.verifier, connection.clone(), asked, secrets).await
    }
}
