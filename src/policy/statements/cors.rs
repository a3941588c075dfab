//! `cors`: which origins a browser may call from, and the headers that tell it so.
//!
//! A preflight carries no key, and a browser must be able to read a refusal. So the gateway calls
//! the functions here before it judges the key, and nothing is left to do in the inbound section.

use http::{HeaderName, HeaderValue, Method, header};
use url::Url;

use crate::domain::Result;
use crate::domain::http::is_token;
use crate::policy::context::RequestContext;
use crate::policy::element::Element;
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
    credentials: bool,
    max_age: i64,
    /// Whether a request from another origin ends here, with an empty 200.
    terminates_unmatched: bool,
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
            Some(methods) => methods.optional(MAX_AGE, |raw| raw.number(0..=i64::MAX))?,
            None => None,
        };

        let Some(origins) = origins.filter(|origins| !origins.0.is_empty()) else {
            return Err(element.error("needs <allowed-origins> with at least one <origin>"));
        };

        let cors = Self {
            origins,
            methods: methods.unwrap_or_else(|| List(vec!["GET".into(), "POST".into()])),
            headers: List::parse(element, "allowed-headers", &[], "header", token)?
                .unwrap_or_default(),
            exposed: List::parse(element, "expose-headers", &[], "header", token)?
                .unwrap_or_default(),
            credentials: element.is_on("allow-credentials")?,
            max_age: max_age.unwrap_or(0),
            terminates_unmatched: element.is_on("terminate-unmatched-request")?,
        };
        if cors.credentials && cors.origins.is_any() {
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
    let Some((cors, origin)) = deciding(statements, context) else {
        return Ok(());
    };
    let asked_method = preflight_method(context).cloned();
    let asked_headers = context
        .request
        .head
        .headers
        .get(&header::ACCESS_CONTROL_REQUEST_HEADERS)
        .cloned();

    let allows_method = asked_method
        .as_ref()
        .is_some_and(|method| cors.methods.has(method));
    if allows_method && cors.allows(&origin) {
        cors.allow_origin(origin, context);
        add(
            context,
            header::ACCESS_CONTROL_ALLOW_METHODS,
            cors.methods.granted(asked_method),
        );

        add(
            context,
            header::ACCESS_CONTROL_ALLOW_HEADERS,
            cors.headers.granted(asked_headers),
        );
        add(
            context,
            header::ACCESS_CONTROL_MAX_AGE,
            Some(cors.max_age.into()),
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

    let Some((cors, origin)) = deciding(statements, context) else {
        return Ok(());
    };

    if cors.allows(&origin) {
        cors.allow_origin(origin, context);
        add(
            context,
            header::ACCESS_CONTROL_EXPOSE_HEADERS,
            cors.exposed.joined(),
        );
        context.extra_headers.exposes_all = cors.credentials && cors.exposed.is_any();
        return Ok(());
    }

    let is_read = matches!(context.request.head.method, Method::GET | Method::HEAD);
    if is_admitted && is_read && cors.terminates_unmatched {
        return Err(Refusal::Cors);
    }
    Ok(())
}

/// The first `cors` that lists the request's origin or ends the search, or else the last.
fn deciding<'a>(
    statements: impl Iterator<Item = &'a Cors>,
    context: &RequestContext,
) -> Option<(&'a Cors, HeaderValue)> {
    let origin = context.request.head.headers.get(&header::ORIGIN)?;

    let mut deciding = None;
    for cors in statements {
        deciding = Some(cors);
        if cors.allows(origin) || cors.terminates_unmatched {
            break;
        }
    }
    Some((deciding?, origin.clone()))
}

impl Cors {
    fn allows(&self, origin: &HeaderValue) -> bool {
        let is_subdomain = |pattern: &String| {
            origin
                .to_str()
                .is_ok_and(|origin| matches_wildcard(pattern, origin))
        };
        self.origins.has(origin) || self.origins.0.iter().any(is_subdomain)
    }

    fn allow_origin(&self, origin: HeaderValue, context: &mut RequestContext) {
        let headers = &mut context.extra_headers;
        let allowed = if self.origins.is_any() {
            HeaderValue::from_static("*")
        } else {
            origin
        };

        headers.add(header::ACCESS_CONTROL_ALLOW_ORIGIN, allowed);
        if self.credentials {
            headers.add(
                header::ACCESS_CONTROL_ALLOW_CREDENTIALS,
                HeaderValue::from_static("true"),
            );
        }
    }
}

fn add(context: &mut RequestContext, name: HeaderName, value: Option<HeaderValue>) {
    if let Some(value) = value {
        context.extra_headers.add(name, value);
    }
}

#[derive(Default)]
struct List(Vec<String>);

impl List {
    fn parse(
        cors: Element<'_>,
        name: &str,
        attributes: &[&str],
        item: &str,
        parse_item: impl Fn(&str) -> Option<String>,
    ) -> Result<Option<Self>> {
        let Some(list) = cors.only_child(name)? else {
            return Ok(None);
        };

        let mut items = Vec::new();
        for child in list.allow(attributes, &[item])?.children() {
            let parsed = parse_item(&child.text()?);
            items.push(
                parsed.ok_or_else(|| child.error(format_args!("must hold one {item}, or *")))?,
            );
        }
        Ok(Some(Self(items)))
    }

    fn is_any(&self) -> bool {
        self.0.iter().any(|item| item == "*")
    }

    fn has(&self, wanted: &HeaderValue) -> bool {
        let is_wanted = |item: &String| item.as_bytes().eq_ignore_ascii_case(wanted.as_bytes());
        self.is_any() || self.0.iter().any(is_wanted)
    }

    /// What to answer a preflight with. `*` means nothing to a browser that sends credentials,
    /// so what it asked for is repeated instead.
    fn granted(&self, asked: Option<HeaderValue>) -> Option<HeaderValue> {
        if self.is_any() { asked } else { self.joined() }
    }

    fn joined(&self) -> Option<HeaderValue> {
        HeaderValue::try_from(self.0.join(","))
            .ok()
            .filter(|value| !value.is_empty())
    }
}

fn token(text: &str) -> Option<String> {
    is_token(text).then(|| text.to_owned())
}

/// Spells it as a browser does, with no default port and no trailing slash.
fn origin(text: &str) -> Option<String> {
    if text == "*" {
        return Some(text.into());
    }

    let is_wildcard = text.contains("://*.");
    let plain = text.replacen("://*.", "://", 1);
    let url = Url::parse(&plain).ok()?;
    if !matches!(url.path(), "" | "/")
        || plain.contains('*')
        || (is_wildcard && url.domain().is_none())
    {
        return None;
    }

    let subdomains = if is_wildcard { "*." } else { "" };
    let port = url
        .port()
        .map(|port| format!(":{port}"))
        .unwrap_or_default();
    Some(format!(
        "{}://{subdomains}{}{port}",
        url.scheme(),
        url.host_str()?
    ))
}

/// `https://*.example.com` takes subdomains at any depth, and not `example.com` itself.
fn matches_wildcard(pattern: &str, origin: &str) -> bool {
    let Some((scheme, domain)) = pattern.split_once('*') else {
        return false;
    };
    let Some(subdomain) = origin
        .strip_prefix(scheme)
        .and_then(|rest| rest.strip_suffix(domain))
    else {
        return false;
    };

    let is_label = |label: &str| {
        !label.is_empty()
            && label
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    };
    subdomain.split('.').all(is_label)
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
    fn a_wildcard_takes_subdomains() {
        for origin in ["https://a.example.com", "https://a.b.example.com"] {
            assert!(
                matches_wildcard("https://*.example.com", origin),
                "{origin}"
            );
        }
    }

    #[test]
    fn a_wildcard_takes_no_look_alike() {
        for origin in [
            "https://example.com",
            "https://.example.com",
            "https://badexample.com",
            "http://a.example.com",
            "https://a.example.com:444",
            "https://a.example.com.test",
            "https://other.test/.example.com",
        ] {
            assert!(
                !matches_wildcard("https://*.example.com", origin),
                "{origin}"
            );
        }
    }

    #[test]
    fn another_origin_is_not_allowed() {
        assert_eq!(allowed_origin("https://a.test.example"), None);
    }
}
