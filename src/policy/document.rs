//! One scope's policy, compiled.

use std::sync::Arc;

use super::limit::Limit;
use super::section::Section;
use super::statements::{Statement, Unreadable};
use crate::domain::Id;

pub enum Step {
    /// Stands for the same section of the next wider scope.
    Base,
    Run(Arc<Statement>),
}

impl<S: Into<Statement>> From<S> for Step {
    fn from(statement: S) -> Self {
        Self::Run(Arc::new(statement.into()))
    }
}

pub struct Policy {
    pub(super) sections: [Vec<Step>; 4],
    pub uses_named_values: bool,
}

impl Policy {
    /// Takes the place of a stored policy that this release cannot compile, and refuses every request.
    pub fn unreadable() -> Self {
        let refuse = || vec![Step::from(Unreadable)];
        Self {
            sections: [refuse(), refuse(), Vec::new(), Vec::new()],
            // A change to a named value may be what mends it.
            uses_named_values: true,
        }
    }

    pub(super) fn steps(&self, section: Section) -> &[Step] {
        &self.sections[section as usize]
    }

    /// Its own statements, without those of the wider scopes.
    pub fn statements(&self, section: Section) -> impl Iterator<Item = &Statement> {
        self.steps(section).iter().filter_map(|step| match step {
            Step::Base => None,
            Step::Run(statement) => Some(&**statement),
        })
    }

    /// Whether the wider scopes' inbound statements, their limits among them, run under this policy.
    pub fn inherits(&self) -> bool {
        let mut steps = self.steps(Section::Inbound).iter();
        steps.any(|step| matches!(step, Step::Base))
    }

    pub fn backend_ids(&self) -> impl Iterator<Item = &Id> {
        let statements = Section::ALL
            .iter()
            .flat_map(|section| self.statements(*section));
        statements.filter_map(Statement::backend_id)
    }

    pub fn limits(&self) -> impl Iterator<Item = &Limit> {
        self.statements(Section::Inbound)
            .flat_map(Statement::limits)
    }
}
