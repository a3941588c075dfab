//! Rate-limit windows in Redis, so that all nodes count together.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Mutex, RwLock};
use redis::{Cmd, ErrorKind, FromRedisValue, RedisError, RedisResult, Script, ServerErrorKind};

use super::redis_url::{Connection, RedisUrl, within};
use super::sliding::SLICES;
use crate::domain::secret::{Digest, hex};
use crate::policy::limit::{LimitRequest, LimitStatus};

const SCRIPT: &str = include_str!("shared.lua");
const PROBE_INTERVAL: Duration = Duration::from_millis(500);

/// One limit, as the script takes it.
struct SharedLimit {
    name: String,
    /// A request has room below this many calls.
    calls: i64,
    cost: i64,
    period: Duration,
}

/// Each limit gives the requests in its window, whether it is spent, and the milliseconds until it
/// has room.
type Replies = Vec<(i64, bool, u64)>;

pub struct SharedWindows {
    url: RedisUrl,
    /// A connection is kept here only after a write has succeeded on it.
    connection: RwLock<Option<Connection>>,
    last_complaint: Mutex<String>,
    script_hash: String,
    /// Differs between installations, which may then share one Redis.
    installation: String,
}

impl SharedWindows {
    /// Succeeds with Redis away too. [`Self::stay_connected`] keeps trying.
    pub async fn start(url: RedisUrl, installation: &Digest) -> Arc<Self> {
        let shared = Arc::new(Self {
            url,
            connection: RwLock::new(None),
            last_complaint: Mutex::default(),
            script_hash: Script::new(SCRIPT).get_hash().into(),
            installation: hex(&installation.0[..6]),
        });

        shared.check_connection().await;
        shared
    }

    pub fn is_up(&self) -> bool {
        self.connection.read().is_some()
    }

    pub async fn stay_connected(self: Arc<Self>) {
        loop {
            tokio::time::sleep(PROBE_INTERVAL).await;
            self.check_connection().await;
        }
    }

    async fn check_connection(&self) {
        let current = self.connection.read().clone();
        let checked = match current {
            Some(connection) if !self.has_moved(&connection).await => {
                self.probe(connection).await.map(drop)
            }
            _ => self.connect().await,
        };

        if let Err(error) = checked {
            self.give_up(&error);
        }
    }

    /// After a failover the old master takes writes for a while, which the other nodes would not see.
    async fn has_moved(&self, connection: &Connection) -> bool {
        match (
            connection,
            within(self.url.connect_time(), self.url.named_master()).await,
        ) {
            (Connection::Single(_, address), Ok(Some(master))) => {
                master.get_connection_info().addr() != address
            }
            _ => false,
        }
    }

    async fn connect(&self) -> RedisResult<()> {
        let connection = within(self.url.connect_time(), self.url.connect()).await?;
        let connection = self.probe(connection).await?;

        *self.connection.write() = Some(connection);
        self.last_complaint.lock().clear();
        tracing::info!("rate limits are shared through Redis");
        Ok(())
    }

    /// Does all that counting a request does. A replica, a full Redis and a narrow ACL all answer a ping.
    async fn probe(&self, mut connection: Connection) -> RedisResult<Connection> {
        // The names are new each time, since a script that begins by deleting may go on to write to
        // a full Redis.
        let limit = || SharedLimit {
            name: format!("probe-{:x}", rand::random::<u64>()),
            calls: 1,
            cost: 1,
            period: PROBE_INTERVAL,
        };
        let limits = [limit(), limit()];
        self.run_script(&mut connection, "take", &limits).await?;

        let key = self.key(&connection, &limits[0]);
        connection
            .query::<()>(redis::cmd("HDEL").arg(key).arg("total"))
            .await?;
        Ok(connection)
    }

    fn give_up(&self, error: &RedisError) {
        self.connection.write().take();

        // The text names keys and scripts' lines, which differ from one try to the next.
        let complaint = format!("{:?} {:?}", error.kind(), error.code());
        if std::mem::replace(&mut *self.last_complaint.lock(), complaint.clone()) != complaint {
            tracing::error!(%error, "cannot use Redis; --redis-outage applies to rate limits until it takes writes");
        }
    }

    /// A status for each request, of which only the rate limits' mean anything. It is `None` with Redis away.
    pub async fn take(
        &self,
        requests: &[LimitRequest<'_>],
        counts: bool,
    ) -> Option<Vec<LimitStatus>> {
        let mut replies = self
            .run(if counts { "take" } else { "look" }, requests)
            .await?
            .into_iter();
        let status = |request: &LimitRequest<'_>| {
            let (calls, is_spent, milliseconds) = if request.is_rate() {
                replies.next()?
            } else {
                Default::default()
            };
            Some(LimitStatus {
                calls,
                bytes: 0,
                is_spent,
                renews_in: Some(Duration::from_millis(milliseconds)),
            })
        };
        requests.iter().map(status).collect()
    }

    pub async fn add(&self, requests: &[LimitRequest<'_>]) {
        self.run("add", requests).await;
    }

    /// Runs a command on the cache's entry of this name, with any more arguments. It is `None` if that fails.
    pub async fn on_cache_entry<T: FromRedisValue>(
        &self,
        verb: &str,
        name: &str,
        arguments: &[&[u8]],
    ) -> Option<T> {
        let mut connection = self.connection.read().clone()?;

        let mut command = redis::cmd(verb);
        command
            .arg(format!("keygate:{}:cache:{name}", self.installation))
            .arg(arguments);
        let reply = connection.query(&command).await;
        reply
            .inspect_err(|error| tracing::debug!(%error, "the cache in Redis failed"))
            .ok()
    }

    pub async fn give_back(&self, requests: &[LimitRequest<'_>]) {
        self.run("undo", requests).await;
    }

    async fn run(&self, mode: &str, requests: &[LimitRequest<'_>]) -> Option<Replies> {
        let mut connection = self.connection.read().clone()?;
        let shared = |request: &LimitRequest<'_>| SharedLimit {
            name: hex(&request.counter.0),
            calls: request.threshold().unwrap_or(0),
            cost: request.cost,
            period: request.limit.period.length(),
        };
        let limits: Vec<_> = requests
            .iter()
            .filter(|request| request.is_rate())
            .map(shared)
            .collect();

        self.run_script(&mut connection, mode, &limits)
            .await
            .inspect_err(|error| self.give_up(error))
            .ok()
    }

    async fn run_script(
        &self,
        connection: &mut Connection,
        mode: &str,
        limits: &[SharedLimit],
    ) -> RedisResult<Replies> {
        let by_hash = self.invocation(connection, ["EVALSHA", &self.script_hash], mode, limits);
        match connection.query(&by_hash).await {
            // Loading it instead would need every server of a cluster to be up.
            Err(error) if error.kind() == ErrorKind::Server(ServerErrorKind::NoScript) => {
                let whole = self.invocation(connection, ["EVAL", SCRIPT], mode, limits);
                connection.query(&whole).await
            }
            replies => replies,
        }
    }

    fn invocation(
        &self,
        connection: &Connection,
        [name, script]: [&str; 2],
        mode: &str,
        limits: &[SharedLimit],
    ) -> Cmd {
        let mut command = redis::cmd(name);
        command.arg(script).arg(limits.len());
        for limit in limits {
            command.arg(self.key(connection, limit));
        }

        command.arg(mode).arg(SLICES);
        for limit in limits {
            command
                .arg(limit.calls)
                .arg(limit.period.as_millis() as u64)
                .arg(limit.cost);
        }
        command
    }

    /// Any two limits may meet in one request, so in a cluster the braces put them all in one slot.
    fn key(&self, connection: &Connection, limit: &SharedLimit) -> String {
        match connection {
            Connection::Single(..) => format!("keygate:{}:{}", self.installation, limit.name),
            Connection::Cluster(_) => format!("keygate:{{{}}}:{}", self.installation, limit.name),
        }
    }
}
