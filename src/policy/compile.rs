//! A whole document: its sections, and which statement may stand where.

use std::cell::Cell;
use std::collections::HashMap;
use std::time::Duration;

use super::element::{Element, Source, error_at};
use super::repair::well_formed;
use super::{Policy, Section, Step, cors, limits, rewrite, statements};
use crate::domain::policy::{PolicyDocument, PolicyOwner};
use crate::domain::{Error, Result, Secret};

pub const MAX_BYTES: usize = 256 * 1024;

/// By folded name.
pub type NamedValues = HashMap<String, Secret>;

const INBOUND: &[Section] = &[Section::Inbound];
const BEFORE_FORWARDING: &[Section] = &[Section::Inbound, Section::Backend];

/// Each statement, the sections it may stand in, and whether it may stand there only once.
const STATEMENTS: [(&str, &[Section], bool); 13] = [
    ("base", Section::ALL, true),
    ("rate-limit", INBOUND, true),
    ("quota", INBOUND, true),
    ("rate-limit-by-key", INBOUND, false),
    ("quota-by-key", INBOUND, false),
    ("ip-filter", INBOUND, false),
    ("cors", INBOUND, true),
    ("check-header", INBOUND, false),
    ("set-header", Section::ALL, false),
    ("set-query-parameter", BEFORE_FORWARDING, false),
    ("set-backend-service", BEFORE_FORWARDING, false),
    ("rewrite-uri", INBOUND, false),
    ("forward-request", &[Section::Backend], true),
];

pub fn compile(document: &PolicyDocument, named_values: &NamedValues) -> Result<Policy> {
    let text = document.text.expose();
    if text.len() > MAX_BYTES {
        return Err(Error::TooLarge(
            "The policy is larger than the limit of 256 KiB.".into(),
        ));
    }
    // As XML reads them anyway, and so that lines are counted alike.
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    let xml = well_formed(&text, document.format)
        .map_err(|malformed| error_at(malformed.line, malformed.reason))?;
    let tree = roxmltree::Document::parse(&xml).map_err(|error| {
        let ends_early = matches!(
            error,
            roxmltree::Error::UnclosedRootNode | roxmltree::Error::UnexpectedEndOfStream
        );
        let line = if ends_early {
            xml.lines().count()
        } else {
            error.pos().row as usize
        };
        error_at(line, format_args!("the XML is broken: {error}"))
    })?;
    let source = Source {
        named_values,
        used_named_values: Cell::new(false),
        expanded_bytes: Cell::new(0),
    };
    let root = Element::new(tree.root_element(), &source);
    if root.name() != "policies" {
        return Err(root.error("cannot be the root element, which must be <policies>"));
    }
    root.allow(
        &[],
        &Section::ALL
            .iter()
            .map(|section| section.as_str())
            .collect::<Vec<_>>(),
    )?;

    let mut sections = std::array::from_fn(|_| vec![Step::Base]);
    for (section, steps) in Section::ALL.iter().zip(&mut sections) {
        if let Some(element) = root.only_child(section.as_str())? {
            *steps = section_steps(element, *section, &document.owner)?;
        }
    }
    Ok(Policy::new(sections, source.used_named_values.get()))
}

fn section_steps(element: Element<'_>, section: Section, owner: &PolicyOwner) -> Result<Vec<Step>> {
    let mut steps = Vec::new();
    let forwards = |steps: &[Step]| matches!(steps.last(), Some(Step::Base | Step::Forward { .. }));
    for child in element.container(&[])?.children() {
        let Some((name, sections, once)) =
            STATEMENTS.iter().find(|(name, ..)| *name == child.name())
        else {
            return Err(child.error(format_args!(
                "is not supported. Supported: {}",
                STATEMENTS.map(|(name, ..)| name).join(", ")
            )));
        };
        if !sections.contains(&section) {
            return Err(child.error(format_args!("is not allowed in the {section} section")));
        }
        if *once {
            element.only_child(name)?;
        }
        if section == Section::Backend && forwards(&steps) {
            return Err(child.error(
                "cannot follow the <base /> or <forward-request /> that calls the backend",
            ));
        }
        steps.extend(statement(child, owner)?);
    }
    if section == Section::Backend && !forwards(&steps) {
        return Err(element.error(
            "must end with <base /> or <forward-request />, since keygate always calls the backend",
        ));
    }
    Ok(steps)
}

fn statement(element: Element<'_>, owner: &PolicyOwner) -> Result<Vec<Step>> {
    let step = match element.name() {
        "base" => element.allow(&[], &[]).map(|_| Step::Base)?,
        "ip-filter" => Step::IpFilter(statements::ip_filter(element)?),
        "cors" => Step::Cors(cors::read(element)?),
        "check-header" => Step::CheckHeader(statements::check_header(element)?),
        "set-header" => Step::SetHeader(statements::set_header(element)?),
        "set-query-parameter" => Step::SetQuery(statements::set_query(element)?),
        "rewrite-uri" => Step::Rewrite(rewrite::read(element, owner)?),
        "set-backend-service" => {
            let element = element.allow(&["base-url"], &[])?;
            Step::SetBackend(element.required("base-url", |element, name| {
                element.parsed(name, "an absolute http or https URL")
            })?)
        }
        "forward-request" => forward_request(element)?,
        _ => {
            return Ok(limits::read(element, owner)?
                .into_iter()
                .map(Step::Limit)
                .collect());
        }
    };
    Ok(vec![step])
}

fn forward_request(element: Element<'_>) -> Result<Step> {
    const ALWAYS_OFF: [&str; 4] = [
        "follow-redirects",
        "buffer-request-body",
        "buffer-response",
        "fail-on-error-status-code",
    ];
    element.allow(&[ALWAYS_OFF.as_slice(), &["timeout"]].concat(), &[])?;
    for name in ALWAYS_OFF {
        if element.flag(name)? == Some(true) {
            return Err(element.error(format_args!("supports '{name}' only as false")));
        }
    }
    let seconds = element.number("timeout", 1..=86_400)?;
    Ok(Step::Forward {
        timeout: seconds.map(|seconds| Duration::from_secs(seconds.unsigned_abs())),
    })
}
