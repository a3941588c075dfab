//! Stands in for a stored policy that this release cannot compile, and refuses every request.

use crate::domain::Result;
use crate::policy::context::RequestContext;
use crate::policy::element::Element;
use crate::policy::refusal::Refusal;
use crate::policy::runtime::Runtime;
use crate::policy::services::Services;
use crate::policy::statement::{Needs, Outcome, PolicyStatement, Syntax};

pub struct Unreadable;

impl PolicyStatement for Unreadable {
    const SYNTAX: &[Syntax] = &[];

    fn parse(element: Element<'_>) -> Result<Self> {
        Err(element.error("is not supported"))
    }

    fn needs(&self) -> Needs {
        Needs::NOTHING
    }

    async fn run<'p>(
        &'p self,
        _context: &mut RequestContext,
        _runtime: &mut Runtime<'p, impl Services>,
    ) -> Outcome {
        Err(Refusal::UnreadablePolicy)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::policy::testing::Fixture;
    use crate::policy::{Chain, Policy};

    #[test]
    fn nothing_reaches_the_backend() {
        let mut fixture = Fixture::get("/");

        let outcome = fixture.run_chain(&Chain::splice(&[&Policy::unreadable()]));

        assert!(matches!(outcome, Err(Refusal::UnreadablePolicy)));
        assert_eq!(fixture.requests_sent(), 0);
    }
}
