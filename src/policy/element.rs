//! Reads one XML element, and refuses whatever attribute or child the reader did not ask for.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;

use http::HeaderName;
use roxmltree::Node;

use super::expression::Expression;
use crate::domain::error::Problem;
use crate::domain::http::is_transport_header;
use crate::domain::named_value::Expander;
use crate::domain::{Error, Result};

#[derive(Clone, Copy)]
pub struct Element<'a> {
    node: Node<'a, 'a>,
    /// Names are replaced after parsing, so a value is never read as markup.
    expander: &'a Expander<'a>,
}

pub fn error_at(line: usize, reason: impl Display) -> Error {
    let problem = Problem::new("policy", format!("Error on line {line}: {reason}."));
    Problem {
        line: Some(line),
        ..problem
    }
    .into()
}

fn is_expression(text: &str) -> bool {
    text.starts_with("@(") || text.starts_with("@{")
}

impl<'a> Element<'a> {
    pub fn new(node: Node<'a, 'a>, expander: &'a Expander<'a>) -> Self {
        Self { node, expander }
    }

    pub fn name(&self) -> &'a str {
        self.node.tag_name().name()
    }

    /// A reason should quote what the document says, and not what a named value holds.
    pub fn error(&self, reason: impl Display) -> Error {
        self.error_from(self.node.range().start, reason)
    }

    fn error_from(&self, offset: usize, reason: impl Display) -> Error {
        error_at(
            self.node.document().text_pos_at(offset).row as usize,
            format_args!("<{}> {reason}", self.name()),
        )
    }

    fn attribute_error(&self, name: &str, reason: impl Display) -> Error {
        let offset = self
            .node
            .attribute_node(name)
            .map_or(self.node.range().start, |attribute| attribute.range().start);
        self.error_from(offset, reason)
    }

    /// Refuses any other attribute (but `id`) or child, and any text.
    pub fn allow(self, attributes: &[&str], children: &[&str]) -> Result<Self> {
        match self
            .children()
            .find(|child| !children.contains(&child.name()))
        {
            Some(child) => {
                Err(child.error(format_args!("is not supported inside <{}>", self.name())))
            }
            None => self.container(attributes),
        }
    }

    /// As [`Self::allow`], for a caller that judges the children itself.
    pub fn container(self, attributes: &[&str]) -> Result<Self> {
        if !self.raw_text().is_empty() {
            return Err(self.error("must not hold text"));
        }
        self.only_attributes(attributes)
    }

    fn only_attributes(self, known: &[&str]) -> Result<Self> {
        match self
            .node
            .attributes()
            .map(|attribute| attribute.name())
            .find(|name| *name != "id" && !known.contains(name))
        {
            Some(name) => Err(self.attribute_error(
                name,
                format_args!("has the attribute '{name}', which is not supported"),
            )),
            None => Ok(self),
        }
    }

    pub fn children(self) -> impl Iterator<Item = Self> {
        self.node
            .children()
            .filter(Node::is_element)
            .map(move |node| Self { node, ..self })
    }

    pub fn children_named(self, name: &str) -> impl Iterator<Item = Self> {
        self.children().filter(move |child| child.name() == name)
    }

    pub fn only_child(self, name: &str) -> Result<Option<Self>> {
        let mut found = self.children_named(name);
        let first = found.next();
        found.next().map_or(Ok(first), |second| {
            Err(second.error("may appear only once here"))
        })
    }

    pub fn attribute(&self, name: &str) -> Result<Option<String>> {
        let read = |raw| {
            self.plain(raw)
                .map_err(|reason| self.attribute_error(name, format_args!("'{name}': {reason}")))
        };
        self.node.attribute(name).map(read).transpose()
    }

    pub fn parsed<T: FromStr>(&self, name: &str, expected: impl Display) -> Result<Option<T>> {
        let parse = |text: String| {
            text.trim().parse().map_err(|_| {
                self.attribute_error(name, format_args!("needs '{name}' to be {expected}"))
            })
        };
        self.attribute(name)?.map(parse).transpose()
    }

    pub fn number(&self, name: &str, range: RangeInclusive<i64>) -> Result<Option<i64>> {
        let expected = match range.end() {
            &i64::MAX => format!("a whole number, {} or more", range.start()),
            end => format!("a whole number from {} to {end}", range.start()),
        };
        match self.parsed(name, &expected)? {
            Some(number) if !range.contains(&number) => {
                Err(self.attribute_error(name, format_args!("needs '{name}' to be {expected}")))
            }
            number => Ok(number),
        }
    }

    pub fn flag(&self, name: &str) -> Result<Option<bool>> {
        let parse = |text: String| {
            text.trim().to_ascii_lowercase().parse().map_err(|_| {
                self.attribute_error(name, format_args!("needs '{name}' to be true or false"))
            })
        };
        self.attribute(name)?.map(parse).transpose()
    }

    pub fn header_name(&self, name: &str) -> Result<Option<HeaderName>> {
        match self.parsed::<HeaderName>(name, "a header's name")? {
            Some(header) if is_transport_header(header.as_str()) => Err(self.attribute_error(
                name,
                format_args!("cannot use '{header}', which belongs to the connection"),
            )),
            header => Ok(header),
        }
    }

    /// Calls one of the attribute readers above, and refuses an absent attribute.
    pub fn required<T>(
        &self,
        name: &str,
        read: impl FnOnce(&Self, &str) -> Result<Option<T>>,
    ) -> Result<T> {
        read(self, name)?.ok_or_else(|| self.error(format_args!("needs the attribute '{name}'")))
    }

    pub fn expression(&self, name: &str) -> Result<Option<Expression>> {
        let read = |raw| {
            self.dynamic(raw)
                .map_err(|reason| self.attribute_error(name, format_args!("'{name}': {reason}")))
        };
        self.node.attribute(name).map(read).transpose()
    }

    /// The text of an element such as `<origin>`.
    pub fn text(self) -> Result<String> {
        self.plain(&self.leaf_text()?)
            .map_err(|reason| self.error(format_args!("cannot be used: {reason}")))
    }

    /// The text of an element such as `<value>`.
    pub fn text_expression(self) -> Result<Expression> {
        self.dynamic(&self.leaf_text()?)
            .map_err(|reason| self.error(format_args!("cannot be used: {reason}")))
    }

    fn leaf_text(self) -> Result<String> {
        match self.only_attributes(&[])?.children().next() {
            Some(child) => {
                Err(child.error(format_args!("is not supported inside <{}>", self.name())))
            }
            None => Ok(self.raw_text()),
        }
    }

    fn raw_text(&self) -> String {
        self.node
            .children()
            .filter(Node::is_text)
            .filter_map(|node| node.text())
            .collect::<String>()
            .trim()
            .to_owned()
    }

    fn plain(&self, raw: &str) -> Result<String, String> {
        let expanded = self.expander.expand(raw)?;
        if is_expression(expanded.trim_start()) {
            return Err(format!(
                "the expression {} is not supported here, only plain text",
                excerpt(raw)
            ));
        }
        Ok(expanded)
    }

    fn dynamic(&self, raw: &str) -> Result<Expression, String> {
        let unsupported =
            |reason| format!("the expression {} is not supported: {reason}", excerpt(raw));
        if is_expression(raw.trim_start()) {
            return Expression::parse(raw, &|text| self.expander.expand(text)).map_err(unsupported);
        }

        match self.expander.expand(raw)? {
            // As in Azure, a named value may itself be an expression.
            text if is_expression(&text) => Expression::parse(&text, &|text| Ok(text.into()))
                .map_err(|_| unsupported("see the named value".into())),
            text => Ok(Expression::Literal(text)),
        }
    }
}

fn excerpt(text: &str) -> String {
    let text = text.split_whitespace().collect::<Vec<_>>().join(" ");
    if text.chars().count() > 120 {
        text.chars().take(120).chain("...".chars()).collect()
    } else {
        text
    }
}
