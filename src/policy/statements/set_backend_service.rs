//! `set-backend-service`: sends the request to another backend than its API's.

use std::sync::Arc;

use crate::domain::Result;
use crate::domain::backend_url::BackendUrl;
use crate::domain::policy::PolicyOwner;
use crate::policy::context::RequestContext;
use crate::policy::element::Element;
use crate::policy::refusal::Refusal;
use crate::policy::runtime::{Runtime, Services};
use crate::policy::statement::{BEFORE_FORWARDING, Needs, PolicyStatement, Syntax};
use crate::upstream::Backend;

pub struct SetBackendService(Arc<Backend>);

impl PolicyStatement for SetBackendService {
    const SYNTAX: &[Syntax] = &[Syntax {
        name: "set-backend-service",
        sections: BEFORE_FORWARDING,
        at_most_once: false,
    }];

    fn parse(element: Element<'_>, _owner: &PolicyOwner) -> Result<Self> {
        element.allow(&["base-url"], &[])?;
        let url: BackendUrl = element.required("base-url", |element, name| {
            element.parsed(name, "an absolute http or https URL")
        })?;

        Ok(Self(Arc::new(Backend::new(&url))))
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
        _runtime: &mut Runtime<'p, impl Services>,
    ) -> Result<(), Refusal> {
        context.outgoing.backend = Some(self.0.clone());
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
