//! `mock-response`: answers with a status and no body, since keygate keeps no examples.

use http::{HeaderValue, StatusCode, header};

use crate::domain::Result;
use crate::net::Response;
use crate::policy::context::RequestContext;
use crate::policy::element::Element;
use crate::policy::expression::Setting;
use crate::policy::runtime::Runtime;
use crate::policy::section::Section;
use crate::policy::services::Services;
use crate::policy::statement::{Flow, Needs, Outcome, PolicyStatement, Syntax};

pub struct MockResponse {
    status: Setting<StatusCode>,
    content_type: Option<HeaderValue>,
}

impl PolicyStatement for MockResponse {
    const SYNTAX: &[Syntax] = &[Syntax::new(
        "mock-response",
        &[Section::Inbound, Section::Outbound, Section::OnError],
    )];

    fn parse(element: Element<'_>) -> Result<Self> {
        element.allow(&["status-code", "content-type"], &[])?;

        Ok(Self {
            status: element.setting_or("status-code", StatusCode::OK, |raw| {
                raw.status_setting(200..=599)
            })?,
            content_type: element.optional("content-type", |raw| raw.parsed("a media type"))?,
        })
    }

    fn needs(&self) -> Needs {
        Needs::LIMITS
    }

    async fn run<'p>(
        &'p self,
        context: &mut RequestContext,
        runtime: &mut Runtime<'p, impl Services>,
    ) -> Outcome {
        context.response = Response {
            status: self.status.get(context, runtime.services).await?,
            ..Response::default()
        };
        if let Some(content_type) = &self.content_type {
            context
                .response
                .headers
                .append(header::CONTENT_TYPE, content_type.clone());
        }

        context.complete_response();
        Ok(Flow::Respond)
    }
}
