//! Reshapes message bodies: Liquid templates, and conversion between XML and JSON.

mod from_xml;
mod liquid;
mod to_xml;
mod xml_limits;

pub use from_xml::{XmlToJson, xml_for_template, xml_to_json};
pub use liquid::Template;
pub use to_xml::{JsonToXml, json_to_xml};
