//! One connection type over both databases.

use std::fmt;
use std::path::PathBuf;

use diesel::connection::{AnsiTransactionManager, SimpleConnection, TransactionManager};
use diesel::prelude::*;
use diesel::r2d2::R2D2Connection;

use crate::domain::{Error, Result, Secret};

/// libpq's own defaults wait for minutes on a peer that has gone silent.
const POSTGRES_DEFAULTS: [(&str, &str); 6] = [
    ("connect_timeout", "2"),
    ("keepalives_idle", "5"),
    ("keepalives_interval", "1"),
    ("keepalives_count", "3"),
    ("tcp_user_timeout", "8000"),
    ("application_name", "keygate"),
];

const SQLITE_PRAGMAS: [&str; 6] = [
    "PRAGMA busy_timeout = 10000",
    "PRAGMA journal_mode = WAL",
    "PRAGMA synchronous = FULL",
    "PRAGMA foreign_keys = ON",
    "PRAGMA secure_delete = FAST",
    // Lets the write-ahead log shrink again after an import.
    "PRAGMA journal_size_limit = 67108864",
];

const MALFORMED: &str = "the database URL is malformed; percent-encode special characters in the password";

#[derive(diesel::MultiConnection)]
pub enum Db {
    Postgres(PgConnection),
    Sqlite(SqliteConnection),
}

#[derive(Clone, Debug)]
pub enum Database {
    Sqlite(PathBuf),
    Postgres(Secret),
}

impl Database {
    /// Takes `postgres://...`, `sqlite:PATH` or a path.
    pub fn from_url(url: &Secret) -> Result<Self, String> {
        let text = url.expose();
        if let Some(rest) = text.strip_prefix("postgres://").or_else(|| text.strip_prefix("postgresql://")) {
            // libpq would take the rest of such a password for the host or the database, and quote it.
            let (authority, rest) = rest.split_once('/').unwrap_or((rest, ""));
            if authority.matches('@').count() > 1
                || rest.split('?').next().is_some_and(|name| name.contains('@'))
            {
                return Err(MALFORMED.into());
            }
            return Ok(Self::Postgres(url.clone()));
        }
        let path = text.strip_prefix("sqlite://").or_else(|| text.strip_prefix("sqlite:")).unwrap_or(text);
        // What looks like a mistyped URL or connection string must not become a stray file.
        if path.is_empty() || path.contains([':', '=', '@']) {
            return Err("the database URL must be postgres://... or the path of a SQLite file".into());
        }
        Ok(Self::Sqlite(path.into()))
    }

    pub(super) fn connect(&self) -> Result<Db> {
        match self {
            Self::Sqlite(path) => {
                let mut connection = SqliteConnection::establish(&path.to_string_lossy())
                    .map_err(|error| self.unreachable(&error))?;
                SQLITE_PRAGMAS.iter().try_for_each(|pragma| connection.batch_execute(pragma))?;
                Ok(Db::Sqlite(connection))
            }
            Self::Postgres(url) => {
                let mut url = url.expose().to_owned();
                for (name, value) in POSTGRES_DEFAULTS {
                    if !url.contains(&format!("{name}=")) {
                        url = format!("{url}{}{name}={value}", if url.contains('?') { '&' } else { '?' });
                    }
                }
                PgConnection::establish(&url).map(Db::Postgres).map_err(|error| self.unreachable(&error))
            }
        }
    }

    fn unreachable(&self, error: &ConnectionError) -> Error {
        let message = error.to_string();
        // libpq quotes a URL that it cannot parse, password and all.
        let quotes_url =
            ["URI", "percent-encoded", "invalid integer value"].iter().any(|sign| message.contains(sign));
        Error::Unavailable(match self {
            Self::Postgres(_) if quotes_url => MALFORMED.into(),
            _ => message.split_whitespace().collect::<Vec<_>>().join(" "),
        })
    }
}

impl fmt::Display for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sqlite(path) => write!(f, "the SQLite file {}", path.display()),
            Self::Postgres(_) => f.write_str("the PostgreSQL database"),
        }
    }
}

impl r2d2::ManageConnection for Database {
    type Connection = Db;
    type Error = Error;

    fn connect(&self) -> Result<Db> {
        Self::connect(self)
    }

    fn is_valid(&self, db: &mut Db) -> Result<()> {
        Ok(db.ping()?)
    }

    fn has_broken(&self, db: &mut Db) -> bool {
        std::thread::panicking() || db.is_broken()
    }
}

#[derive(Clone, Copy)]
pub enum Begin {
    Snapshot,
    Write,
    /// A write that is always rolled back.
    Rehearsal,
}

impl Db {
    pub fn is_postgres(&self) -> bool {
        matches!(self, Self::Postgres(_))
    }

    pub fn begin(&mut self, begin: Begin) -> QueryResult<()> {
        match (self, begin) {
            (Self::Sqlite(db), Begin::Snapshot) => AnsiTransactionManager::begin_transaction_sql(db, "BEGIN"),
            // A plain BEGIN that later writes fails at once if another writer came between.
            (Self::Sqlite(db), Begin::Write | Begin::Rehearsal) => {
                AnsiTransactionManager::begin_transaction_sql(db, "BEGIN IMMEDIATE")
            }
            (Self::Postgres(db), Begin::Snapshot) => AnsiTransactionManager::begin_transaction_sql(
                db,
                "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY",
            ),
            // The timeout frees the locks of a node that is cut off in mid-write.
            (Self::Postgres(db), Begin::Write | Begin::Rehearsal) => {
                AnsiTransactionManager::begin_transaction_sql(
                    db,
                    "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout = '5s'",
                )
            }
        }
    }

    /// Commits if `outcome` is a success, and rolls back if not.
    pub fn finish<T, E: From<diesel::result::Error>>(&mut self, outcome: Result<T, E>) -> Result<T, E> {
        match &outcome {
            Ok(_) => <Self as Connection>::TransactionManager::commit_transaction(self)?,
            Err(_) => self.roll_back(),
        }
        outcome
    }

    /// A failure here marks the connection as broken, so the pool drops it.
    pub fn roll_back(&mut self) {
        drop(<Self as Connection>::TransactionManager::rollback_transaction(self));
    }
}

/// Inserts rows in the way that is fastest on each database: as one statement where each is a round
/// trip, and through one prepared statement where it is not.
macro_rules! insert_many {
    ($db:expr, $table:expr, $rows:expr) => {
        match $db {
            $crate::store::connection::Db::Postgres(db) => {
                diesel::insert_into($table).values(&$rows).execute(db).map(drop)?
            }
            $crate::store::connection::Db::Sqlite(db) => $rows
                .iter()
                .try_for_each(|row| diesel::insert_into($table).values(row).execute(db).map(drop))?,
        }
    };
}
pub(super) use insert_many;
