//! `rewrite-uri`: replaces the path after the API's prefix, and may add to the query.

use percent_encoding::{AsciiSet, CONTROLS, percent_encode};

use crate::domain::Result;
use crate::domain::path::has_dot_segment;
use crate::domain::policy::PolicyOwner;
use crate::domain::query;
use crate::policy::context::RequestContext;
use crate::policy::context::Route;
use crate::policy::element::Element;
use crate::policy::expression::{Expression, Setting};
use crate::policy::raw::Raw;
use crate::policy::refusal::Refusal;
use crate::policy::runtime::Runtime;
use crate::policy::services::Services;
use crate::policy::statement::{Flow, INBOUND, Needs, Outcome, PolicyStatement, Syntax};

const NOT_IN_URL: &AsciiSet = &CONTROLS
    .add(b' ')
    .add(b'"')
    .add(b'#')
    .add(b'<')
    .add(b'>')
    .add(b'`');
const NOT_IN_PATH: &AsciiSet = &NOT_IN_URL.add(b'?');
const NOT_IN_SEGMENT: &AsciiSet = &NOT_IN_PATH.add(b'/').add(b'\\');
const NOT_IN_QUERY_VALUE: &AsciiSet = &NOT_IN_URL.add(b'&');

pub struct RewriteUri {
    template: Template,
    /// Whether query parameters that the operation's template does not name are kept.
    copy_unmatched: Setting<bool>,
}

enum Template {
    Fixed(Vec<Piece>),
    Computed(Expression),
}

enum Piece {
    Text(String),
    /// A parameter of the operation's URL template.
    Parameter(String),
}

impl PolicyStatement for RewriteUri {
    const SYNTAX: &[Syntax] = &[Syntax::new("rewrite-uri", INBOUND)];

    fn parse(element: Element<'_>) -> Result<Self> {
        element.allow(&["template", "copy-unmatched-params"], &[])?;

        let raw_template = |raw: &Raw<'_>| match raw.lenient_expression()? {
            Expression::Literal(text) => pieces(&text)
                .map(Template::Fixed)
                .map_err(|reason| element.error(reason)),
            // Only code has its result searched for parameters.
            Expression::Simple(simple) if simple.has_literal_with('{') => {
                raw.expression().map(Template::Computed)
            }
            computed => Ok(Template::Computed(computed)),
        };
        let rewrite = Self {
            template: element.required("template", raw_template)?,
            copy_unmatched: element.setting_or("copy-unmatched-params", true, Raw::flag_setting)?,
        };

        let is_for_operation = matches!(
            element.reading().owner,
            None | Some(PolicyOwner::Operation(_))
        );
        if rewrite.parameters().next().is_some() && !is_for_operation {
            return Err(element.error("can use a {parameter} only in an operation's policy"));
        }
        Ok(rewrite)
    }

    fn needs(&self) -> Needs {
        Needs::HEADERS.and_proxy("rewrite-uri")
    }

    async fn run<'p>(
        &'p self,
        context: &mut RequestContext,
        runtime: &mut Runtime<'p, impl Services>,
    ) -> Outcome {
        let target = match &self.template {
            Template::Fixed(pieces) => filled(pieces, &context.route),
            Template::Computed(Expression::Code(code)) => {
                let text = code.text(context, runtime.services).await?;
                filled(&known_pieces(&text, &context.route), &context.route)
            }
            Template::Computed(simple) => {
                percent_encode(&simple.bytes(context, runtime.services).await?, NOT_IN_URL)
                    .to_string()
            }
        };
        let copies_unmatched = self.copy_unmatched.get(context, runtime.services).await?;

        let (path, own_query) = target.split_once('?').unwrap_or((&target, ""));
        if has_dot_segment(path) {
            return Err(Refusal::DotSegment);
        }

        let mut new_query = own_query.to_owned();
        if copies_unmatched {
            query::append(&mut new_query, &unmatched_parameters(context, own_query));
        }

        context.outgoing.path = Some(format!("/{}", path.trim_start_matches('/')));
        context.outgoing.query = Some(new_query);
        Ok(Flow::Continue)
    }
}

impl RewriteUri {
    pub fn parameters(&self) -> impl Iterator<Item = &str> {
        let pieces = match &self.template {
            Template::Fixed(pieces) => pieces.as_slice(),
            Template::Computed(_) => &[],
        };
        pieces.iter().filter_map(|piece| match piece {
            Piece::Parameter(name) => Some(name.as_str()),
            Piece::Text(_) => None,
        })
    }
}

fn filled(pieces: &[Piece], route: &Route) -> String {
    let mut target = String::new();
    for piece in pieces {
        match piece {
            Piece::Text(text) => target.extend(percent_encode(text.as_bytes(), NOT_IN_URL)),
            Piece::Parameter(name) => append_parameter(&mut target, name, route),
        }
    }
    target
}

/// In what code gives, braces that name no parameter are text.
fn known_pieces(text: &str, route: &Route) -> Vec<Piece> {
    let mut parts = text.split('{');
    let mut pieces = vec![Piece::Text(parts.next().unwrap_or_default().into())];

    for part in parts {
        let is_known =
            |(name, _): &(&str, &str)| route.captures.iter().any(|(known, _)| known == name);
        match part
            .trim_start_matches('*')
            .split_once('}')
            .filter(is_known)
        {
            Some((name, after)) => {
                pieces.extend([Piece::Parameter(name.into()), Piece::Text(after.into())])
            }
            None => pieces.push(Piece::Text(format!("%7B{part}"))),
        }
    }
    pieces
}

/// Escapes whatever would end the part of the URL that the value lands in.
fn append_parameter(target: &mut String, wanted: &str, route: &Route) {
    let captured = route.captures.iter().find(|(name, _)| name == wanted);
    let value = captured.map_or("", |(_, value)| value);

    let escaped = match &route.operation {
        _ if target.contains('?') => NOT_IN_QUERY_VALUE,
        Some(operation) if operation.template.is_wildcard(wanted) => NOT_IN_PATH,
        _ => NOT_IN_SEGMENT,
    };
    target.extend(percent_encode(value.as_bytes(), escaped));
}

fn unmatched_parameters(context: &RequestContext, own_query: &str) -> String {
    let operation = context.route.operation.as_ref();
    let is_matched =
        |name: &str| operation.is_some_and(|operation| operation.template.needs_query(name));

    // A client must not repeat a parameter that the template sets, since many backends take the last.
    let is_set = |name: &str| {
        let mut own_names = own_query.split('&').map(query::name_of);
        own_names.any(|own| query::normalise(own) == query::normalise(name))
    };

    let current = context.outgoing_query().unwrap_or_default();
    query::without(current, |name| is_matched(name) || is_set(name))
}

fn pieces(template: &str) -> Result<Vec<Piece>, &'static str> {
    let path = template.split('?').next().unwrap_or_default();
    if path.contains("://") || has_dot_segment(path) {
        return Err(
            "needs a template that is a path with no '.' or '..' segment; <set-backend-service> changes the host",
        );
    }

    let mut pieces = Vec::new();
    let mut rest = template.trim();
    while let Some((text, opened)) = rest.split_once('{') {
        let (name, after) = opened
            .split_once('}')
            .ok_or("has a '{' with no '}' in its template")?;
        pieces.push(Piece::Text(text.into()));
        pieces.push(Piece::Parameter(name.trim_start_matches('*').into()));
        rest = after;
    }

    pieces.push(Piece::Text(rest.into()));
    Ok(pieces)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::policy::testing::{Fixture, inbound};

    #[test]
    fn a_client_cannot_repeat_a_parameter_that_the_template_sets() {
        let mut fixture = Fixture::get("/old?role=admin&page=2");

        fixture
            .run(&inbound(r#"<rewrite-uri template="/new?role=guest" />"#))
            .unwrap();

        assert_eq!(fixture.sent().target, "/new?role=guest&page=2");
    }

    #[test]
    fn a_dot_segment_from_an_expression_is_refused() {
        let mut fixture = Fixture::get("/").with_header("a", "..");
        let rewrite =
            r#"<rewrite-uri template="@("/" + context.Request.Headers.GetValueOrDefault("a"))" />"#;

        assert!(matches!(
            fixture.run(&inbound(rewrite)),
            Err(Refusal::DotSegment)
        ));
    }
}
