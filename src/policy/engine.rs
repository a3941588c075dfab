//! Runs a request's policies: inbound, backend and outbound, or on-error after a refusal.

use super::chain::Chain;
use super::context::RequestContext;
use super::refusal::Refusal;
use super::runtime::{Runtime, Services};
use super::section::Section;
use super::statements::{ForwardRequest, Statement};

/// Carries the request to its backend, and leaves the response in the context.
pub async fn run(
    policies: Option<&Chain>,
    context: &mut RequestContext,
    services: &impl Services,
) -> Result<(), Refusal> {
    let Some(chain) = policies else {
        ForwardRequest::default().forward(context, services).await?;
        context.complete_response();
        return Ok(());
    };

    let mut runtime = Runtime::new(services);
    for section in [Section::Inbound, Section::Backend, Section::Outbound] {
        if section == Section::Outbound {
            context.complete_response();
        }
        run_section(chain, section, context, &mut runtime).await?;
    }
    Ok(())
}

async fn run_section<'p>(
    chain: &'p Chain,
    section: Section,
    context: &mut RequestContext,
    runtime: &mut Runtime<'p, impl Services>,
) -> Result<(), Refusal> {
    runtime.section = section;

    for statement in chain.statements(section) {
        run_statement(statement, context, runtime).await?;
    }
    Ok(())
}

async fn run_statement<'p>(
    statement: &'p Statement,
    context: &mut RequestContext,
    runtime: &mut Runtime<'p, impl Services>,
) -> Result<(), Refusal> {
    if statement.needs().network {
        runtime.take_limits(context).await?;
    }
    statement.run(context, runtime).await
}

/// Decides on a request that another proxy will carry. It runs what comes before the forwarding.
pub async fn verify(
    chain: &Chain,
    context: &mut RequestContext,
    services: &impl Services,
) -> Result<(), Refusal> {
    for section in [Section::Inbound, Section::Backend, Section::Outbound] {
        for statement in chain.statements(section) {
            if let Some(name) = statement.needs().proxy {
                return Err(Refusal::NeedsProxy(name));
            }
        }
    }

    let mut runtime = Runtime::new(services);
    for section in [Section::Inbound, Section::Backend] {
        runtime.section = section;
        for statement in chain.statements(section) {
            if !statement.is_forwarding() {
                run_statement(statement, context, &mut runtime).await?;
            }
        }
    }
    runtime.take_limits(context).await
}

/// Decides on a request that is only imagined, and names in `unjudged` what needs a real one.
pub async fn check_key(
    chain: &Chain,
    context: &mut RequestContext,
    services: &impl Services,
    unjudged: &mut Vec<String>,
) -> Result<(), Refusal> {
    let mut runtime = Runtime::new(services);

    for statement in chain.statements(Section::Inbound) {
        match statement.unjudged_in_key_check(context) {
            Some(name) => unjudged.push(name),
            None => statement.run(context, &mut runtime).await?,
        }
    }
    runtime.take_limits(context).await
}

/// Puts the gateway's own answer in the context.
pub fn put_refusal(refusal: &Refusal, context: &mut RequestContext) {
    context.response = refusal.response();
    if refusal.is_about_key() {
        context.add_challenge();
    }
    context.complete_response();
}

/// Puts the gateway's own answer in the context, and lets the on-error section edit it.
pub async fn refuse(
    refusal: &Refusal,
    policies: Option<&Chain>,
    context: &mut RequestContext,
    services: &impl Services,
) {
    put_refusal(refusal, context);

    let Some(chain) = policies.filter(|_| refusal.is_error()) else {
        return;
    };
    // It is boxed, so that the usual request's future has no room to keep for it.
    let mut runtime = Runtime::new(services);
    let on_error = Box::pin(run_section(chain, Section::OnError, context, &mut runtime));
    if let Err(failure) = on_error.await {
        tracing::debug!(?failure, "the on-error section failed");
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::policy::testing::{Fixture, inbound};

    const LIMIT: &str = r#"<rate-limit calls="1" renewal-period="60" />"#;
    const NEEDS_HEADER: &str =
        r#"<check-header name="a" failed-check-httpcode="400" failed-check-error-message="No." />"#;

    #[test]
    fn a_refusal_after_a_limit_uses_up_nothing() {
        let mut fixture = Fixture::get("/");

        fixture
            .run(&inbound(&format!("{LIMIT}{NEEDS_HEADER}")))
            .unwrap_err();

        assert_eq!(fixture.counted_calls(), 0);
    }

    #[test]
    fn a_spent_limit_keeps_the_request_from_the_backend() {
        let mut fixture = Fixture::get("/");
        fixture.run(&inbound(LIMIT)).unwrap();

        let refusal = fixture.run(&inbound(LIMIT)).unwrap_err();

        assert!(matches!(refusal, Refusal::RateLimited { .. }));
        assert_eq!(fixture.requests_sent(), 1);
    }

    #[test]
    fn verifying_counts_the_request_without_sending_it() {
        let mut fixture = Fixture::get("/");

        fixture.verify(&inbound(LIMIT)).unwrap();

        assert_eq!(fixture.counted_calls(), 1);
        assert_eq!(fixture.requests_sent(), 0);
    }

    #[test]
    fn verifying_refuses_a_policy_that_edits_the_request() {
        let refusal = Fixture::get("/").verify(&inbound(r#"<rewrite-uri template="/b" />"#));

        assert!(matches!(refusal, Err(Refusal::NeedsProxy("rewrite-uri"))));
    }
}
