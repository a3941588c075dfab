//! Rate-limit windows in Redis, so that all nodes count together.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::RwLock;
use redis::aio::MultiplexedConnection;
use redis::{AsyncConnectionConfig, Client, Script};

use super::sliding::SLICES;
use super::{Claim, Standing};
use crate::domain::secret::{Digest, hex};
use crate::domain::{Error, Result, Secret};

/// The longest that a call waits for Redis before its node counts alone.
const REPLY_TIMEOUT: Duration = Duration::from_millis(500);
const RECONNECT: Duration = Duration::from_millis(500);

pub struct SharedWindows {
    client: Client,
    connection: RwLock<Option<MultiplexedConnection>>,
    script: Script,
    /// Differs between installations, which may then share one Redis.
    prefix: String,
}

impl SharedWindows {
    /// Succeeds with Redis away too, and keeps trying.
    pub async fn start(url: &Secret, installation: &Digest) -> Result<Arc<Self>> {
        let client = Client::open(url.expose())
            .map_err(|_| Error::rejected("the Redis URL must be redis://... or rediss://..."))?;
        let prefix = format!("keygate:{}:", hex(&installation.0[..6]));
        let shared = Arc::new(Self {
            client,
            connection: RwLock::new(None),
            script: Script::new(include_str!("shared.lua")),
            prefix,
        });
        if let Err(error) = shared.connect().await {
            tracing::warn!(%error, "cannot reach Redis; rate limits are counted per node until it answers");
        }
        tokio::spawn(shared.clone().stay_connected());
        Ok(shared)
    }

    pub fn is_up(&self) -> bool {
        self.connection.read().is_some()
    }

    async fn connect(&self) -> redis::RedisResult<()> {
        let config = AsyncConnectionConfig::new()
            .set_connection_timeout(Some(Duration::from_secs(2)))
            .set_response_timeout(Some(REPLY_TIMEOUT));
        let mut connection = self.client.get_multiplexed_async_connection_with_config(&config).await?;
        self.script.load_async(&mut connection).await?;
        *self.connection.write() = Some(connection);
        tracing::info!("rate limits are shared through Redis");
        Ok(())
    }

    async fn stay_connected(self: Arc<Self>) {
        loop {
            tokio::time::sleep(RECONNECT).await;
            let connection = self.connection.read().clone();
            match connection {
                Some(mut connection) => {
                    self.checked(redis::cmd("PING").exec_async(&mut connection).await).unwrap_or_default()
                }
                None => drop(self.connect().await),
            }
        }
    }

    fn checked<T>(&self, reply: redis::RedisResult<T>) -> Option<T> {
        if let Err(error) = &reply
            && self.connection.write().take().is_some()
        {
            tracing::warn!(%error, "lost Redis; rate limits are counted per node until it answers");
        }
        reply.ok()
    }

    /// A standing for each claim, of which only the rate limits' mean anything. `None` with Redis away.
    pub async fn take(&self, claims: &[Claim<'_>], counts: bool) -> Option<Vec<Standing>> {
        let mut replies = self.run(if counts { "take" } else { "look" }, claims).await?.into_iter();
        let standing = |claim: &Claim<'_>| {
            let (calls, is_spent, milliseconds) =
                if claim.is_rate() { replies.next()? } else { Default::default() };
            Some(Standing { calls, bytes: 0, is_spent, renews_in: Some(Duration::from_millis(milliseconds)) })
        };
        claims.iter().map(standing).collect()
    }

    pub async fn give_back(&self, claims: &[Claim<'_>]) {
        self.run("undo", claims).await;
    }

    async fn run(&self, mode: &str, claims: &[Claim<'_>]) -> Option<Vec<(i64, bool, u64)>> {
        let mut connection = self.connection.read().clone()?;
        let mut invocation = self.script.arg(mode);
        invocation.arg(SLICES);
        for claim in claims.iter().filter(|claim| claim.is_rate()) {
            invocation.key(format!("{}{}", self.prefix, hex(&claim.counter.0)));
            invocation.arg(claim.limit.calls.unwrap_or(0)).arg(claim.limit.period.as_millis() as u64);
        }
        self.checked(invocation.invoke_async(&mut connection).await)
    }
}
