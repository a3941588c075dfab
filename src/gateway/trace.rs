//! Carries a real request for an admin, and tells what each statement did with it.

use std::rc::Rc;
use std::time::Instant;

use http::{HeaderName, HeaderValue, Version, header};

use super::admission::{Admission, Decision, Purpose};
use super::imagined::imagined_head;
use super::in_flight::InFlight;
use super::state::Worker;
use crate::domain::http::{credential_forms, is_sensitive};
use crate::domain::inspector::{RequestTrace, TraceRequest};
use crate::domain::{Error, Result, Secret};
use crate::net::{Body, ClientConnection};
use crate::policy::engine;

/// The request comes from the admin's own address. `secrets` are masked, as are the request's own credentials.
pub async fn trace(
    worker: &Rc<Worker>,
    connection: Rc<ClientConnection>,
    asked: TraceRequest,
    mut secrets: Vec<String>,
) -> Result<RequestTrace> {
    let (mut request, decision) = admit(worker, connection, &asked)?;
    let InFlight {
        context, services, ..
    } = &mut *request;

    if let Some(subscription) = context.identity.admitted_subscription() {
        let subscription = worker
            .gateway
            .accounts
            .read(subscription)
            .await?
            .subscription;
        if !subscription.allow_tracing {
            let message = format!(
                "The subscription '{}' does not have allowTracing.",
                subscription.id
            );
            return Err(Error::field("key", message));
        }

        let keys = [&subscription.primary.text, &subscription.secondary.text];
        secrets.extend(
            keys.into_iter()
                .flatten()
                .map(|key| key.expose().to_owned()),
        );
    }

    let started = Instant::now();
    context.start_trace();
    let outcome = match &decision.policies {
        Some(chain) => engine::run(chain, decision.verdict, context, services).await,
        None => engine::run_without_policy(decision.verdict, context, services).await,
    };

    let recorded = context
        .take_scratch()
        .and_then(|scratch| scratch.trace)
        .unwrap_or_default()
        .into_inner();
    let mut trace = RequestTrace {
        status: context.response.status.as_u16(),
        api: context.route.api.as_ref().map(|api| api.id.to_string()),
        subscription: context
            .identity
            .subscription
            .as_ref()
            .map(|subscription| subscription.id.to_string()),
        error: outcome.as_ref().err().map(|refusal| refusal.detail()),
        microseconds: started.elapsed().as_micros() as u64,
        steps: recorded.steps,
    };

    secrets.extend(recorded.secrets);
    secrets.extend(
        context
            .identity
            .details()
            .presented_key
            .iter()
            .map(|key| String::from_utf8_lossy(key).into_owned()),
    );
    secrets.extend(credentials_in(&asked));
    trace.mask(&secrets);

    request.conclude(&outcome);
    Ok(trace)
}

fn admit(
    worker: &Rc<Worker>,
    connection: Rc<ClientConnection>,
    asked: &TraceRequest,
) -> Result<(Box<InFlight>, Decision)> {
    let index = worker.gateway.index.read();
    let key = asked.key.as_ref().map_or("", Secret::expose);
    let mut head = imagined_head(
        &index,
        asked.method.as_deref().unwrap_or("GET"),
        &asked.path,
        key,
    )?;

    // An HTTP/1.0 client gets no interim responses, which would go to the admin's own connection.
    head.version = Version::HTTP_10;
    for (name, value) in &asked.headers {
        match (
            HeaderName::try_from(name.trim()),
            HeaderValue::try_from(value.expose().trim()),
        ) {
            (Ok(name), Ok(value)) => head.headers.append(name, value),
            _ => {
                return Err(Error::invalid(
                    "headers",
                    format_args!("has an invalid name or value at '{name}'"),
                ));
            }
        }
    }
    if !head.headers.contains(&header::HOST) {
        head.headers
            .append(header::HOST, HeaderValue::from_static("localhost"));
    }

    let body = asked.body.as_ref().map_or(Body::None, |body| {
        Body::Full(body.expose().to_owned().into())
    });
    let admission = Admission::begin(&index, &head);
    let mut request = InFlight::new(worker, connection, head, body);
    let decision = request.admit(&admission, Purpose::Proxy);
    Ok((request, decision))
}

fn credentials_in(asked: &TraceRequest) -> impl Iterator<Item = String> {
    let sensitive = asked
        .headers
        .iter()
        .filter(|(name, _)| is_sensitive(&name.to_ascii_lowercase()));

    sensitive.flat_map(|(_, value)| credential_forms(value.expose().trim()))
}
