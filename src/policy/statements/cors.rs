//! `cors`: which origins a browser may call from, and the headers that tell it so.
//!
//! A preflight carries no key, and a browser must be able to read a refusal. So the gateway calls
//! the functions here before it judges the key, and nothing is left to do in the inbound section.

use http::{HeaderName, HeaderValue, Method, header};

use super::cors_list::{Items, List, origin, token};
use crate::domain::Result;
use crate::policy::context::RequestContext;
use crate::policy::element::Element;
use crate::policy::expression::Setting;
use crate::policy::raw::Raw;
use crate::policy::refusal::Refusal;
use crate::policy::runtime::Runtime;
use crate::policy::services::Services;
use crate::policy::statement::{Flow, INBOUND, Needs, Outcome, PolicyStatement, Syntax};

const MAX_AGE: &str = "preflight-result-max-age";

pub struct Cors {
    origins: List,
    methods: List,
    headers: List,
    exposed: List,
    credentials: Setting<bool>,
    max_age: Setting<i64>,
    /// Whether a request from another origin ends here, with an empty 200.
    terminates_unmatched: Setting<bool>,
    has_code: bool,
}

/// What the deciding statement says of the request's origin.
struct Verdict<'a> {
    cors: &'a Cors,
    origin: HeaderValue,
    origins: Items<'a>,
    is_allowed: bool,
    terminates: bool,
}

impl PolicyStatement for Cors {
    const SYNTAX: &[Syntax] = &[Syntax::new("cors", INBOUND).once()];

    fn parse(element: Element<'_>) -> Result<Self> {
        if element.is_nested() {
            return Err(element
                .error("cannot stand inside another statement, since it acts before any of them"));
        }

        let lists = [
            "allowed-origins",
            "allowed-methods",
            "allowed-headers",
            "expose-headers",
        ];
        element.allow(
            &["allow-credentials", "terminate-unmatched-request"],
            &lists,
        )?;

        let origins = List::parse(element, "allowed-origins", &[], "origin", origin)?;
        let methods = List::parse(element, "allowed-methods", &[MAX_AGE], "method", |text| {
            token(&text.to_ascii_uppercase())
        })?;
        let max_age = match element.only_child("allowed-methods")? {
            Some(methods) => methods.optional(MAX_AGE, |raw| raw.number_setting(0..=i64::MAX))?,
            None => None,
        };

        let Some(origins) = origins.filter(|origins| !origins.is_empty()) else {
            return Err(element.error("needs <allowed-origins> with at least one <origin>"));
        };

        let cors = Self {
            origins,
            methods: methods.unwrap_or_else(|| List::of(&["GET", "POST"])),
            headers: List::parse(element, "allowed-headers", &[], "header", token)?
                .unwrap_or_default(),
            exposed: List::parse(element, "expose-headers", &[], "header", token)?
                .unwrap_or_default(),
            credentials: element.setting_or("allow-credentials", false, Raw::flag_setting)?,
            max_age: max_age.unwrap_or(Setting::Fixed(0)),
            terminates_unmatched: element.setting_or(
                "terminate-unmatched-request",
                false,
                Raw::flag_setting,
            )?,
            has_code: element.reading().usage.get().has_code,
        };

        let usage = element.reading().usage.get();
        if usage.variables || usage.subscriber || usage.request_body || usage.response_body {
            return Err(element.error("acts before the key and every other statement, so its code cannot read variables, bodies or the subscriber"));
        }
        if cors.credentials.fixed() == Some(&true)
            && cors.origins.fixed.iter().any(|origin| origin == "*")
        {
            return Err(element.error("cannot allow credentials from every origin, which browsers forbid; list the origins"));
        }
        Ok(cors)
    }

    fn needs(&self) -> Needs {
        Needs::HEADERS.and_proxy("cors")
    }

    async fn run<'p>(
        &'p self,
        _context: &mut RequestContext,
        _runtime: &mut Runtime<'p, impl Services>,
    ) -> Outcome {
        Ok(Flow::Continue)
    }
}

/// The method that a preflight asks about. It is `None` for any other request.
pub fn preflight_method(context: &RequestContext) -> Option<&HeaderValue> {
    let head = &context.request.head;
    if head.method != Method::OPTIONS || !head.headers.contains(&header::ORIGIN) {
        return None;
    }
    head.headers.get(&header::ACCESS_CONTROL_REQUEST_METHOD)
}

/// `statements` are those of the request that the preflight asks about.
pub fn answer_preflight<'a>(
    statements: impl Iterator<Item = &'a Cors>,
    context: &mut RequestContext,
) -> Result<(), Refusal> {
    let Some(verdict) = decide(statements, context)? else {
        return Ok(());
    };
    let cors = verdict.cors;

    let asked_method = preflight_method(context).cloned();
    let asked_headers = context
        .request
        .head
        .headers
        .get(&header::ACCESS_CONTROL_REQUEST_HEADERS)
        .cloned();
    let methods = cors.methods.get(context)?;

    if verdict.is_allowed
        && asked_method
            .as_ref()
            .is_some_and(|method| methods.has(method))
    {
        let headers = cors.headers.get(context)?;
        let max_age = cors.max_age.get_now(context)?;

        verdict.allow_origin(context)?;
        add(
            context,
            header::ACCESS_CONTROL_ALLOW_METHODS,
            methods.granted(asked_method),
        );
        add(
            context,
            header::ACCESS_CONTROL_ALLOW_HEADERS,
            headers.granted(asked_headers),
        );
        add(
            context,
            header::ACCESS_CONTROL_MAX_AGE,
            Some(max_age.into()),
        );
    }

    let varies = "Origin, Access-Control-Request-Method, Access-Control-Request-Headers";
    add(
        context,
        header::VARY,
        Some(HeaderValue::from_static(varies)),
    );
    Err(Refusal::Cors)
}

/// Refusals get these headers too. `is_admitted` says whether the key was accepted.
pub fn mark_response<'a>(
    statements: impl Iterator<Item = &'a Cors>,
    context: &mut RequestContext,
    is_admitted: bool,
) -> Result<(), Refusal> {
    let mut statements = statements.peekable();
    if statements.peek().is_none() {
        return Ok(());
    }

    // Even with no `Origin` the response varies, or a cache would serve it to a page that sends one.
    add(
        context,
        header::VARY,
        Some(HeaderValue::from_static("Origin")),
    );
    context.extra_headers.replaces_cors = true;

    let Some(verdict) = decide(statements, context)? else {
        return Ok(());
    };

    if verdict.is_allowed {
        let exposed = verdict.cors.exposed.get(context)?;
        let has_credentials = verdict.allow_origin(context)?;

        add(
            context,
            header::ACCESS_CONTROL_EXPOSE_HEADERS,
            exposed.joined(),
        );
        context.extra_headers.exposes_all = has_credentials && exposed.is_any();
        return Ok(());
    }

    let is_read = matches!(context.request.head.method, Method::GET | Method::HEAD);
    if is_admitted && is_read && verdict.terminates {
        return Err(Refusal::Cors);
    }
    Ok(())
}

/// The first `cors` that lists the request's origin or ends the search, or else the last.
fn decide<'a>(
    statements: impl Iterator<Item = &'a Cors>,
    context: &mut RequestContext,
) -> Result<Option<Verdict<'a>>, Refusal> {
    let Some(origin) = context.request.head.headers.get(&header::ORIGIN).cloned() else {
        return Ok(None);
    };

    let mut verdict = None;
    for cors in statements {
        // Code reads the headers from this list.
        if cors.has_code {
            context.list_outgoing_headers();
        }

        let origins = cors.origins.get(context)?;
        let is_allowed = origins.has_origin(&origin);
        let terminates = !is_allowed && cors.terminates_unmatched.get_now(context)?;

        verdict = Some(Verdict {
            cors,
            origin: origin.clone(),
            origins,
            is_allowed,
            terminates,
        });
        if is_allowed || terminates {
            break;
        }
    }

    Ok(verdict)
}

impl Verdict<'_> {
    /// Returns whether credentials are allowed, which they never are from every origin.
    fn allow_origin(&self, context: &mut RequestContext) -> Result<bool, Refusal> {
        let is_any = self.origins.is_any();
        let has_credentials = !is_any && self.cors.credentials.get_now(context)?;

        let allowed = if is_any {
            HeaderValue::from_static("*")
        } else {
            self.origin.clone()
        };
        add(context, header::ACCESS_CONTROL_ALLOW_ORIGIN, Some(allowed));
        add(
            context,
            header::ACCESS_CONTROL_ALLOW_CREDENTIALS,
            has_credentials.then(|| HeaderValue::from_static("true")),
        );
        Ok(has_credentials)
    }
}

fn add(context: &mut RequestContext, name: HeaderName, value: Option<HeaderValue>) {
    if let Some(value) = value {
        context.extra_headers.add(name, value);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::policy::testing::{Fixture, chain_of, inbound};

    fn allowed_origin(origin: &str) -> Option<String> {
        let chain = chain_of(&inbound(
            "<cors><allowed-origins><origin>https://a.test:443/</origin></allowed-origins></cors>",
        ));
        let mut fixture = Fixture::get("/").with_header("origin", origin);

        mark_response(chain.cors(), &mut fixture.context, true).unwrap();
        fixture.run_chain(&chain).unwrap();
        fixture.response_header("access-control-allow-origin")
    }

    #[test]
    fn a_listed_origin_is_allowed_as_a_browser_spells_it() {
        assert_eq!(
            allowed_origin("https://a.test").as_deref(),
            Some("https://a.test")
        );
    }

    #[test]
    fn another_origin_is_not_allowed() {
        assert_eq!(allowed_origin("https://a.test.example"), None);
    }
}
