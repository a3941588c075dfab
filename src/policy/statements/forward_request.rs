//! `forward-request`: sends the request to its backend, whose answer becomes the response.

use std::time::Duration;

use http::header;

use crate::domain::Result;
use crate::domain::backend::BackendProtocol;
use crate::domain::policy::PolicyOwner;
use crate::policy::context::RequestContext;
use crate::policy::element::Element;
use crate::policy::refusal::Refusal;
use crate::policy::runtime::{Runtime, Services};
use crate::policy::section::Section;
use crate::policy::statement::{Needs, PolicyStatement, Syntax};
use crate::upstream::UpstreamRequest;

/// Azure's options that keygate accepts only where they change nothing.
const ALWAYS_OFF: [&str; 4] = [
    "follow-redirects",
    "buffer-request-body",
    "buffer-response",
    "fail-on-error-status-code",
];

#[derive(Default)]
pub struct ForwardRequest {
    timeout: Option<Duration>,
}

impl PolicyStatement for ForwardRequest {
    const SYNTAX: &[Syntax] = &[Syntax {
        name: "forward-request",
        sections: &[Section::Backend],
        at_most_once: true,
    }];

    fn parse(element: Element<'_>, _owner: &PolicyOwner) -> Result<Self> {
        element.allow(&[ALWAYS_OFF.as_slice(), &["timeout"]].concat(), &[])?;
        for name in ALWAYS_OFF {
            if element.flag(name)? == Some(true) {
                return Err(element.error(format_args!("supports '{name}' only as false")));
            }
        }

        let seconds = element.number("timeout", 1..=86_400)?;
        Ok(Self {
            timeout: seconds.map(|seconds| Duration::from_secs(seconds.unsigned_abs())),
        })
    }

    fn needs(&self) -> Needs {
        Needs {
            headers: false,
            network: true,
            proxy: self.timeout.map(|_| "forward-request with a timeout"),
        }
    }

    async fn run<'p>(
        &'p self,
        context: &mut RequestContext,
        runtime: &mut Runtime<'p, impl Services>,
    ) -> Result<(), Refusal> {
        self.forward(context, runtime.services).await
    }
}

impl ForwardRequest {
    /// A request with no policy comes straight here.
    pub async fn forward(
        &self,
        context: &mut RequestContext,
        services: &impl Services,
    ) -> Result<(), Refusal> {
        let backend_id = context
            .route
            .api
            .as_ref()
            .and_then(|api| api.backend_id.as_ref());
        if let (None, Some(id)) = (&context.outgoing.backend, backend_id) {
            context.outgoing.backend =
                Some(services.backend(id).ok_or(Refusal::BackendUnreachable)?);
        }

        let body = context.request.body.take_or_replay();
        let RequestContext {
            request,
            route,
            outgoing,
            ..
        } = &*context;

        let api = route.api.as_deref();
        let upstream = outgoing
            .backend
            .as_deref()
            .or_else(|| api?.service.as_deref());
        let path_after_prefix = request.head.uri.path().get(route.prefix_end..);
        let listed_headers = outgoing.headers.as_ref();

        let upstream_request = UpstreamRequest {
            upstream: upstream.ok_or(Refusal::BackendUnreachable)?,
            protocol: api.map_or(BackendProtocol::Http1, |api| api.backend_protocol),
            method: &request.head.method,
            path: outgoing
                .path
                .as_deref()
                .or(path_after_prefix)
                .unwrap_or_default(),
            query: context.outgoing_query(),
            host: listed_headers.and_then(|headers| headers.joined(&header::HOST)),
            headers: context.outgoing_headers(),
            uses_url_credentials: !outgoing.overrides_authorization,
            is_upgrade: request.head.is_upgrade,
            is_grpc: request.head.is_grpc(),
            timeout: self.timeout,
        };

        context.response = services.send(&upstream_request, body, context).await?;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::policy::testing::Fixture;

    #[test]
    fn a_policy_without_it_still_forwards_once() {
        let mut fixture = Fixture::get("/a?b");

        fixture.run("<policies />").unwrap();

        assert_eq!(fixture.requests_sent(), 1);
        assert_eq!(fixture.sent().target, "/a?b");
    }

    #[test]
    fn its_timeout_goes_with_the_request() {
        let mut fixture = Fixture::get("/");

        fixture
            .run(r#"<policies><backend><forward-request timeout="3" /></backend></policies>"#)
            .unwrap();

        assert_eq!(fixture.sent().timeout, Some(Duration::from_secs(3)));
    }
}
