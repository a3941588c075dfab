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
    /// Takes the place of a stored policy that this release cannot compile, and refuses every call.
    Unreadable,
}

impl Step {
    pub fn limit(&self) -> Option<&Limit> {
        if let Self::Limit(limit) = self { Some(limit) } else { None }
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
}

impl Policy {
    pub fn unreadable() -> Self {
        Self { sections: std::array::from_fn(|_| vec![Step::Unreadable]), uses_named_values: true }
    }

    pub fn section(&self, section: Section) -> &[Step] {
        &self.sections[section as usize]
    }

    pub fn limits(&self) -> impl Iterator<Item = &Limit> {
        self.section(Section::Inbound).iter().filter_map(Step::limit)
    }
}

/// The policies that apply to one call, the narrowest scope first.
#[derive(Clone, Default)]
pub struct Chain(smallvec::SmallVec<[Arc<Policy>; 4]>);

impl Chain {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether any step could look at the request's headers or its key.
    pub fn reads_request(&self) -> bool {
        self.0.iter().flat_map(|policy| policy.sections.iter().flatten()).any(|step| match step {
            Step::Base | Step::IpFilter(_) | Step::Forward { .. } => false,
            Step::Limit(limit) => !matches!(limit.counted, limits::Counted::PerSubscription(_)),
            _ => true,
        })
    }

    /// A section's steps in the order they run, with each `<base />` spliced.
    pub fn steps(&self, section: Section) -> smallvec::SmallVec<[&Step; 8]> {
        let mut steps = smallvec::SmallVec::new();
        splice(&self.0, section, &mut |step| steps.push(step));
        steps
    }
}

fn splice<'a>(policies: &'a [Arc<Policy>], section: Section, emit: &mut impl FnMut(&'a Step)) {
    let Some((narrowest, wider)) = policies.split_first() else { return };
    for step in narrowest.section(section) {
        match step {
            Step::Base => splice(wider, section, emit),
            step => emit(step),
        }
    }
}

impl FromIterator<Arc<Policy>> for Chain {
    fn from_iter<I: IntoIterator<Item = Arc<Policy>>>(policies: I) -> Self {
        Self(policies.into_iter().collect())
    }
}
