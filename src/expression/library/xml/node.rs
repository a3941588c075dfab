//! What an XML node is, and how one is looked into.

use std::rc::Rc;

use super::name::Name;
use crate::expression::budget::Budget;
use crate::expression::error::Result;
use crate::expression::library::output::Output;
use crate::expression::library::tree::Node;
use crate::expression::text::Text;

pub type XNode = Node<Xml>;

/// A prefix, and the namespace that it stands for.
pub type Declaration = (Text, Text);

#[derive(Clone)]
pub enum Xml {
    Document,
    /// Its attributes are among its children.
    Element(Name),
    Attribute(Name, Text),
    /// An empty one is no node to the code. It only makes `<a></a>` of `<a />`.
    Text(Text),
    CData(Text),
    Comment(Text),
    /// A processing instruction, as it was written.
    Instruction(Text),
}

impl Xml {
    pub fn is_element(&self) -> bool {
        matches!(self, Self::Element(_))
    }

    pub fn is_attribute(&self) -> bool {
        matches!(self, Self::Attribute(..))
    }

    pub fn is_node(&self) -> bool {
        match self {
            Self::Text(text) => !text.is_empty(),
            other => !other.is_attribute(),
        }
    }

    pub fn is_text(&self) -> bool {
        matches!(self, Self::Text(_) | Self::CData(_))
    }

    pub fn name(&self) -> Option<&Name> {
        match self {
            Self::Element(name) | Self::Attribute(name, _) => Some(name),
            _ => None,
        }
    }
}

impl XNode {
    pub fn named_child(
        &self,
        is_kind: fn(&Xml) -> bool,
        name: &Name,
        budget: &Budget,
    ) -> Result<Option<Rc<Self>>> {
        self.find(name.length(), budget, |xml| {
            is_kind(xml) && xml.name() == Some(name)
        })
    }

    pub fn children_that(&self, test: fn(&Xml) -> bool, budget: &Budget) -> Result<Vec<Rc<Self>>> {
        let mut children = self.children(budget)?;
        children.retain(|child| child.test(test));
        Ok(children)
    }

    /// That of an element is all the text inside it.
    pub fn value(&self, budget: &Budget) -> Result<Text> {
        if let Xml::Attribute(_, text) | Xml::Text(text) | Xml::CData(text) | Xml::Comment(text) =
            self.data()
        {
            return Ok(text);
        }

        let mut out = Output::new(budget);
        for node in self.descendants(budget)? {
            if let Xml::Text(text) | Xml::CData(text) = node.data() {
                out.write_units(&text)?;
            }
        }
        Ok(out.finish())
    }

    pub fn declarations(&self, budget: &Budget) -> Result<Vec<Declaration>> {
        let declaration = |child: &Rc<Self>| match child.data() {
            Xml::Attribute(name, namespace) => Some((name.declared_prefix()?, namespace)),
            _ => None,
        };
        Ok(self
            .children(budget)?
            .iter()
            .filter_map(declaration)
            .collect())
    }

    /// Those of its ancestors, the nearest last.
    pub fn inherited_declarations(&self, budget: &Budget) -> Result<Vec<Declaration>> {
        let mut declarations = Vec::new();
        for ancestor in self.ancestors(budget)?.iter().rev() {
            declarations.extend(ancestor.declarations(budget)?);
        }
        Ok(declarations)
    }
}
