//! URL templates such as `/orders/{id}?date={date}`, and matching calls against them.

use std::fmt;
use std::str::FromStr;

use percent_encoding::percent_decode_str;
use serde::{Serialize, Serializer};

use super::path::{self, normalise};
use super::text_schema;

#[derive(Clone, Debug, PartialEq)]
pub struct UrlTemplate {
    spelling: String,
    segments: Vec<Vec<Part>>,
    /// The name of a closing `{*rest}`; empty for a bare `*`.
    wildcard: Option<String>,
    /// Query parameters that a call must have.
    query: Vec<(String, Part)>,
}

text_schema!(
    UrlTemplate,
    "A path with {parameters}, and optionally the query parameters it needs.",
    "/orders/{id}"
);

#[derive(Clone, Debug, PartialEq)]
enum Part {
    /// Normalised.
    Literal(String),
    Parameter(String),
}

/// Parameter names with their values, still escaped as the caller sent them.
pub type Captures = Vec<(String, String)>;

impl UrlTemplate {
    /// Matches what follows the API's path.
    pub fn matches(&self, path: &str, query: &str) -> Option<Captures> {
        let mut captures = self.match_path(path)?;
        for (name, expected) in &self.query {
            let value = values_of(name, query).next()?;
            match expected {
                Part::Parameter(parameter) => captures.push((parameter.clone(), value.to_owned())),
                Part::Literal(literal) => (normalise(value) == *literal).then_some(())?,
            }
        }
        Some(captures)
    }

    /// Whether the call gives two values to a parameter that selects this template. Backends differ
    /// in which they take.
    pub fn is_ambiguous_for(&self, path: &str, query: &str) -> bool {
        let mut selectors = self.query.iter().filter(|(_, expected)| matches!(expected, Part::Literal(_)));
        let has_two_values = |(name, _): &(String, Part)| {
            let mut values = values_of(name, query).map(normalise);
            values.next().is_some_and(|first| values.any(|other| other != first))
        };
        selectors.any(has_two_values) && self.match_path(path).is_some()
    }

    fn match_path(&self, path: &str) -> Option<Captures> {
        let mut captures = Captures::new();
        let mut given = path::segments(path);
        let mut matched_until = 0;
        for parts in &self.segments {
            let segment = given.next()?;
            matched_until = segment.end;
            match parts.as_slice() {
                [Part::Parameter(name)] => captures.push((name.clone(), segment.raw.to_owned())),
                parts => match_parts(parts, &segment, &mut captures)?,
            }
        }
        match &self.wildcard {
            Some(name) => {
                captures.push((name.clone(), path.get(matched_until..)?.trim_start_matches('/').to_owned()))
            }
            None => given.next().is_none().then_some(())?,
        }
        Some(captures)
    }

    /// Sorts templates so that the most specific comes first: segment by segment, a literal
    /// before a parameter before a wildcard; then the one that needs more of the query.
    pub fn specificity(&self) -> impl Ord + use<> {
        let rank = |parts: &Vec<Part>| match parts.as_slice() {
            [Part::Literal(_)] => 0,
            [Part::Parameter(_)] => 2,
            _ => 1,
        };
        let ranks: Vec<u8> =
            self.segments.iter().map(rank).chain(self.wildcard.as_ref().map(|_| 3)).collect();
        let literals = self.query.iter().filter(|(_, value)| matches!(value, Part::Literal(_))).count();
        (ranks, std::cmp::Reverse((self.query.len(), literals)))
    }

    /// Equal for two templates that match the same calls.
    pub fn shape(&self) -> String {
        let spell = |part: &Part| match part {
            Part::Literal(text) => text.clone(),
            Part::Parameter(_) => "{}".into(),
        };
        let path: Vec<String> = self.segments.iter().map(|parts| parts.iter().map(spell).collect()).collect();
        let mut query: Vec<String> =
            self.query.iter().map(|(name, value)| format!("{name}={}", spell(value))).collect();
        query.sort();
        format!("{}{}?{}", path.join("/"), if self.wildcard.is_some() { "/*" } else { "" }, query.join("&"))
    }

    pub fn has_parameter(&self, wanted: &str) -> bool {
        let mut parts = self.segments.iter().flatten().chain(self.query.iter().map(|(_, value)| value));
        self.is_wildcard(wanted) || parts.any(|part| matches!(part, Part::Parameter(name) if name == wanted))
    }

    pub fn is_wildcard(&self, parameter: &str) -> bool {
        self.wildcard.as_deref() == Some(parameter)
    }

    /// Whether the template itself names this query parameter.
    pub fn needs_query(&self, raw_name: &str) -> bool {
        self.query.iter().any(|(name, _)| normalise(raw_name) == *name)
    }
}

/// The names and values of a query, as they were sent.
pub fn query_pairs(query: &str) -> impl Iterator<Item = (&str, &str)> {
    query.split('&').filter(|pair| !pair.is_empty()).map(|pair| pair.split_once('=').unwrap_or((pair, "")))
}

fn values_of<'a>(normal_name: &str, query: &'a str) -> impl Iterator<Item = &'a str> {
    query_pairs(query).filter(move |(name, _)| normalise(name) == normal_name).map(|(_, value)| value)
}

/// Matches a segment such as `{name}.json`. A parameter takes as little as it can, but not nothing.
fn match_parts(parts: &[Part], segment: &path::Segment<'_>, captures: &mut Captures) -> Option<()> {
    let text: &str = &segment.normal;
    let mut at = 0;
    for (index, part) in parts.iter().enumerate() {
        let rest = text.get(at..)?;
        let length = match (part, parts.get(index + 1..)?) {
            (Part::Literal(literal), _) => rest.starts_with(literal.as_str()).then_some(literal.len())?,
            (Part::Parameter(_), [Part::Literal(last)]) => rest.strip_suffix(last.as_str())?.len(),
            (Part::Parameter(_), [Part::Literal(next), ..]) => {
                let first = rest.chars().next()?.len_utf8();
                first + rest.get(first..)?.find(next.as_str())?
            }
            (Part::Parameter(_), _) => rest.len(),
        };
        (length > 0).then_some(())?;
        if let Part::Parameter(name) = part {
            captures.push((name.clone(), raw_slice(segment, at, length)));
        }
        at += length;
    }
    (at == text.len()).then_some(())
}

/// The caller's own spelling of a slice of the normalised segment.
fn raw_slice(segment: &path::Segment<'_>, at: usize, length: usize) -> String {
    let decoded = percent_decode_str(segment.raw).decode_utf8_lossy();
    let mut position = 0;
    let in_slice = decoded.chars().filter(|c| {
        let start = position;
        position += if matches!(c, '%' | '/') { 3 } else { super::fold(&c.to_string()).len() };
        (at..at + length).contains(&start)
    });
    path::escape(&in_slice.collect::<String>()).to_string()
}

fn parse_parts(mut text: &str) -> Result<Vec<Part>, String> {
    let mut parts = Vec::new();
    while !text.is_empty() {
        let (literal, rest) = text.split_at(text.find('{').unwrap_or(text.len()));
        if literal.contains('}') {
            return Err("has a '}' with no '{'".into());
        }
        if !literal.is_empty() {
            parts.push(Part::Literal(normalise(literal).into_owned()));
        }
        let Some(opened) = rest.strip_prefix('{') else { break };
        let (name, rest) = opened.split_once('}').ok_or("has a '{' with no '}'")?;
        if name.is_empty() || name.contains(['{', '*']) || matches!(parts.last(), Some(Part::Parameter(_))) {
            return Err(
                "needs a name in each {parameter}, text between two of them, and a wildcard only at its end"
                    .into(),
            );
        }
        parts.push(Part::Parameter(name.to_owned()));
        text = rest;
    }
    Ok(parts)
}

impl FromStr for UrlTemplate {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (path, query) = text.split_once('?').unwrap_or((text, ""));
        if text.is_empty()
            || text.chars().count() > 1000
            || text.contains(char::is_control)
            || path::has_dot_segment(path)
        {
            return Err("must be a path of 1 to 1000 characters with no '.' or '..' segment".into());
        }
        let mut raw: Vec<&str> = path::segments(path).map(|segment| segment.raw).collect();
        let wildcard = raw.last().and_then(|last| match *last {
            "*" => Some(""),
            other => other.strip_prefix("{*")?.strip_suffix('}'),
        });
        raw.truncate(raw.len() - usize::from(wildcard.is_some()));
        let query = query_pairs(query).map(|(name, value)| match parse_parts(value)?.as_slice() {
            [] => Ok((normalise(name).into_owned(), Part::Literal(String::new()))),
            [part] => Ok((normalise(name).into_owned(), part.clone())),
            _ => Err("must give each query parameter one literal or one {parameter}".to_owned()),
        });
        Ok(Self {
            spelling: text.to_owned(),
            segments: raw.into_iter().map(parse_parts).collect::<Result<_, _>>()?,
            wildcard: wildcard.map(str::to_owned),
            query: query.collect::<Result<_, _>>()?,
        })
    }
}

impl fmt::Display for UrlTemplate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.spelling)
    }
}

impl Serialize for UrlTemplate {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(&self.spelling)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn captured(template: &str, call: &str) -> Option<String> {
        let (path, query) = call.split_once('?').unwrap_or((call, ""));
        let captures = template.parse::<UrlTemplate>().unwrap().matches(path, query)?;
        Some(captures.iter().map(|(name, value)| format!("{name}={value}")).collect::<Vec<_>>().join(" "))
    }

    #[test]
    fn parameters_keep_the_callers_spelling() {
        assert_eq!(captured("/Pets/{id}", "//p%65ts/A%2Fb/").unwrap(), "id=A%2Fb");
        assert_eq!(captured("/f/{name}.{kind}.gz", "/f/Ab.Tar.x.GZ").unwrap(), "name=Ab kind=Tar.x");
        assert_eq!(captured("/f/{*rest}", "/f/a/B").unwrap(), "rest=a/B");
        assert_eq!(captured("/o?date={d}", "/o?x=1&date=May").unwrap(), "d=May");
    }

    #[test]
    fn other_calls_do_not_match() {
        for (template, call) in
            [("/pets/{id}", "/pets"), ("/pets", "/pets/1"), ("/{n}.json", "/.json"), ("/o?d={d}", "/o")]
        {
            assert_eq!(captured(template, call), None, "{template} {call}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_match_captures_only_declared_parameters(template in "(/|[aÉ.]|\\{[xy*]{1,2}\\}|[{}?=]){1,6}", call in "[/aAéİ.%2F]{0,10}") {
            if let Ok(template) = template.parse::<UrlTemplate>() {
                for (name, _) in template.matches(&call, "a=1").unwrap_or_default() {
                    prop_assert!(template.has_parameter(&name));
                }
            }
        }
    }
}
