//! Carries out `cors`: answers preflights, and marks responses.

use http::{HeaderName, HeaderValue, Method, header};

use super::call::Call;
use super::decision::{Identity, RequestView, RouteMatch};
use super::refusal::Refusal;
use crate::policy::cors::Cors;
use crate::policy::{Chain, Section, Step};

static VARIES_BY_ORIGIN: (HeaderName, HeaderValue) =
    (header::VARY, HeaderValue::from_static("Origin"));

impl Call {
    /// `has_passed` says whether the key was accepted.
    pub fn apply_cors(
        &mut self,
        approach: &RouteMatch<'_>,
        has_passed: bool,
    ) -> Result<(), Refusal> {
        let inquiry = approach.inquiry;
        if (inquiry.method == Method::OPTIONS || self.subject.policies.needs_headers())
            && let Some(origin) = inquiry.headers.get(header::ORIGIN)
        {
            self.answer_preflight(origin, approach)?;
            self.allow_origin(origin, inquiry, has_passed)?;
        }
        Ok(())
    }

    /// A preflight carries no key header, so it is answered before the key is judged, under the
    /// policies of the request that it asks about. An API with an OPTIONS operation answers its own.
    fn answer_preflight(
        &mut self,
        origin: &HeaderValue,
        approach: &RouteMatch<'_>,
    ) -> Result<(), Refusal> {
        let inquiry = approach.inquiry;
        let asked = inquiry.headers.get(header::ACCESS_CONTROL_REQUEST_METHOD);
        let Some(method) =
            asked.filter(|_| inquiry.method == Method::OPTIONS && self.subject.operation.is_none())
        else {
            return Ok(());
        };
        let mut intended = Identity::default();
        let intended_inquiry = RequestView {
            method: method.to_str().unwrap_or_default(),
            ..inquiry
        };
        drop(intended.decide(&RouteMatch::new(approach.index, intended_inquiry), self.now));
        let Some(cors) = deciding_cors(&intended.policies, origin) else {
            return Ok(());
        };
        if cors.allows(origin) {
            self.reply_headers = cors.preflight_headers(
                origin,
                method,
                inquiry.headers.get(header::ACCESS_CONTROL_REQUEST_HEADERS),
            );
        }
        self.reply_headers.push(VARIES_BY_ORIGIN.clone());
        self.subject.policies = Chain::default();
        Err(Refusal::Cors)
    }

    /// Refusals get these headers too, or a browser could not read why it was refused.
    fn allow_origin(
        &mut self,
        origin: &HeaderValue,
        inquiry: RequestView<'_>,
        has_passed: bool,
    ) -> Result<(), Refusal> {
        let Some(cors) = deciding_cors(&self.subject.policies, origin) else {
            return Ok(());
        };
        self.reply_headers.push(VARIES_BY_ORIGIN.clone());
        if cors.allows(origin) {
            self.reply_headers.extend(cors.reply_headers(origin));
        } else if has_passed
            && cors.terminates_unmatched
            && matches!(inquiry.method, "GET" | "HEAD")
        {
            self.subject.policies = Chain::default();
            return Err(Refusal::Cors);
        }
        Ok(())
    }
}

/// The first `cors` that lists the origin or ends the search; failing that, the last.
fn deciding_cors<'a>(policies: &'a Chain, origin: &HeaderValue) -> Option<&'a Cors> {
    let steps = policies.steps(Section::Inbound);
    let mut all = steps.iter().filter_map(|step| {
        if let Step::Cors(cors) = step {
            Some(cors)
        } else {
            None
        }
    });
    all.clone()
        .find(|cors| cors.allows(origin) || cors.terminates_unmatched)
        .or_else(|| all.next_back())
}
