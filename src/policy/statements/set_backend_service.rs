//! `set-backend-service`: sends the request to another backend than its API's.

use std::sync::Arc;

use crate::domain::backend_url::BackendUrl;
use crate::domain::policy::PolicyOwner;
use crate::domain::{Id, Result};
use crate::policy::context::RequestContext;
use crate::policy::element::Element;
use crate::policy::refusal::Refusal;
use crate::policy::runtime::{Runtime, Services};
use crate::policy::statement::{BEFORE_FORWARDING, Needs, PolicyStatement, Syntax};
use crate::upstream::{Endpoint, Upstream};

pub enum SetBackendService {
    Url(Arc<Upstream>),
    /// It is looked up for each request, so that a change to the backend needs no compiling.
    Backend(Id),
}

impl PolicyStatement for SetBackendService {
    const SYNTAX: &[Syntax] = &[Syntax {
        name: "set-backend-service",
        sections: BEFORE_FORWARDING,
        at_most_once: false,
    }];

    fn parse(element: Element<'_>, _owner: &PolicyOwner) -> Result<Self> {
        element.allow(&["base-url", "backend-id"], &[])?;
        let url: Option<BackendUrl> =
            element.parsed("base-url", "an absolute http or https URL")?;

        match (url, element.attribute("backend-id")?) {
            (Some(url), None) => Ok(Self::Url(Upstream::single(Endpoint::of_url(&url)))),
            (None, Some(id)) => {
                let id = Id::from_reference("backends", &id);
                id.map(Self::Backend).map_err(|reason| {
                    element.error(format_args!("has a 'backend-id' that {reason}"))
                })
            }
            _ => Err(element.error("needs either 'base-url' or 'backend-id'")),
        }
    }

    fn needs(&self) -> Needs {
        Needs {
            headers: false,
            network: false,
            proxy: Some("set-backend-service"),
        }
    }

    async fn run<'p>(
        &'p self,
        context: &mut RequestContext,
        runtime: &mut Runtime<'p, impl Services>,
    ) -> Result<(), Refusal> {
        let upstream = match self {
            Self::Url(upstream) => upstream.clone(),
            Self::Backend(id) => runtime
                .services
                .backend(id)
                .ok_or(Refusal::BackendUnreachable)?,
        };

        context.outgoing.backend = Some(upstream);
        Ok(())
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
