//! An XML node as a value of the running code.

use super::node::{XNode, Xml};
use super::write::to_xml;
use crate::expression::budget::Budget;
use crate::expression::error::Result;
use crate::expression::text::Text;
use crate::expression::types::Type;
use crate::expression::value::Object;

impl Object for XNode {
    fn type_of(&self) -> Type {
        Type::named(match self.data() {
            Xml::Document => "XDocument",
            Xml::Element(_) => "XElement",
            Xml::Attribute(..) => "XAttribute",
            Xml::Text(_) => "XText",
            Xml::CData(_) => "XCData",
            Xml::Comment(_) => "XComment",
            Xml::Instruction(_) => "XNode",
        })
    }

    fn format(&self, _: &str, budget: &Budget) -> Result<Text> {
        to_xml(self, true, budget)
    }
}
