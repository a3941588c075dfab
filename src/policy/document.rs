//! One scope's policy, compiled.

use std::sync::Arc;

use super::block::Node;
use super::context::Place;
use super::expression::Usage;
use super::limit::Limit;
use super::reading::References;
use super::section::Section;
use super::statements::{Statement, Unreadable};

pub enum Step {
    /// Stands for the same section of the next wider scope.
    Base,
    Run(Arc<Node<Statement>>),
}

pub struct Policy {
    pub(super) sections: [Vec<Step>; 4],
    /// Whether it must be compiled again when a named value or a fragment changes.
    pub uses_resources: bool,
    pub references: References,
}

/// A statement that no policy has written.
pub(super) fn built_in(
    section: Section,
    name: &'static str,
    statement: impl Into<Statement>,
) -> Arc<Node<Statement>> {
    let place = Place {
        name,
        scope: "global",
        section: Some(section),
        ..Place::default()
    };
    Arc::new(Node::new(statement.into(), Usage::default(), place))
}

impl Policy {
    /// Takes the place of a stored policy that this release cannot compile, and refuses every request.
    pub fn unreadable() -> Self {
        let refuse = || {
            vec![Step::Run(built_in(
                Section::Inbound,
                "configuration",
                Unreadable,
            ))]
        };
        Self {
            sections: [refuse(), refuse(), Vec::new(), Vec::new()],
            // A change to a named value may be what mends it.
            uses_resources: true,
            references: References::default(),
        }
    }

    pub(super) fn steps(&self, section: Section) -> &[Step] {
        &self.sections[section as usize]
    }

    fn nodes(&self, section: Section) -> impl Iterator<Item = &Node<Statement>> {
        self.steps(section).iter().filter_map(|step| match step {
            Step::Base => None,
            Step::Run(node) => Some(&**node),
        })
    }

    /// Its own statements at any depth, without those of the wider scopes.
    pub fn statements(&self, section: Section) -> impl Iterator<Item = &Statement> {
        self.nodes(section)
            .flat_map(Node::with_inner)
            .map(|node| &node.statement)
    }

    /// Whether the wider scopes' inbound statements, their limits among them, run under this policy.
    pub fn inherits(&self) -> bool {
        let mut steps = self.steps(Section::Inbound).iter();
        steps.any(|step| matches!(step, Step::Base))
    }

    /// They include those that apply only under a condition.
    pub fn limits(&self) -> impl Iterator<Item = &Limit> {
        self.statements(Section::Inbound)
            .flat_map(Statement::limits)
    }
}
