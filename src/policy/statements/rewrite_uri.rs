//! `rewrite-uri`: replaces the path after the API's prefix, and may add to the query.

use percent_encoding::{AsciiSet, CONTROLS, percent_encode};

use crate::domain::Result;
use crate::domain::path::has_dot_segment;
use crate::domain::policy::PolicyOwner;
use crate::domain::query;
use crate::policy::context::RequestContext;
use crate::policy::context::Route;
use crate::policy::element::Element;
use crate::policy::expression::Expression;
use crate::policy::refusal::Refusal;
use crate::policy::runtime::{Runtime, Services};
use crate::policy::statement::{INBOUND, Needs, PolicyStatement, Syntax};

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
    pieces: Vec<Piece>,
    /// Whether query parameters that the operation's template does not name are kept.
    copy_unmatched: bool,
}

enum Piece {
    Text(Expression),
    /// A parameter of the operation's URL template.
    Parameter(String),
}

impl PolicyStatement for RewriteUri {
    const SYNTAX: &[Syntax] = &[Syntax {
        name: "rewrite-uri",
        sections: INBOUND,
        at_most_once: false,
    }];

    fn parse(element: Element<'_>, owner: &PolicyOwner) -> Result<Self> {
        element.allow(&["template", "copy-unmatched-params"], &[])?;

        let pieces = match element.required("template", Element::expression)? {
            Expression::Literal(template) => {
                pieces(&template).map_err(|reason| element.error(reason))?
            }
            expression if expression.has_literal_with('{') => {
                return Err(element.error("cannot use a {parameter} inside an expression"));
            }
            expression => vec![Piece::Text(expression)],
        };
        let rewrite = Self {
            pieces,
            copy_unmatched: element.flag("copy-unmatched-params")?.unwrap_or(true),
        };

        if rewrite.parameters().next().is_some() && !matches!(owner, PolicyOwner::Operation(_)) {
            return Err(element.error("can use a {parameter} only in an operation's policy"));
        }
        Ok(rewrite)
    }

    fn needs(&self) -> Needs {
        Needs {
            headers: true,
            network: false,
            proxy: Some("rewrite-uri"),
        }
    }

    async fn run<'p>(
        &'p self,
        context: &mut RequestContext,
        _runtime: &mut Runtime<'p, impl Services>,
    ) -> Result<(), Refusal> {
        let target = self.target(context);
        let (path, own_query) = target.split_once('?').unwrap_or((&target, ""));
        if has_dot_segment(path) {
            return Err(Refusal::DotSegment);
        }

        let mut new_query = own_query.to_owned();
        if self.copy_unmatched {
            query::append(&mut new_query, &unmatched_parameters(context, own_query));
        }

        context.outgoing.path = Some(format!("/{}", path.trim_start_matches('/')));
        context.outgoing.query = Some(new_query);
        Ok(())
    }
}

impl RewriteUri {
    pub fn parameters(&self) -> impl Iterator<Item = &str> {
        self.pieces.iter().filter_map(|piece| match piece {
            Piece::Parameter(name) => Some(name.as_str()),
            Piece::Text(_) => None,
        })
    }

    fn target(&self, context: &RequestContext) -> String {
        let mut target = String::new();
        for piece in &self.pieces {
            match piece {
                Piece::Text(text) => {
                    target.extend(percent_encode(&text.evaluate(context), NOT_IN_URL))
                }
                Piece::Parameter(name) => append_parameter(&mut target, name, &context.route),
            }
        }
        target
    }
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
        pieces.push(Piece::Text(Expression::Literal(text.into())));
        pieces.push(Piece::Parameter(name.trim_start_matches('*').into()));
        rest = after;
    }

    pieces.push(Piece::Text(Expression::Literal(rest.into())));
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
