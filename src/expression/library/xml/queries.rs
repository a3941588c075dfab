//! Finds elements and attributes, in one node or in a sequence of them.

use std::rc::Rc;

use super::name::Name;
use super::node::{XNode, Xml};
use crate::expression::budget::Budget;
use crate::expression::class::{Call, Class, ok};
use crate::expression::error::Result;
use crate::expression::value::Value;

pub static CONTAINER: Class = Class::new(
    &["XContainer"],
    &[
        ("XElement Element(XName name)", |call| {
            child(call, Xml::is_element)
        }),
        ("XNode FirstNode", |call| {
            ok(call
                .object::<XNode>(0)?
                .find(0, call.budget, Xml::is_node)?)
        }),
        ("XNode LastNode", |call| {
            ok(call
                .object::<XNode>(0)?
                .children_that(Xml::is_node, call.budget)?
                .pop())
        }),
        ("IEnumerable<XNode> Nodes()", nodes),
        ("IEnumerable<XNode> DescendantNodes()", |call| {
            query(call, XNode::descendants, Xml::is_node)
        }),
        ("IEnumerable<XElement> Elements()", elements),
        ("IEnumerable<XElement> Elements(XName name)", elements),
        ("IEnumerable<XElement> Descendants()", descendants),
        ("IEnumerable<XElement> Descendants(XName name)", descendants),
        (
            "IEnumerable<XNode> Nodes(this IEnumerable<XContainer> source)",
            nodes,
        ),
        (
            "IEnumerable<XElement> Elements(this IEnumerable<XContainer> source)",
            elements,
        ),
        (
            "IEnumerable<XElement> Elements(this IEnumerable<XContainer> source, XName name)",
            elements,
        ),
        (
            "IEnumerable<XElement> Descendants(this IEnumerable<XContainer> source)",
            descendants,
        ),
        (
            "IEnumerable<XElement> Descendants(this IEnumerable<XContainer> source, XName name)",
            descendants,
        ),
    ],
);

pub static ELEMENT: Class = Class::new(
    &["XElement"],
    &[
        ("XAttribute Attribute(XName name)", |call| {
            child(call, Xml::is_attribute)
        }),
        ("XAttribute FirstAttribute", |call| {
            ok(call
                .object::<XNode>(0)?
                .find(0, call.budget, Xml::is_attribute)?)
        }),
        ("bool HasAttributes", |call| has(call, Xml::is_attribute)),
        ("bool HasElements", |call| has(call, Xml::is_element)),
        ("bool IsEmpty", |call| {
            ok(!has(call, |xml| !xml.is_attribute())?.is_true())
        }),
        ("IEnumerable<XAttribute> Attributes()", attributes),
        ("IEnumerable<XAttribute> Attributes(XName name)", attributes),
        ("IEnumerable<XElement> Ancestors()", ancestors),
        ("IEnumerable<XElement> Ancestors(XName name)", ancestors),
        (
            "IEnumerable<XElement> DescendantsAndSelf()",
            descendants_and_self,
        ),
        (
            "IEnumerable<XElement> DescendantsAndSelf(XName name)",
            descendants_and_self,
        ),
        (
            "IEnumerable<XAttribute> Attributes(this IEnumerable<XElement> source)",
            attributes,
        ),
        (
            "IEnumerable<XAttribute> Attributes(this IEnumerable<XElement> source, XName name)",
            attributes,
        ),
    ],
);

fn has(call: &Call<'_>, is_kind: fn(&Xml) -> bool) -> Result<Value> {
    ok(call
        .object::<XNode>(0)?
        .find(0, call.budget, is_kind)?
        .is_some())
}

fn child(call: &Call<'_>, is_kind: fn(&Xml) -> bool) -> Result<Value> {
    match call.value(1).as_object::<Name>() {
        Some(name) => ok(call
            .object::<XNode>(0)?
            .named_child(is_kind, &name, call.budget)?),
        None => Ok(Value::Null),
    }
}

/// The first argument is a node, or a sequence of them.
pub fn sources(call: &Call<'_>) -> Result<Vec<Rc<XNode>>> {
    match call.value(0).as_object() {
        Some(node) => Ok(vec![node]),
        None => Ok(call.items(0)?.iter().filter_map(Value::as_object).collect()),
    }
}

/// Those nodes along the axis that are of the kind, and have the name if the overload takes one.
fn query(
    call: &Call<'_>,
    axis: impl Fn(&XNode, &Budget) -> Result<Vec<Rc<XNode>>>,
    is_kind: fn(&Xml) -> bool,
) -> Result<Value> {
    let mut found = Vec::new();
    for source in sources(call)? {
        found.extend(axis(&source, call.budget)?);
    }
    collect_matching(call, found, is_kind)
}

fn collect_matching(
    call: &Call<'_>,
    mut nodes: Vec<Rc<XNode>>,
    is_kind: fn(&Xml) -> bool,
) -> Result<Value> {
    nodes.retain(|node| node.test(is_kind));

    if call.arguments.len() > 1 {
        let name = call.value(1).as_object::<Name>();
        call.budget
            .scan(nodes.len() * name.as_deref().map_or(0, Name::length))?;
        nodes.retain(|node| node.test(|xml| xml.name() == name.as_deref()));
    }
    call.collect(nodes)
}

fn nodes(call: &mut Call<'_>) -> Result<Value> {
    query(call, XNode::children, Xml::is_node)
}

fn elements(call: &mut Call<'_>) -> Result<Value> {
    query(call, XNode::children, Xml::is_element)
}

fn attributes(call: &mut Call<'_>) -> Result<Value> {
    query(call, XNode::children, Xml::is_attribute)
}

fn descendants(call: &mut Call<'_>) -> Result<Value> {
    query(call, XNode::descendants, Xml::is_element)
}

fn ancestors(call: &mut Call<'_>) -> Result<Value> {
    query(call, XNode::ancestors, Xml::is_element)
}

fn descendants_and_self(call: &mut Call<'_>) -> Result<Value> {
    let mut nodes = sources(call)?;
    nodes.extend(call.object::<XNode>(0)?.descendants(call.budget)?);
    collect_matching(call, nodes, Xml::is_element)
}
