//! Every way a request can fail. The dialects turn these into statuses.

use super::Kind;
use super::state::State;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    #[error("{}", .0.iter().map(Problem::to_string).collect::<Vec<_>>().join("; "))]
    Invalid(Vec<Problem>),
    #[error("Some items exist with other content.")]
    Clashes(Vec<Problem>),
    /// A bad request that no single field is to blame for.
    #[error("{0}")]
    Rejected(String),
    #[error("{0}")]
    TooLarge(String),
    #[error("{0}")]
    Unauthenticated(&'static str),
    #[error("{0}")]
    Forbidden(&'static str),
    #[error("Too many attempts. Try again in 15 minutes.")]
    Throttled,
    #[error("{} not found.", .0.title())]
    NotFound(Kind),
    #[error("Resource already exists.")]
    AlreadyExists,
    #[error("A subscription cannot move from '{from}' to '{to}'. Allowed from '{from}': {}.", from.moves_in_words())]
    InvalidTransition { from: State, to: State },
    #[error(
        "A subscription moves from 'expired' to 'active' only with an 'expirationDate' that is null or in the future. Allowed otherwise: cancelled."
    )]
    StillExpired,
    /// The entity's present state forbids the request.
    #[error("{0}")]
    Conflict(String),
    #[error("Resource was modified since last retrieval.")]
    PreconditionFailed,
    /// A retry may help. The cause is for the log, not for the caller.
    #[error("the database is unavailable: {0}")]
    Unavailable(String),
    /// A long write was rolled back to let a revocation through.
    #[error(
        "Revocations kept interrupting this long write, so nothing was written. Try again, or in smaller parts."
    )]
    Interrupted,
    #[error("The database's disk is full, so nothing was written. Free some space and try again.")]
    StorageFull,
    #[error("internal error: {0}")]
    Internal(String),
}

impl Error {
    pub fn field(target: impl Into<String>, message: impl Into<String>) -> Self {
        Self::Invalid(vec![Problem {
            target: target.into(),
            message: message.into(),
        }])
    }

    /// `reason` goes on from the field's name, as in "must be a date".
    pub fn invalid(target: &str, reason: impl std::fmt::Display) -> Self {
        Self::field(target, format!("'{target}' {reason}."))
    }

    pub fn rejected(message: impl Into<String>) -> Self {
        Self::Rejected(message.into())
    }

    /// As the problems of one item among many, such as `users[3]`.
    pub fn problems_at(self, position: &str) -> Vec<Problem> {
        let placed = |problem: Problem| Problem {
            target: format!("{position}.{}", problem.target),
            ..problem
        };
        match self {
            Self::Invalid(problems) => problems.into_iter().map(placed).collect(),
            other => vec![Problem {
                target: position.into(),
                message: other.to_string(),
            }],
        }
    }

    pub fn internal(cause: impl std::fmt::Display) -> Self {
        Self::Internal(cause.to_string())
    }
}

/// What is wrong with one field.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{target}: {message}")]
pub struct Problem {
    pub target: String,
    pub message: String,
}

/// Gathers problems, so that a caller hears of all of them at once.
#[derive(Default)]
pub struct Problems(Vec<Problem>);

impl Problems {
    pub fn add(&mut self, target: &str, message: impl Into<String>) {
        self.0.push(Problem {
            target: target.into(),
            message: message.into(),
        });
    }

    /// Unwraps a parsed value, or notes why there is none.
    pub fn take<T>(&mut self, target: &str, parsed: Result<T, String>) -> Option<T> {
        parsed
            .map_err(|reason| self.add(target, format!("'{target}' {reason}.")))
            .ok()
    }

    pub fn required(&mut self, target: &str, text: &str, max_chars: usize) {
        if text.trim().is_empty() {
            self.add(
                target,
                format!("'{target}' is required and must not be empty."),
            );
        } else {
            self.optional(target, Some(text), max_chars);
        }
    }

    pub fn optional(&mut self, target: &str, text: Option<&str>, max_chars: usize) {
        if text.is_some_and(|text| text.chars().count() > max_chars) {
            self.add(
                target,
                format!("'{target}' must be at most {max_chars} characters long."),
            );
        }
    }

    pub fn finish(self) -> Result<()> {
        if self.0.is_empty() {
            Ok(())
        } else {
            Err(Error::Invalid(self.0))
        }
    }
}
