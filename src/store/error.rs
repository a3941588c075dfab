//! Sorts database errors into those a retry may cure and those it will not.

use diesel::result::{DatabaseErrorKind, Error as DieselError};

use crate::domain::Error;

/// diesel passes on neither SQLite's result codes nor PostgreSQL's SQLSTATE, only the text.
const DISK_FULL: [&str; 3] = ["disk is full", "No space left", "could not extend file"];
const PASSING: [&str; 8] = [
    "connection",
    "database is locked",
    "disk I/O error",
    "deadlock",
    "shutting down",
    "canceling statement",
    "SSL",
    "from server",
];

impl From<DieselError> for Error {
    fn from(error: DieselError) -> Self {
        use DatabaseErrorKind::{
            ClosedConnection, ReadOnlyTransaction, SerializationFailure, UnableToSendCommand,
        };
        match error {
            DieselError::RollbackErrorOnCommit { commit_error, .. } => Self::from(*commit_error),
            // A rollback failed, which it does only on a connection that has died.
            DieselError::BrokenTransactionManager => {
                Self::Unavailable("the connection was lost".into())
            }
            // Only the message: PostgreSQL's details quote the row.
            DieselError::DatabaseError(kind, info) => {
                let says = |signs: &[&str]| signs.iter().any(|sign| info.message().contains(sign));
                if says(&DISK_FULL) {
                    Self::StorageFull
                } else if says(&PASSING)
                    || matches!(
                        kind,
                        ClosedConnection
                            | ReadOnlyTransaction
                            | SerializationFailure
                            | UnableToSendCommand
                    )
                {
                    Self::Unavailable(info.message().to_owned())
                } else {
                    Self::internal(info.message())
                }
            }
            other => Self::internal(other),
        }
    }
}
