//! `set-backend-service`: sends the request to another backend than its API's.

use std::sync::Arc;

use crate::domain::backend_url::BackendUrl;
use crate::domain::{Id, Result};
use crate::policy::context::RequestContext;
use crate::policy::element::Element;
use crate::policy::expression::{Expression, Setting};
use crate::policy::refusal::Refusal;
use crate::policy::runtime::Runtime;
use crate::policy::services::Services;
use crate::policy::side_request::{URL, read_url};
use crate::policy::statement::{BEFORE_FORWARDING, Flow, Needs, Outcome, PolicyStatement, Syntax};
use crate::upstream::{Endpoint, Upstream};

pub enum SetBackendService {
    Url(Arc<Upstream>),
    /// Its host must pass the address guard.
    ComputedUrl(Setting<BackendUrl>),
    /// It is looked up for each request, so that a change to the backend needs no compiling.
    Backend(Setting<Id>),
}

impl PolicyStatement for SetBackendService {
    const SYNTAX: &[Syntax] = &[Syntax::new("set-backend-service", BEFORE_FORWARDING)];

    fn parse(element: Element<'_>) -> Result<Self> {
        element.allow(&["base-url", "backend-id"], &[])?;
        let url = element.optional("base-url", |raw| match raw.expression()? {
            Expression::Literal(_) => raw
                .parsed("an absolute http or https URL")
                .map(Setting::Fixed),
            _ => raw.setting(URL, |text| read_url(text).and_then(|_| text.parse().ok())),
        })?;
        let id = element.optional("backend-id", |raw| {
            raw.setting("a backend's id", |text| {
                Id::from_reference("backends", text).ok()
            })
        })?;

        match (url, id) {
            (Some(Setting::Fixed(url)), None) => {
                Ok(Self::Url(Upstream::single(Endpoint::of_url(&url))))
            }
            (Some(url), None) => Ok(Self::ComputedUrl(url)),
            (None, Some(id)) => {
                element
                    .reading()
                    .references
                    .borrow_mut()
                    .backends
                    .extend(id.fixed().cloned());
                Ok(Self::Backend(id))
            }
            _ => Err(element.error("needs either 'base-url' or 'backend-id'")),
        }
    }

    fn needs(&self) -> Needs {
        Needs::NOTHING.and_proxy("set-backend-service")
    }

    async fn run<'p>(
        &'p self,
        context: &mut RequestContext,
        runtime: &mut Runtime<'p, impl Services>,
    ) -> Outcome {
        let services = runtime.services;
        let upstream = match self {
            Self::Url(upstream) => upstream.clone(),
            Self::ComputedUrl(url) => services
                .facilities()?
                .shared()
                .upstream(&url.get(context, services).await?, true),
            Self::Backend(id) => services
                .backend(&id.get(context, services).await?)
                .ok_or(Refusal::BackendUnreachable)?,
        };

        context.outgoing.backend = Some(upstream);
        Ok(Flow::Continue)
    }
}

#[cfg(test)]
mod tests {
    use crate::policy::testing::{Fixture, inbound};

    #[test]
    fn the_request_goes_to_the_named_backend() {
        let mut fixture = Fixture::get("/");

        fixture
            .run(&inbound(
                r#"<set-backend-service base-url="http://other.test:81" />"#,
            ))
            .unwrap();

        assert_eq!(fixture.sent().authority, "other.test:81");
    }
}
