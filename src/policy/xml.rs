//! Parses the text of a policy or a fragment.

use super::element::Element;
use super::reading::{Origin, Reading};
use super::repair::well_formed;
use super::source::{Position, Source};
use crate::domain::policy::PolicyFormat;
use crate::domain::{Error, Result};

/// Hands the root element to `read`.
pub fn with_root<T>(
    text: &str,
    format: PolicyFormat,
    reading: &Reading<'_>,
    read: impl FnOnce(Element<'_>) -> Result<T>,
) -> Result<T> {
    // XML reads all line ends alike, and so errors must count them alike.
    let source = well_formed(&text.replace("\r\n", "\n").replace('\r', "\n"), format)?;
    let tree =
        roxmltree::Document::parse(&source.xml).map_err(|error| broken_xml(&error, &source))?;

    let origin = Origin {
        reading,
        source: &source,
        fragment: None,
    };
    read(Element::new(tree.root_element(), origin, None))
}

fn broken_xml(error: &roxmltree::Error, source: &Source) -> Error {
    use roxmltree::Error::{UnclosedRootNode, UnexpectedEndOfStream};

    let place = error.pos();
    let offset = match error {
        UnclosedRootNode | UnexpectedEndOfStream => source.xml.trim_end().len(),
        _ => {
            let mut lines = source.xml.split_inclusive('\n');
            let above: usize = lines
                .by_ref()
                .take(place.row as usize - 1)
                .map(str::len)
                .sum();
            let left = lines.flat_map(str::chars).take(place.col as usize - 1);
            above + left.map(char::len_utf8).sum::<usize>()
        }
    };

    // The parser's own position is one in the repaired text.
    let position @ Position { line, column } = source.position(offset);
    let reason = error
        .to_string()
        .replace(&place.to_string(), &format!("{line}:{column}"));
    position.error(format_args!("the XML is broken: {reason}"))
}
