//! Azure's policy XML, from text to typed steps. What cannot be carried out in full is refused.

mod compile;
pub mod cors;
mod element;
pub mod expression;
pub mod limits;
pub mod plan;
mod repair;
pub mod rewrite;
pub mod statements;
#[cfg(test)]
mod tests;

pub use compile::{MAX_BYTES, NamedValues, compile};
pub use element::line_of;
pub use repair::text_as;

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use self::cors::Cors;
use self::limits::Limit;
use self::rewrite::Rewrite;
use self::statements::{CheckHeader, IpFilter, SetHeader, SetQuery};
use crate::domain::backend_url::BackendUrl;
use crate::domain::vocabulary;

vocabulary! {
    pub enum Section {
        Inbound = "inbound",
        Backend = "backend",
        Outbound = "outbound",
        OnError = "on-error",
    }
}

pub enum Step {
    /// Stands for the same section of the next wider scope.
    Base,
    Limit(Limit),
    IpFilter(IpFilter),
    Cors(Cors),
    CheckHeader(CheckHeader),
    SetHeader(SetHeader),
    SetQuery(SetQuery),
    SetBackend(BackendUrl),
    Rewrite(Rewrite),
    Forward {
        timeout: Option<Duration>,
    },
    /// Takes the place of a stored policy that this release cannot compile, and refuses every request.
    Unreadable,
}

impl Step {
    pub fn limit(&self) -> Option<&Limit> {
        if let Self::Limit(limit) = self {
            Some(limit)
        } else {
            None
        }
    }

    fn needs_headers(&self) -> bool {
        match self {
            Self::Base | Self::IpFilter(_) | Self::Forward { .. } => false,
            Self::Limit(limit) => !matches!(limit.counted, limits::Counted::PerSubscription(_)),
            _ => true,
        }
    }

    /// The element's name, if carrying it out takes more than a yes or no to the request.
    pub fn needs_traffic(&self) -> Option<&'static str> {
        match self {
            Self::Limit(limit) if limit.kilobytes.is_some() => Some("a bandwidth quota"),
            Self::Cors(_) => Some("cors"),
            Self::SetHeader(_) => Some("set-header"),
            Self::SetQuery(_) => Some("set-query-parameter"),
            Self::SetBackend(_) => Some("set-backend-service"),
            Self::Rewrite(_) => Some("rewrite-uri"),
            Self::Forward { timeout: Some(_) } => Some("forward-request with a timeout"),
            _ => None,
        }
    }
}

pub struct Policy {
    sections: [Vec<Step>; 4],
    pub uses_named_values: bool,
    needs_headers: bool,
}

impl Policy {
    fn new(sections: [Vec<Step>; 4], uses_named_values: bool) -> Self {
        Self {
            needs_headers: sections.iter().flatten().any(Step::needs_headers),
            sections,
            uses_named_values,
        }
    }

    pub fn unreadable() -> Self {
        Self::new(std::array::from_fn(|_| vec![Step::Unreadable]), true)
    }

    pub fn section(&self, section: Section) -> &[Step] {
        &self.sections[section as usize]
    }

    /// Whether the wider scopes' inbound statements, their limits among them, run under this policy.
    pub fn inherits(&self) -> bool {
        self.section(Section::Inbound)
            .iter()
            .any(|step| matches!(step, Step::Base))
    }

    pub fn limits(&self) -> impl Iterator<Item = &Limit> {
        self.section(Section::Inbound)
            .iter()
            .filter_map(Step::limit)
    }
}

/// The policies that apply to one request, the narrowest scope first.
#[derive(Clone, Default)]
pub struct Chain(smallvec::SmallVec<[Arc<Policy>; 4]>);

impl Chain {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether any step could read or edit a header of the request or the response, or read the key.
    pub fn needs_headers(&self) -> bool {
        self.0.iter().any(|policy| policy.needs_headers)
    }

    /// Those of every scope, even of one that no `<base />` reaches.
    pub fn limits(&self) -> impl Iterator<Item = &Limit> {
        self.0.iter().flat_map(|policy| policy.limits())
    }

    pub fn widen(&mut self, policy: Arc<Policy>) {
        self.0.push(policy);
    }

    /// Visits a section's steps in the order they run, with each `<base />` spliced, until one fails.
    pub fn try_each<'a, E>(
        &'a self,
        section: Section,
        mut visit: impl FnMut(&'a Step) -> Result<(), E>,
    ) -> Result<(), E> {
        splice(&self.0, section, &mut visit)
    }

    pub fn steps(&self, section: Section) -> Vec<&Step> {
        let mut steps = Vec::new();
        let Ok(()) = self.try_each::<Infallible>(section, |step| {
            steps.push(step);
            Ok(())
        });
        steps
    }
}

fn splice<'a, E>(
    policies: &'a [Arc<Policy>],
    section: Section,
    visit: &mut impl FnMut(&'a Step) -> Result<(), E>,
) -> Result<(), E> {
    let Some((narrowest, wider)) = policies.split_first() else {
        return Ok(());
    };
    narrowest
        .section(section)
        .iter()
        .try_for_each(|step| match step {
            Step::Base => splice(wider, section, visit),
            step => visit(step),
        })
}
