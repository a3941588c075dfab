//! The statements that one request runs: the policies of all its scopes, spliced at each `<base />`.

use std::sync::Arc;

use super::document::{Policy, Step};
use super::limit::Limit;
use super::section::Section;
use super::statements::{Cors, ForwardRequest, Statement};

/// The index keeps these until a policy changes, so that requests do not splice again and again.
#[derive(Default)]
pub struct Chain {
    sections: [Vec<Arc<Statement>>; 4],
    needs_headers: bool,
}

impl Chain {
    pub fn splice(narrowest_first: &[&Policy]) -> Self {
        let mut chain = Self::default();
        for section in Section::ALL {
            chain.append(narrowest_first, *section);
        }
        chain
    }

    fn append(&mut self, narrowest_first: &[&Policy], section: Section) {
        let Some((narrowest, wider)) = narrowest_first.split_first() else {
            // Beyond the widest scope there is only the call to the backend.
            if section == Section::Backend {
                self.push(section, Arc::new(ForwardRequest::default().into()));
            }
            return;
        };

        for step in narrowest.steps(section) {
            match step {
                Step::Base => self.append(wider, section),
                Step::Run(statement) => self.push(section, statement.clone()),
            }
        }
    }

    fn push(&mut self, section: Section, statement: Arc<Statement>) {
        self.needs_headers |= statement.needs().headers;
        self.sections[section as usize].push(statement);
    }

    pub fn statements(&self, section: Section) -> impl Iterator<Item = &Statement> + Clone {
        self.sections[section as usize].iter().map(Arc::as_ref)
    }

    /// Whether any statement could read or edit a header, or read the key.
    pub fn needs_headers(&self) -> bool {
        self.needs_headers
    }

    pub fn limits(&self) -> impl Iterator<Item = &Limit> {
        self.statements(Section::Inbound)
            .flat_map(Statement::limits)
    }

    pub fn cors(&self) -> impl Iterator<Item = &Cors> {
        self.statements(Section::Inbound)
            .filter_map(Statement::as_cors)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::policy::testing::{Fixture, compiled, inbound};

    fn appending(value: &str) -> String {
        format!(
            r#"<set-header name="a" exists-action="append"><value>{value}</value></set-header>"#
        )
    }

    fn header_after(narrowest_first: [&str; 3]) -> String {
        let policies = narrowest_first.map(|text| compiled(text).unwrap());
        let mut fixture = Fixture::get("/");

        fixture
            .run_chain(&Chain::splice(&policies.each_ref()))
            .unwrap();
        fixture.sent_header("a").unwrap()
    }

    #[test]
    fn base_stands_for_the_wider_scopes() {
        let around = inbound(&format!("{}<base/>{}", appending("1"), appending("3")));
        let silent = "<?xml version='1.0'?><!-- a -- b --><policies/>";

        assert_eq!(
            header_after([&around, silent, &inbound(&appending("2"))]),
            "1,2,3"
        );
    }

    #[test]
    fn a_section_without_base_drops_the_wider_scopes() {
        let [own, wider] = ["own", "wider"].map(|value| inbound(&appending(value)));

        assert_eq!(header_after([&own, &wider, &wider]), "own");
    }
}
