//! Reads a whole document: its sections, and which statement may stand where.

use super::document::{Policy, Step};
use super::element::{Element, error_at};
use super::repair::well_formed;
use super::section::Section;
use super::statement::Syntax;
use super::statements;
use crate::domain::named_value::{Expander, NamedValues};
use crate::domain::policy::{PolicyDocument, PolicyOwner};
use crate::domain::{Error, Result};

pub const MAX_BYTES: usize = 256 * 1024;

const BASE: Syntax = Syntax {
    name: "base",
    sections: Section::ALL,
    at_most_once: true,
};

pub fn compile(document: &PolicyDocument, named_values: &NamedValues) -> Result<Policy> {
    let text = document.text.expose();
    if text.len() > MAX_BYTES {
        return Err(Error::TooLarge(
            "The policy is larger than the limit of 256 KiB.".into(),
        ));
    }

    // XML reads all line ends alike, and so errors must count them alike.
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    let xml = well_formed(&text, document.format)
        .map_err(|malformed| error_at(malformed.line, malformed.reason))?;
    let tree = roxmltree::Document::parse(&xml).map_err(|error| broken_xml(&error, &xml))?;

    let expander = Expander::new(named_values);
    let root = Element::new(tree.root_element(), &expander);
    if root.name() != "policies" {
        return Err(root.error("cannot be the root element, which must be <policies>"));
    }

    let section_names: Vec<_> = Section::ALL
        .iter()
        .map(|section| section.as_str())
        .collect();
    root.allow(&[], &section_names)?;

    let mut sections = std::array::from_fn(|_| vec![Step::Base]);
    for (section, steps) in Section::ALL.iter().zip(&mut sections) {
        if let Some(element) = root.only_child(section.as_str())? {
            *steps = section_steps(element, *section, &document.owner)?;
        }
    }

    Ok(Policy {
        sections,
        uses_named_values: expander.was_used(),
    })
}

fn broken_xml(error: &roxmltree::Error, xml: &str) -> Error {
    use roxmltree::Error::{UnclosedRootNode, UnexpectedEndOfStream};

    let line = match error {
        UnclosedRootNode | UnexpectedEndOfStream => xml.lines().count(),
        _ => error.pos().row as usize,
    };
    error_at(line, format_args!("the XML is broken: {error}"))
}

fn section_steps(element: Element<'_>, section: Section, owner: &PolicyOwner) -> Result<Vec<Step>> {
    let mut steps = Vec::new();

    for child in element.container(&[])?.children() {
        let statement = statements::supported().find(|(syntax, _)| syntax.name == child.name());
        let syntax = match statement {
            Some((syntax, _)) => syntax,
            None if child.name() == BASE.name => &BASE,
            None => return Err(unsupported(child)),
        };

        if !syntax.sections.contains(&section) {
            return Err(child.error(format_args!("is not allowed in the {section} section")));
        }
        if syntax.at_most_once {
            element.only_child(syntax.name)?;
        }
        if section == Section::Backend && ends_by_forwarding(&steps) {
            return Err(child.error(
                "cannot follow the <base /> or <forward-request /> that calls the backend",
            ));
        }

        if let Some((_, parse)) = statement {
            steps.push(parse(child, owner)?.into());
        } else {
            child.allow(&[], &[])?;
            steps.push(Step::Base);
        }
    }

    if section == Section::Backend && !ends_by_forwarding(&steps) {
        return Err(element.error(
            "must end with <base /> or <forward-request />, since keygate always calls the backend",
        ));
    }
    Ok(steps)
}

fn ends_by_forwarding(steps: &[Step]) -> bool {
    match steps.last() {
        Some(Step::Base) => true,
        Some(Step::Run(statement)) => statement.is_forwarding(),
        None => false,
    }
}

fn unsupported(element: Element<'_>) -> Error {
    let mut names = vec![BASE.name];
    names.extend(statements::supported().map(|(syntax, _)| syntax.name));
    element.error(format_args!(
        "is not supported. Supported: {}",
        names.join(", ")
    ))
}
