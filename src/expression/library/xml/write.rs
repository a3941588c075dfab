//! Writes nodes as XML.

use super::name::{Name, XML, XMLNS, is};
use super::node::{Declaration, XNode, Xml};
use crate::expression::budget::Budget;
use crate::expression::error::{Fault, Result};
use crate::expression::library::output::Output;
use crate::expression::text::Text;

pub fn to_xml(node: &XNode, is_indented: bool, budget: &Budget) -> Result<Text> {
    let scope = node.inherited_declarations(budget)?;
    let mut writer = Writer {
        out: Output::new(budget),
        unwritten: scope.len(),
        scope,
    };

    writer.node(node, is_indented, 0)?;
    Ok(writer.out.finish())
}

struct Writer<'a> {
    out: Output<'a>,
    /// The nearest is last.
    scope: Vec<Declaration>,
    /// So many of the first are from outside what is written, and must be declared again where they are used.
    unwritten: usize,
}

impl Writer<'_> {
    fn node(&mut self, node: &XNode, is_indented: bool, depth: usize) -> Result<()> {
        match node.data() {
            Xml::Document => self.document(node, is_indented),
            Xml::Element(name) => self.element(node, &name, is_indented, depth),
            Xml::Attribute(name, value) => self.attribute(&name, &value, depth),
            Xml::Text(text) => self.escaped(&text, false),
            Xml::Instruction(text) => self.out.write_units(&text),
            Xml::CData(text) => {
                let text = text.to_string().replace("]]>", "]]]]><![CDATA[>");
                self.out.write(&format!("<![CDATA[{text}]]>"))
            }
            Xml::Comment(text) => {
                let text = text.to_string().replace("--", "- -").replace("--", "- -");
                let space = if text.ends_with('-') { " " } else { "" };
                self.out.write(&format!("<!--{text}{space}-->"))
            }
        }
    }

    fn document(&mut self, document: &XNode, is_indented: bool) -> Result<()> {
        for (position, child) in document.children(self.out.budget)?.iter().enumerate() {
            if is_indented && position > 0 {
                self.out.new_line(0)?;
            }
            self.node(child, is_indented, 0)?;
        }
        Ok(())
    }

    fn element(
        &mut self,
        element: &XNode,
        name: &Name,
        mut is_indented: bool,
        depth: usize,
    ) -> Result<()> {
        let budget = self.out.budget;
        let inner = budget.descend(depth)?;
        let outer_scope = self.scope.len();
        let tag = self.start_tag(element, name, inner)?;

        let mut content = element.children_that(|xml| !xml.is_attribute(), budget)?;
        let is_empty = content.is_empty();
        self.out.write(if is_empty { " />" } else { ">" })?;

        content.retain(|child| child.test(Xml::is_node));
        is_indented &= !content.is_empty();
        for child in &content {
            // Once there is text, any space that was added would become part of it.
            is_indented &= !child.test(Xml::is_text);
            if is_indented {
                self.out.new_line(inner)?;
            }
            self.node(child, is_indented, inner)?;
        }

        if is_indented {
            self.out.new_line(depth)?;
        }
        if !is_empty {
            self.out.write(&format!("</{tag}>"))?;
        }
        self.scope.truncate(outer_scope);
        Ok(())
    }

    /// Writes all of the tag but its end, and gives its name.
    fn start_tag(&mut self, element: &XNode, name: &Name, depth: usize) -> Result<String> {
        let own = element.declarations(self.out.budget)?;
        self.scope.extend(own.iter().cloned());
        let declared = self.scope.len();

        let prefix = self.prefix_of(&name.namespace, true)?.unwrap_or_default();
        self.declare(&prefix, &name.namespace)?;
        if self.scope.len() > declared && own.iter().any(|(own, _)| *own == prefix) {
            return Err(Fault::thrown(
                "XmlException",
                "A prefix cannot be redefined within the same start element tag.",
            ));
        }

        let tag = qualified(&prefix, &name.local);
        self.out.write("<")?;
        self.out.write(&tag)?;

        for attribute in element.children_that(Xml::is_attribute, self.out.budget)? {
            self.out.write(" ")?;
            self.node(&attribute, false, depth)?;
        }
        for (prefix, namespace) in self.scope[declared..].to_vec().iter().rev() {
            self.out.write(if prefix.is_empty() {
                " xmlns"
            } else {
                " xmlns:"
            })?;
            self.out.write_units(prefix)?;
            self.quoted(namespace)?;
        }
        Ok(tag)
    }

    fn attribute(&mut self, name: &Name, value: &Text, depth: usize) -> Result<()> {
        let prefix = match &name.namespace {
            none if none.is_empty() => Text::default(),
            xml if is(xml, XML) => "xml".into(),
            xmlns if is(xmlns, XMLNS) => "xmlns".into(),
            namespace => {
                let prefix = match self.prefix_of(namespace, false)? {
                    Some(prefix) => prefix,
                    None => self.unused_prefix(depth.max(1))?,
                };
                self.declare(&prefix, namespace)?;
                prefix
            }
        };

        self.out.write(&qualified(&prefix, &name.local))?;
        self.quoted(value)
    }

    /// The position in the scope of the declaration that counts for the prefix.
    fn binding(&self, prefix: &Text) -> Result<Option<usize>> {
        self.out
            .budget
            .scan(self.scope.len() * (16 + prefix.len()))?;
        Ok(self.scope.iter().rposition(|(own, _)| own == prefix))
    }

    fn prefix_of(&self, namespace: &Text, may_be_default: bool) -> Result<Option<Text>> {
        self.out
            .budget
            .scan(self.scope.len() * (16 + namespace.len() / 8))?;

        for (position, (prefix, own)) in self.scope.iter().enumerate().rev() {
            let fits = own == namespace && (may_be_default || !prefix.is_empty());
            if fits && self.binding(prefix)? == Some(position) {
                return Ok(Some(prefix.clone()));
            }
        }
        Ok(None)
    }

    fn unused_prefix(&self, mut number: usize) -> Result<Text> {
        loop {
            let prefix = format!("p{number}").into();
            if self.binding(&prefix)?.is_none() {
                return Ok(prefix);
            }
            self.out.budget.step(1)?;
            number += 1;
        }
    }

    /// Adds a declaration, unless what has been written already has it.
    fn declare(&mut self, prefix: &Text, namespace: &Text) -> Result<()> {
        let written = self
            .binding(prefix)?
            .filter(|position| *position >= self.unwritten);
        let current = written.map(|position| self.scope[position].1.clone());

        if current.unwrap_or_default() != *namespace {
            self.scope.push((prefix.clone(), namespace.clone()));
        }
        Ok(())
    }

    fn quoted(&mut self, value: &Text) -> Result<()> {
        self.out.write("=\"")?;
        self.escaped(value, true)?;
        self.out.write("\"")
    }

    fn escaped(&mut self, text: &Text, is_attribute: bool) -> Result<()> {
        if text
            .iter()
            .any(|unit| matches!(unit, 0..=8 | 0x0B | 0x0C | 0x0E..0x20 | 0xFFFE..))
        {
            return Err(Fault::argument(
                "The text has a character that is invalid in XML.",
            ));
        }

        self.out
            .write_escaped(text, |unit| match u8::try_from(unit).ok()? {
                b'<' => Some("&lt;"),
                b'>' => Some("&gt;"),
                b'&' => Some("&amp;"),
                b'"' if is_attribute => Some("&quot;"),
                b'\t' if is_attribute => Some("&#x9;"),
                b'\n' if is_attribute => Some("&#xA;"),
                b'\r' if is_attribute => Some("&#xD;"),
                _ => None,
            })
    }
}

fn qualified(prefix: &Text, local: &Text) -> String {
    if prefix.is_empty() {
        local.to_string()
    } else {
        format!("{prefix}:{local}")
    }
}
