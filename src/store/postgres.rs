//! Reaching PostgreSQL: the URL, its hosts, and what a failure to connect means.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use diesel::connection::CacheSize;
use diesel::prelude::*;

use crate::domain::path::escape;
use crate::domain::{Error, Result, Secret};

/// libpq's own defaults wait for minutes on a peer that has gone silent.
const DEFAULTS: [(&str, &str); 6] = [
    ("connect_timeout", "2"),
    ("keepalives_idle", "5"),
    ("keepalives_interval", "1"),
    ("keepalives_count", "3"),
    ("tcp_user_timeout", "8000"),
    ("application_name", "keygate"),
];

/// Stands in for `connect_timeout=0`, with which libpq would wait for ever.
const LONGEST_CONNECT: Duration = Duration::from_secs(120);

const MALFORMED: &str =
    "the database URL is malformed; percent-encode special characters in the password";

/// libpq gives no code for a failed connection, only text. These signs mark what waiting can cure.
const TRANSIENT: [&str; 6] = [
    "the database system is",
    "too many",
    "connection slots",
    "not currently accepting",
    "no more connections",
    "server login has been failing",
];
/// These mark what it cannot, unless one of the above is there too.
const PERMANENT: [&str; 7] = [
    "FATAL",
    "password",
    "certificate",
    "support SSL",
    "invalid ",
    "weak sslmode",
    "does not match host name",
];

/// A `postgres://` URL, with keygate's defaults added.
#[derive(Clone, Debug)]
pub struct PostgresUrl {
    /// One URL for each host, so that the host which answered last can be tried first.
    hosts: Vec<Secret>,
    last_good_host: Arc<AtomicUsize>,
    /// How long it may take to try every host.
    pub connect_time: Duration,
}

impl PostgresUrl {
    /// `rest` is what follows `postgres://`.
    pub fn parse(rest: &str) -> Result<Self, String> {
        // libpq would take the rest of such a password for the host or the database, and quote it.
        let (authority, path) = rest.split_once('/').unwrap_or((rest, ""));
        if authority.matches('@').count() > 1
            || path
                .split('?')
                .next()
                .is_some_and(|name| name.contains('@'))
        {
            return Err(MALFORMED.into());
        }

        let (credentials, rest) = rest.split_at(authority.find('@').map_or(0, |at| at + 1));
        let (location, query) = rest.split_once('?').unwrap_or((rest, ""));
        let (hosts, database) = location.split_once('/').unwrap_or((location, ""));

        let mut parameters = Parameters::parse(query)?;
        parameters.add_defaults()?;
        let timeout = parameters.settle_connect_timeout()?;

        // These parameters pair up with the whole list of hosts, so it must stay whole.
        let lists = ["host", "hostaddr", "port"].map(|name| parameters.get(name));
        let longest_list = lists
            .iter()
            .flatten()
            .chain([&hosts])
            .map(|list| list.split(',').count())
            .max();

        let hosts = if lists == [None; 3] {
            hosts.split(',').collect()
        } else {
            vec![hosts]
        };

        let query = parameters.to_query();
        let url =
            |host: &str| Secret::new(format!("postgres://{credentials}{host}/{database}?{query}"));
        Ok(Self {
            hosts: hosts.into_iter().map(url).collect(),
            last_good_host: Arc::default(),
            connect_time: timeout * longest_list.unwrap_or(1) as u32,
        })
    }

    /// Finds the writable primary. Fails with [`Error::Unavailable`] if a later try may succeed.
    pub fn connect(&self) -> Result<PgConnection> {
        let first = self.last_good_host.load(Ordering::Relaxed);
        let mut failures = Vec::new();

        for (position, url) in self
            .hosts
            .iter()
            .enumerate()
            .cycle()
            .skip(first)
            .take(self.hosts.len())
        {
            match PgConnection::establish(url.expose()) {
                Ok(mut connection) => {
                    self.last_good_host.store(position, Ordering::Relaxed);
                    // Behind a pooler, a statement's name may mean another client's statement.
                    connection.set_prepared_statement_cache_size(CacheSize::Disabled);
                    return Ok(connection);
                }
                Err(error) => match describe(&error.to_string()) {
                    Error::Unavailable(cause) => failures.push(cause.to_string()),
                    lasting => return Err(lasting),
                },
            }
        }

        Err(Error::unavailable(failures.join("; ")))
    }
}

/// The query's parameters, still percent-encoded. Of two with one name, the later counts.
struct Parameters(Vec<(String, String)>);

impl Parameters {
    fn parse(query: &str) -> Result<Self, String> {
        let mut parameters = Self(Vec::new());
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            let (name, value) = pair.split_once('=').ok_or(MALFORMED)?;
            parameters.set(name, value);
        }
        Ok(parameters)
    }

    fn get(&self, wanted: &str) -> Option<&str> {
        self.0
            .iter()
            .rev()
            .find(|(name, _)| name == wanted)
            .map(|(_, value)| value.as_str())
    }

    fn set(&mut self, name: &str, value: &str) {
        self.0.push((name.into(), value.into()));
    }

    fn add_defaults(&mut self) -> Result<(), String> {
        for (name, value) in DEFAULTS {
            if self.get(name).is_none() {
                self.set(name, value);
            }
        }

        // A standby may lack a revocation, so it never counts, whatever the URL asks for.
        self.set("target_session_attrs", "read-write");

        self.use_system_roots()
    }

    /// The built-in OpenSSL looks for the system's roots where no system keeps them.
    fn use_system_roots(&mut self) -> Result<(), String> {
        let given = |name, variable| {
            self.get(name)
                .map(str::to_owned)
                .or_else(|| std::env::var(variable).ok())
        };
        if given("sslrootcert", "PGSSLROOTCERT").as_deref() != Some("system") {
            return Ok(());
        }

        // As libpq has it: anyone can get a certificate from a public authority, so the name must match.
        if given("sslmode", "PGSSLMODE").is_some_and(|mode| mode != "verify-full") {
            return Err(
                "the database URL has sslrootcert=system, which needs sslmode=verify-full".into(),
            );
        }

        if let Some(roots) = openssl_probe::probe().cert_file {
            self.set(
                "sslrootcert",
                &escape(&*roots.to_string_lossy()).to_string(),
            );
            self.set("sslmode", "verify-full");
        }
        Ok(())
    }

    fn settle_connect_timeout(&mut self) -> Result<Duration, String> {
        let seconds = self
            .get("connect_timeout")
            .and_then(|text| text.parse::<i32>().ok());
        let seconds = seconds
            .ok_or("the database URL's 'connect_timeout' must be a whole number of seconds")?;
        if seconds > 0 {
            return Ok(Duration::from_secs(seconds.unsigned_abs().into()));
        }

        self.set("connect_timeout", &LONGEST_CONNECT.as_secs().to_string());
        Ok(LONGEST_CONNECT)
    }

    fn to_query(&self) -> String {
        let pairs: Vec<String> = self
            .0
            .iter()
            .map(|(name, value)| format!("{name}={value}"))
            .collect();
        pairs.join("&")
    }
}

/// Sorts libpq's message, and drops it where it may quote the password.
fn describe(message: &str) -> Error {
    let quoted_after = |start: &str| message.split_once(start)?.1.split('"').next();
    let is_a_name = |name: &&str| {
        name.bytes()
            .all(|byte| byte.is_ascii_alphabetic() || b"_-".contains(&byte))
    };
    if let Some(name) = quoted_after("invalid URI query parameter: \"").filter(is_a_name) {
        return Error::rejected(format!(
            "the database URL has the parameter '{name}', which PostgreSQL does not know"
        ));
    }
    if let Some(name) = quoted_after("for connection option \"") {
        return Error::rejected(format!(
            "the database URL's '{name}' must be a whole number"
        ));
    }

    let says = |signs: &[&str]| signs.iter().any(|sign| message.contains(sign));
    if says(&["URI", "percent-encoded"]) {
        return Error::rejected(MALFORMED);
    }

    let one_line = message.split_whitespace().collect::<Vec<_>>().join(" ");
    if says(&PERMANENT) && !says(&TRANSIENT) {
        Error::Rejected(one_line)
    } else {
        Error::unavailable(one_line)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_host_gets_a_url_with_the_credentials() {
        let url = PostgresUrl::parse("u:p?w@one:1,[::1]:2/db?sslmode=require").unwrap();

        assert!(
            url.hosts[0]
                .expose()
                .starts_with("postgres://u:p?w@one:1/db?sslmode=require&")
        );
        assert!(
            url.hosts[1]
                .expose()
                .starts_with("postgres://u:p?w@[::1]:2/db?sslmode=require&")
        );
    }

    #[test]
    fn the_time_to_connect_covers_every_host() {
        for rest in [
            "a,b,c/db?connect_timeout=7",
            "/db?host=a,b,c&connect_timeout=7",
        ] {
            assert_eq!(
                PostgresUrl::parse(rest).unwrap().connect_time,
                Duration::from_secs(21),
                "{rest}"
            );
        }
    }
}
