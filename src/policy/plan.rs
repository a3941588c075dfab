//! A product's rate limit and quota as plain figures, read from and written into its policy's text.

use std::ops::Range;

use roxmltree::{Document, Node};

use super::repair::well_formed;
use super::source::Source;
use crate::domain::change::Fields;
use crate::domain::draft::Patch;
use crate::domain::policy::{PolicyDocument, PolicyFormat};
use crate::domain::usage::LimitKind;
use crate::domain::{Error, Result};

pub const EMPTY_POLICY: &str = "<policies>\n  <inbound>\n    <base />\n  </inbound>\n</policies>\n";

/// So many calls in so many seconds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Allowance {
    pub calls: u64,
    pub seconds: u64,
}

fn child<'a, 'input>(parent: Node<'a, 'input>, name: &str) -> Option<Node<'a, 'input>> {
    parent.children().find(|node| node.has_tag_name(name))
}

/// It is `None` also where the figures are named values.
pub fn allowance(xml: &str, kind: LimitKind) -> Option<Allowance> {
    let xml = well_formed(xml, PolicyFormat::Xml)
        .map(|source| source.xml)
        .ok()?;
    let document = Document::parse(&xml).ok()?;
    let limit = child(child(document.root_element(), "inbound")?, kind.as_str())?;
    Some(Allowance {
        calls: limit.attribute("calls")?.parse().ok()?,
        seconds: limit.attribute("renewal-period")?.parse().ok()?,
    })
}

/// The figures of each limit as they are written, by statement. A named value stays a name.
pub fn limit_figures(policy: &PolicyDocument) -> Fields {
    const STATEMENTS: [(&str, &str); 4] = [
        ("rate-limit", "rateLimit"),
        ("quota", "quota"),
        ("rate-limit-by-key", "rateLimitByKey"),
        ("quota-by-key", "quotaByKey"),
    ];

    let Ok(Source { xml, .. }) = well_formed(policy.text.expose(), policy.format) else {
        return Fields::new();
    };
    let Ok(document) = Document::parse(&xml) else {
        return Fields::new();
    };

    let mut figures = Fields::new();
    for (statement, field) in STATEMENTS {
        let limits = document
            .descendants()
            .filter(|node| node.has_tag_name(statement));
        let parts: Vec<String> = limits
            .flat_map(|limit| limit.descendants())
            .filter(Node::is_element)
            .map(figures_of)
            .collect();
        if !parts.is_empty() {
            figures.insert(field.into(), parts.join("; ").into());
        }
    }
    figures
}

/// Gives a text such as `calls=100 renewal-period=60`.
fn figures_of(limit: Node<'_, '_>) -> String {
    let names = ["id", "name", "calls", "bandwidth", "renewal-period"];
    let given = names
        .into_iter()
        .filter_map(|name| Some(format!("{name}={}", limit.attribute(name)?)));
    given.collect::<Vec<_>>().join(" ")
}

/// Sets or removes one limit, and leaves the rest of the policy as it is.
pub fn with_allowance(xml: &str, kind: LimitKind, wanted: &Patch<Allowance>) -> Result<String> {
    let unreadable = || Error::rejected("The product's policy cannot be read. Edit it as XML.");
    let mut xml = well_formed(xml, PolicyFormat::Xml)
        .map(|source| source.xml)
        .map_err(|_| unreadable())?;
    let document = Document::parse(&xml).map_err(|_| unreadable())?;
    let root = document.root_element();
    let name = kind.as_str();
    let inbound = child(root, "inbound");

    let has_more = |limit: Node<'_, '_>| {
        limit.has_attribute("bandwidth") || limit.first_element_child().is_some()
    };
    let too_rich = || {
        Error::rejected(format!(
            "The product's {name} says more than these figures. Edit the policy as XML."
        ))
    };
    let mut edits: Vec<(Range<usize>, String)> =
        match (wanted, inbound.and_then(|inbound| child(inbound, name))) {
            (Patch::Keep, _) | (Patch::Clear, None) => Vec::new(),
            (Patch::Clear, Some(limit)) if has_more(limit) => return Err(too_rich()),
            (Patch::Set(_), Some(_)) if allowance(&xml, kind).is_none() => return Err(too_rich()),
            (Patch::Clear, Some(limit)) => vec![(
                xml.get(..limit.range().start)
                    .unwrap_or_default()
                    .trim_end()
                    .len()..limit.range().end,
                String::new(),
            )],
            (Patch::Set(Allowance { calls, seconds }), Some(limit)) => {
                let set = |(attribute, number): (&str, &u64)| {
                    Some((
                        limit.attribute_node(attribute)?.range_value(),
                        number.to_string(),
                    ))
                };
                [("calls", calls), ("renewal-period", seconds)]
                    .into_iter()
                    .filter_map(set)
                    .collect()
            }
            (Patch::Set(Allowance { calls, seconds }), None) => {
                let statement =
                    format!("\n    <{name} calls=\"{calls}\" renewal-period=\"{seconds}\" />");
                vec![match inbound {
                    Some(inbound) => append(&xml, inbound, &statement),
                    None => append(
                        &xml,
                        root,
                        &format!("\n  <inbound>\n    <base />{statement}\n  </inbound>"),
                    ),
                }]
            }
        };
    edits.sort_by_key(|(range, _)| std::cmp::Reverse(range.start));

    for (range, text) in edits {
        xml.replace_range(range, &text);
    }
    Ok(xml)
}

/// The edit that makes `content` the element's last child.
fn append(xml: &str, element: Node<'_, '_>, content: &str) -> (Range<usize>, String) {
    let range = element.range();
    let text = xml.get(range.clone()).unwrap_or_default();
    match text.rsplit_once("</").filter(|_| !text.ends_with("/>")) {
        Some((inside, _)) => (
            range.start + inside.trim_end().len()..range.start + inside.trim_end().len(),
            content.to_owned(),
        ),
        None => (
            range.end - 2..range.end,
            format!(">{content}\n</{}>", element.tag_name().name()),
        ),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_the_figures_do_not_show_is_not_lost() {
        let set = Patch::Set(Allowance {
            calls: 1,
            seconds: 60,
        });
        for (quota, wanted) in [
            (
                r#"<quota calls="9" bandwidth="5" renewal-period="60" />"#,
                &Patch::Clear,
            ),
            (
                r#"<quota calls="9" renewal-period="60"><api id="a" calls="1" renewal-period="60" /></quota>"#,
                &Patch::Clear,
            ),
            (r#"<quota bandwidth="5" renewal-period="3600" />"#, &set),
            (r#"<quota calls="{{calls}}" renewal-period="60" />"#, &set),
        ] {
            let policy = format!("<policies><inbound>{quota}</inbound></policies>");
            assert!(
                with_allowance(&policy, LimitKind::Quota, wanted).is_err(),
                "{quota}"
            );
        }
    }

    #[test]
    fn any_policy_reads_back_the_figures_last_written() {
        let figures = |calls| Allowance { calls, seconds: 60 };
        let other = r#"<set-header name="a"><value>@("x")</value></set-header>"#;
        for policy in [
            EMPTY_POLICY,
            "<policies/>",
            "<policies><inbound /></policies>",
            &format!("<policies><inbound>{other}</inbound></policies>"),
        ] {
            let mut text = policy.to_owned();
            for (wanted, expected) in [
                (Patch::Set(figures(5)), Some(5)),
                (Patch::Set(figures(1234)), Some(1234)),
                (Patch::Clear, None),
            ] {
                text = with_allowance(&text, LimitKind::Quota, &wanted).unwrap();
                assert_eq!(
                    allowance(&text, LimitKind::Quota),
                    expected.map(figures),
                    "{text}"
                );
                assert!(
                    Document::parse(&text).is_ok()
                        && text.contains(other) == policy.contains(other)
                );
            }
        }
    }
}
