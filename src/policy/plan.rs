//! A product's rate limit and quota as plain figures, read from and written into its policy's text.

use std::ops::Range;

use roxmltree::{Document, Node};

use super::repair::well_formed;
use super::source::Source;
use crate::domain::allowance::Allowance;
use crate::domain::change::Fields;

use crate::domain::policy::{PolicyDocument, PolicyFormat};
use crate::domain::usage::LimitKind;
use crate::domain::{Error, Result};

pub const EMPTY_POLICY: &str = "<policies>\n  <inbound>\n    <base />\n  </inbound>\n</policies>\n";

fn child<'a, 'input>(parent: Node<'a, 'input>, name: &str) -> Option<Node<'a, 'input>> {
    parent.children().find(|node| node.has_tag_name(name))
}

/// The limit in the `inbound` section that has `earlier` others of its kind before it.
fn nth_limit<'a, 'input>(
    document: &'a Document<'input>,
    kind: LimitKind,
    earlier: usize,
) -> Option<Node<'a, 'input>> {
    let inbound = child(document.root_element(), "inbound")?;
    inbound
        .children()
        .filter(|node| node.has_tag_name(kind.as_str()))
        .nth(earlier)
}

/// It is `None` also where the figures are named values.
fn allowance_of(limit: Node<'_, '_>) -> Option<Allowance> {
    Some(Allowance {
        calls: limit.attribute("calls")?.parse().ok()?,
        renewal: limit.attribute("renewal-period")?.parse().ok()?,
        calendar: limit
            .attribute("calendar")
            .is_some_and(|flag| flag.eq_ignore_ascii_case("true")),
    })
}

/// The limits of one kind, up to the first that is more than plain figures.
pub fn allowances(xml: &str, kind: LimitKind) -> Vec<Allowance> {
    let Ok(Source { xml, .. }) = well_formed(xml, PolicyFormat::Xml) else {
        return Vec::new();
    };
    let Ok(document) = Document::parse(&xml) else {
        return Vec::new();
    };

    (0..)
        .map_while(|earlier| allowance_of(nth_limit(&document, kind, earlier)?))
        .collect()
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
    let names = [
        "id",
        "name",
        "calls",
        "bandwidth",
        "renewal-period",
        "calendar",
    ];
    let given = names
        .into_iter()
        .filter_map(|name| Some(format!("{name}={}", limit.attribute(name)?)));
    given.collect::<Vec<_>>().join(" ")
}

/// Makes these the only limits of their kind, and leaves the rest of the policy as it is.
pub fn with_allowances(xml: &str, kind: LimitKind, wanted: &[Allowance]) -> Result<String> {
    let mut xml = xml.to_owned();
    for (earlier, allowance) in wanted.iter().enumerate() {
        xml = with_allowance(&xml, kind, earlier, Some(*allowance))?;
    }

    loop {
        let shorter = with_allowance(&xml, kind, wanted.len(), None)?;
        if shorter == xml {
            return Ok(xml);
        }
        xml = shorter;
    }
}

/// Sets or removes the limit that has `earlier` others of its kind before it.
pub fn with_allowance(
    xml: &str,
    kind: LimitKind,
    earlier: usize,
    wanted: Option<Allowance>,
) -> Result<String> {
    let unreadable = || Error::rejected("The product's policy cannot be read. Edit it as XML.");
    let too_rich = || {
        Error::rejected(format!(
            "The product's {kind} says more than these figures. Edit the policy as XML."
        ))
    };
    let has_more = |limit: Node<'_, '_>| {
        limit.has_attribute("bandwidth") || limit.first_element_child().is_some()
    };

    let mut xml = well_formed(xml, PolicyFormat::Xml)
        .map(|source| source.xml)
        .map_err(|_| unreadable())?;
    let document = Document::parse(&xml).map_err(|_| unreadable())?;

    let mut edits = match (wanted, nth_limit(&document, kind, earlier)) {
        (None, None) => Vec::new(),
        (None, Some(limit)) if has_more(limit) => return Err(too_rich()),
        (None, Some(limit)) => vec![remove(&xml, limit.range())],
        (Some(_), Some(limit)) if allowance_of(limit).is_none() => return Err(too_rich()),
        (Some(allowance), Some(limit)) => set_figures(&xml, limit, allowance),
        (Some(allowance), None) => vec![add_limit(&xml, document.root_element(), kind, allowance)],
    };

    edits.sort_by_key(|(range, _)| std::cmp::Reverse(range.start));
    for (range, text) in edits {
        xml.replace_range(range, &text);
    }
    Ok(xml)
}

/// A span of the text, and what takes its place.
type Edit = (Range<usize>, String);

/// The space before the span goes with it.
fn remove(xml: &str, span: Range<usize>) -> Edit {
    let start = xml.get(..span.start).unwrap_or_default().trim_end().len();
    (start..span.end, String::new())
}

fn period_attributes(allowance: Allowance) -> String {
    let calendar = if allowance.calendar {
        " calendar=\"true\""
    } else {
        ""
    };
    format!("renewal-period=\"{}\"{calendar}", allowance.renewal)
}

fn set_figures(xml: &str, limit: Node<'_, '_>, allowance: Allowance) -> Vec<Edit> {
    let mut edits = Vec::new();
    for attribute in limit.attributes() {
        match attribute.name() {
            "calls" => edits.push((attribute.range_value(), allowance.calls.to_string())),
            "renewal-period" => edits.push((attribute.range(), period_attributes(allowance))),
            "calendar" => edits.push(remove(xml, attribute.range())),
            _ => {}
        }
    }

    edits
}

fn add_limit(xml: &str, root: Node<'_, '_>, kind: LimitKind, allowance: Allowance) -> Edit {
    let statement = format!(
        "\n    <{kind} calls=\"{}\" {} />",
        allowance.calls,
        period_attributes(allowance)
    );

    match child(root, "inbound") {
        Some(inbound) => append(xml, inbound, &statement),
        None => append(
            xml,
            root,
            &format!("\n  <inbound>\n    <base />{statement}\n  </inbound>"),
        ),
    }
}

/// The edit that makes `content` the element's last child.
fn append(xml: &str, element: Node<'_, '_>, content: &str) -> Edit {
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
        for (quota, wanted) in [
            (
                r#"<quota calls="9" bandwidth="5" renewal-period="60" />"#,
                "none",
            ),
            (
                r#"<quota calls="9" renewal-period="60"><api id="a" calls="1" renewal-period="60" /></quota>"#,
                "none",
            ),
            (r#"<quota bandwidth="5" renewal-period="3600" />"#, "1/60"),
            (r#"<quota calls="{{calls}}" renewal-period="60" />"#, "1/60"),
        ] {
            let policy = format!("<policies><inbound>{quota}</inbound></policies>");
            let wanted = Allowance::parse_list(wanted).unwrap();

            assert!(
                with_allowances(&policy, LimitKind::Quota, &wanted).is_err(),
                "{quota}"
            );
        }
    }

    #[test]
    fn any_policy_reads_back_the_figures_last_written() {
        let other = r#"<set-header name="a"><value>@("x")</value></set-header>"#;

        for policy in [
            EMPTY_POLICY,
            "<policies/>",
            "<policies><inbound /></policies>",
            &format!("<policies><inbound>{other}</inbound></policies>"),
        ] {
            let mut text = policy.to_owned();
            for wanted in [
                "5/60",
                "1234/calendar-month",
                "1/1s,2/calendar-day,3/1h",
                "7/month",
                "none",
            ] {
                let wanted = Allowance::parse_list(wanted).unwrap();

                text = with_allowances(&text, LimitKind::Quota, &wanted).unwrap();

                assert_eq!(allowances(&text, LimitKind::Quota), wanted, "{text}");
                assert!(Document::parse(&text).is_ok());
                assert_eq!(text.contains(other), policy.contains(other));
            }
        }
    }
}
