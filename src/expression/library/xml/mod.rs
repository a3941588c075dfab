//! LINQ to XML.

mod content;
mod members;
mod name;
mod node;
mod object;
mod queries;
mod read;
#[cfg(test)]
mod tests;
mod write;

use crate::expression::class::Class;

pub use read::parse_xml;

pub static CLASSES: &[&Class] = &[
    &name::NAME,
    &name::NAMESPACE,
    &members::OBJECT,
    &members::NODE,
    &members::CONTAINER,
    &members::DOCUMENT,
    &members::ELEMENT,
    &members::ATTRIBUTE,
    &members::VALUES,
    &members::TEXT,
    &members::CDATA,
    &members::COMMENT,
    &queries::CONTAINER,
    &queries::ELEMENT,
    &Class::enumeration(&members::SAVE_OPTIONS),
    &Class::enumeration(&members::LOAD_OPTIONS),
    &Class::new(&["XmlException"], &[]).extending(&["Exception"]),
];
