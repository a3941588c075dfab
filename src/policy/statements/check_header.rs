//! `check-header`: refuses a request that lacks a header, or one of its allowed values.

use std::sync::Arc;

use http::{HeaderName, StatusCode};

use crate::domain::Result;
use crate::domain::fold;
use crate::domain::secret::Digest;
use crate::policy::context::RequestContext;
use crate::policy::element::Element;
use crate::policy::expression::simple::Context;
use crate::policy::raw::Raw;
use crate::policy::refusal::Refusal;
use crate::policy::runtime::Runtime;
use crate::policy::services::Services;
use crate::policy::statement::{Flow, INBOUND, Needs, Outcome, PolicyStatement, Syntax};

pub struct CheckHeader {
    name: HeaderName,
    status: StatusCode,
    message: Arc<str>,
    ignore_case: bool,
    /// These are digests, so that timing tells nothing of a shared secret. An empty list admits any value.
    allowed: Vec<Digest>,
}

impl PolicyStatement for CheckHeader {
    const SYNTAX: &[Syntax] = &[Syntax::new("check-header", INBOUND)];

    fn parse(element: Element<'_>) -> Result<Self> {
        element.allow(
            &[
                "name",
                "failed-check-httpcode",
                "failed-check-error-message",
                "ignore-case",
            ],
            &["value"],
        )?;

        // A success here would tell a proxy that asks /verify to let the request through.
        let code = element.required("failed-check-httpcode", |raw| raw.number(400..=599))?;
        let mut check = Self {
            name: element.required("name", Raw::header_name)?,
            status: StatusCode::from_u16(code as u16).unwrap_or(StatusCode::FORBIDDEN),
            message: element
                .required("failed-check-error-message", Raw::plain)?
                .into(),
            ignore_case: element.is_on("ignore-case")?,
            allowed: Vec::new(),
        };

        for value in element.children() {
            check.allowed.push(check.digest(value.text()?.as_bytes()));
        }
        Ok(check)
    }

    fn needs(&self) -> Needs {
        Needs::HEADERS
    }

    fn unjudged_in_key_check(&self, _context: &RequestContext) -> Option<String> {
        Some(format!("a check of the header {}", self.name))
    }

    async fn run<'p>(
        &'p self,
        context: &mut RequestContext,
        _runtime: &mut Runtime<'p, impl Services>,
    ) -> Outcome {
        if let Some(value) = context.header(&self.name)
            && (self.allowed.is_empty() || self.allowed.contains(&self.digest(&value)))
        {
            return Ok(Flow::Continue);
        }

        Err(Refusal::HeaderCheck {
            status: self.status,
            message: self.message.clone(),
            is_absent: context.header(&self.name).is_none(),
        })
    }
}

impl CheckHeader {
    fn digest(&self, value: &[u8]) -> Digest {
        match std::str::from_utf8(value) {
            Ok(text) if self.ignore_case => Digest::of(fold(text).as_bytes()),
            _ => Digest::of(value),
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::policy::testing::{Fixture, inbound};

    fn check(ignore_case: bool) -> String {
        inbound(&format!(
            r#"<check-header name="a" failed-check-httpcode="418" failed-check-error-message="No."
                ignore-case="{ignore_case}"><value>yes</value></check-header>"#
        ))
    }

    #[test]
    fn a_missing_header_gets_the_policys_own_status() {
        let refusal = Fixture::get("/").run(&check(false)).unwrap_err();

        assert_eq!(refusal.status(), 418);
    }

    #[test]
    fn letter_case_counts_unless_it_is_ignored() {
        let mut fixture = Fixture::get("/").with_header("a", "YES");

        assert!(fixture.run(&check(false)).is_err());
        assert!(fixture.run(&check(true)).is_ok());
    }
}
