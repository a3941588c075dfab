//! What every statement must say and do. Each has a file in `statements`.

use super::context::RequestContext;
use super::element::Element;
use super::refusal::Refusal;
use super::runtime::{Runtime, Services};
use super::section::Section;
use crate::domain;
use crate::domain::policy::PolicyOwner;

pub trait PolicyStatement: Sized {
    /// The elements that [`Self::parse`] reads.
    const SYNTAX: &[Syntax];

    fn parse(element: Element<'_>, owner: &PolicyOwner) -> domain::Result<Self>;

    fn needs(&self) -> Needs;

    /// Names what the key check cannot judge, since its request is only imagined. The statement is
    /// then reported and not run.
    fn unjudged_in_key_check(&self, _context: &RequestContext) -> Option<String> {
        None
    }

    async fn run<'p>(
        &'p self,
        context: &mut RequestContext,
        runtime: &mut Runtime<'p, impl Services>,
    ) -> Result<(), Refusal>;
}

/// An element's name, and where it may stand.
pub struct Syntax {
    pub name: &'static str,
    pub sections: &'static [Section],
    pub at_most_once: bool,
}

pub const INBOUND: &[Section] = &[Section::Inbound];
pub const BEFORE_FORWARDING: &[Section] = &[Section::Inbound, Section::Backend];

/// It has no default, so that each statement must say whether `/verify` can carry it out.
pub struct Needs {
    /// It reads or edits headers, or evaluates an expression.
    pub headers: bool,
    /// It sends a request. The limits that were met before it are taken first.
    pub network: bool,
    /// It changes the traffic, which `/verify` cannot do. `/verify` refuses, and logs this name.
    pub proxy: Option<&'static str>,
}
