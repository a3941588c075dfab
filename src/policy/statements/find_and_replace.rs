//! `find-and-replace` and `redirect-content-urls`, which both replace text in a body.

use memchr::memmem;

use crate::domain::Result;
use crate::policy::bindings::{UrlParts, original_url};
use crate::policy::body;
use crate::policy::context::public_prefix;
use crate::policy::context::{RequestContext, Side};
use crate::policy::element::Element;
use crate::policy::expression::Expression;
use crate::policy::raw::Raw;
use crate::policy::runtime::Runtime;
use crate::policy::section::Section;
use crate::policy::services::Services;
use crate::policy::statement::{ANYWHERE, Flow, Needs, Outcome, PolicyStatement, Syntax};

pub enum FindAndReplace {
    Text {
        from: Expression,
        to: Expression,
    },
    /// The backend's base URL gives way to the gateway's in a response, and the other way round in a request.
    Urls,
}

impl PolicyStatement for FindAndReplace {
    const SYNTAX: &[Syntax] = &[
        Syntax::new("find-and-replace", ANYWHERE),
        Syntax::new(
            "redirect-content-urls",
            &[Section::Inbound, Section::Outbound],
        ),
    ];

    fn parse(element: Element<'_>) -> Result<Self> {
        element.reading().note_body_use(element.section);
        if element.name() == "redirect-content-urls" {
            return element.allow(&[], &[]).map(|_| Self::Urls);
        }

        element.allow(&["from", "to"], &[])?;
        Ok(Self::Text {
            from: element.required("from", Raw::expression)?,
            to: element.required("to", Raw::expression)?,
        })
    }

    fn needs(&self) -> Needs {
        Needs::HEADERS.and_proxy("an edit of the body")
    }

    async fn run<'p>(
        &'p self,
        context: &mut RequestContext,
        runtime: &mut Runtime<'p, impl Services>,
    ) -> Outcome {
        let services = runtime.services;
        let side = runtime.section.side();
        let (from, to) = match (self, bases(context), side) {
            (Self::Text { from, to }, ..) => (
                from.text(context, services).await?,
                to.text(context, services).await?,
            ),
            (Self::Urls, Some((public, backend)), Side::Request) => (public, backend),
            (Self::Urls, Some((public, backend)), Side::Response) => (backend, public),
            (Self::Urls, None, _) => return Ok(Flow::Continue),
        };

        let facilities = services.facilities()?;
        let bytes = body::read(side, context, facilities).await?;
        if from.is_empty() || memmem::find(&bytes, from.as_bytes()).is_none() {
            return Ok(Flow::Continue);
        }

        let edited = replace(
            &bytes,
            from.as_bytes(),
            to.as_bytes(),
            facilities.shared().settings.max_body,
        );
        body::replace(
            side,
            context,
            edited.ok_or_else(|| body::too_large(side))?.into(),
        );
        Ok(Flow::Continue)
    }
}

/// The API's base URL as the client knows it, and the backend's.
fn bases(context: &RequestContext) -> Option<(String, String)> {
    let backend = UrlParts::of_upstream(context.upstream()?)?.without_query();
    let prefix = public_prefix(&context.request, &context.route).unwrap_or_default();

    let public = UrlParts {
        path: String::from_utf8_lossy(&prefix).into_owned(),
        ..original_url(context)
    };
    Some((
        public.without_query(),
        backend.trim_end_matches('/').to_owned(),
    ))
}

/// It is `None` if the result would pass the limit.
fn replace(bytes: &[u8], from: &[u8], to: &[u8], limit: usize) -> Option<Vec<u8>> {
    let mut edited = Vec::with_capacity(bytes.len());
    let mut copied = 0;

    for start in memmem::find_iter(bytes, from) {
        edited.extend_from_slice(bytes.get(copied..start)?);
        edited.extend_from_slice(to);
        copied = start + from.len();
        if edited.len() > limit {
            return None;
        }
    }
    edited.extend_from_slice(bytes.get(copied..)?);
    Some(edited)
}
