//! `rewrite-uri`.

use super::element::Element;
use super::expression::Expression;
use crate::domain::Result;
use crate::domain::path::has_dot_segment;
use crate::domain::policy::PolicyOwner;

pub struct Rewrite {
    pub pieces: Vec<Piece>,
    /// Whether query parameters that the operation's template does not name are kept.
    pub copy_unmatched: bool,
}

pub enum Piece {
    Text(Expression),
    /// A parameter of the operation's URL template.
    Parameter(String),
}

impl Rewrite {
    pub fn parameters(&self) -> impl Iterator<Item = &str> {
        self.pieces.iter().filter_map(|piece| {
            if let Piece::Parameter(name) = piece {
                Some(name.as_str())
            } else {
                None
            }
        })
    }
}

pub(super) fn read(element: Element<'_>, owner: &PolicyOwner) -> Result<Rewrite> {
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
    let rewrite = Rewrite {
        pieces,
        copy_unmatched: element.flag("copy-unmatched-params")?.unwrap_or(true),
    };
    if rewrite.parameters().next().is_some() && !matches!(owner, PolicyOwner::Operation(_)) {
        return Err(element.error("can use a {parameter} only in an operation's policy"));
    }
    Ok(rewrite)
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
        pieces.extend([
            Piece::Text(Expression::Literal(text.into())),
            Piece::Parameter(name.trim_start_matches('*').into()),
        ]);
        rest = after;
    }
    pieces.push(Piece::Text(Expression::Literal(rest.into())));
    Ok(pieces)
}
