//! Sorts database errors into those a retry may cure and those it will not.

use diesel::result::{DatabaseErrorKind, Error as DieselError};

use crate::domain::Error;

/// diesel passes on neither SQLite's result codes nor PostgreSQL's SQLSTATE, only the text.
const DISK_FULL: [&str; 3] = ["disk is full", "No space left", "could not extend file"];
const TRANSIENT: [&str; 8] = [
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
        match error {
            DieselError::RollbackErrorOnCommit { commit_error, .. } => Self::from(*commit_error),
            // A rollback failed, which it does only on a connection that has died.
            DieselError::BrokenTransactionManager => Self::unavailable("the connection was lost"),
            // Only the message is kept, since PostgreSQL's details quote the row.
            DieselError::DatabaseError(kind, info) => classify(kind, info.message()),
            other => Self::internal(other),
        }
    }
}

fn classify(kind: DatabaseErrorKind, message: &str) -> Error {
    use DatabaseErrorKind::{
        ClosedConnection, ReadOnlyTransaction, SerializationFailure, UnableToSendCommand,
    };

    let says = |signs: &[&str]| signs.iter().any(|sign| message.contains(sign));
    let is_transient = matches!(
        kind,
        ClosedConnection | ReadOnlyTransaction | SerializationFailure | UnableToSendCommand
    );

    if says(&DISK_FULL) {
        Error::StorageFull
    } else if is_transient || says(&TRANSIENT) {
        Error::unavailable(message)
    } else {
        Error::internal(message)
    }
}
