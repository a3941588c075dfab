//! Finding the Redis that takes writes: a single server, a cluster, or a master that sentinels name.

use std::time::Duration;

use redis::aio::MultiplexedConnection;
use redis::cluster::ClusterClient;
use redis::cluster_async::ClusterConnection;
use redis::sentinel::{Sentinel, SentinelNodeConnectionInfo};
use redis::{
    AsyncConnectionConfig, Client, Cmd, ConnectionAddr, ConnectionInfo, ErrorKind, FromRedisValue,
    IntoConnectionInfo, RedisConnectionInfo, RedisResult, TlsMode,
};

use crate::domain::{Error, Result, Secret};

/// The longest that a request waits for Redis.
pub const REPLY_TIMEOUT: Duration = Duration::from_millis(500);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
const SENTINEL_PORT: u16 = 26379;

const FORMS: &str = "the Redis URL must be redis://HOST, redis://HOST,HOST for a cluster, or \
    redis+sentinel://HOST,HOST/MASTER, with rediss for TLS";

#[derive(Clone)]
pub enum RedisUrl {
    /// One server, or some of a cluster's.
    Servers(Vec<ConnectionInfo>),
    Sentinels {
        sentinels: Vec<ConnectionInfo>,
        master_name: String,
        master: SentinelNodeConnectionInfo,
    },
}

#[derive(Clone)]
pub enum Connection {
    Single(MultiplexedConnection, ConnectionAddr),
    Cluster(ClusterConnection),
}

impl RedisUrl {
    pub fn parse(url: &Secret) -> Result<Self> {
        Self::read(url.expose()).ok_or_else(|| Error::rejected(FORMS))
    }

    fn read(url: &str) -> Option<Self> {
        let Some((scheme, rest)) = url.split_once("://") else {
            return Some(Self::Servers(vec![url.into_connection_info().ok()?]));
        };
        let (authority, tail) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
        let (credentials, hosts) = authority.split_at(authority.rfind('@').map_or(0, |at| at + 1));

        let Some(scheme) = scheme.strip_suffix("+sentinel") else {
            let server = |host| {
                format!("{scheme}://{credentials}{host}{tail}")
                    .into_connection_info()
                    .ok()
            };
            return hosts
                .split(',')
                .map(server)
                .collect::<Option<_>>()
                .map(Self::Servers);
        };

        let (path, query) = tail.split_once('?').unwrap_or((tail, ""));
        let path = path.strip_prefix('/').filter(|path| !path.is_empty())?;
        let (master_name, database) = path.split_once('/').unwrap_or((path, ""));

        // The URL's own credentials and database are the master's, whose host is not known yet.
        let master_info = format!("{scheme}://{credentials}master/{database}")
            .into_connection_info()
            .ok()?;
        let mut master = SentinelNodeConnectionInfo::default()
            .set_redis_connection_info(master_info.redis_settings().clone());
        if scheme == "rediss" {
            master = master.set_tls_mode(TlsMode::Secure);
        }

        let sign_in = sentinel_credentials(query)?;
        let sentinel = |host: &str| {
            let mut url = url::Url::parse(&format!("{scheme}://{host}")).ok()?;
            url.set_port(url.port().or(Some(SENTINEL_PORT))).ok()?;
            Some(
                url.into_connection_info()
                    .ok()?
                    .set_redis_settings(sign_in.clone()),
            )
        };
        let sentinels = hosts.split(',').map(sentinel).collect::<Option<_>>()?;

        Some(Self::Sentinels {
            sentinels,
            master_name: master_name.into(),
            master,
        })
    }

    /// The longest that [`Self::connect`] should take.
    pub fn connect_time(&self) -> Duration {
        let (Self::Servers(hosts)
        | Self::Sentinels {
            sentinels: hosts, ..
        }) = self;
        (CONNECT_TIMEOUT + REPLY_TIMEOUT) * (hosts.len() as u32 + 1)
    }

    /// The master that the sentinels name now, if there are sentinels.
    pub async fn named_master(&self) -> RedisResult<Option<Client>> {
        let Self::Sentinels {
            sentinels,
            master_name,
            master,
        } = self
        else {
            return Ok(None);
        };
        Sentinel::build(sentinels.clone())?
            .async_master_for(master_name, Some(master))
            .await
            .map(Some)
    }

    pub async fn connect(&self) -> RedisResult<Connection> {
        let servers = match (self, self.named_master().await?) {
            (_, Some(master)) => return connect_single(&master).await,
            (
                Self::Servers(servers)
                | Self::Sentinels {
                    sentinels: servers, ..
                },
                None,
            ) => servers,
        };

        // Each node could pick another of several plain servers, so several must be a cluster.
        if let [server] = servers.as_slice() {
            let mut single = connect_single(&Client::open(server.clone())?).await?;
            if single
                .query::<redis::Value>(redis::cmd("CLUSTER").arg("SLOTS"))
                .await
                .is_err()
            {
                return Ok(single);
            }
        }

        let cluster = ClusterClient::builder(servers.clone())
            .connection_timeout(CONNECT_TIMEOUT)
            .response_timeout(REPLY_TIMEOUT)
            .min_retry_wait(10)
            .max_retry_wait(100);
        cluster
            .build()?
            .get_async_connection()
            .await
            .map(Connection::Cluster)
    }
}

fn sentinel_credentials(query: &str) -> Option<RedisConnectionInfo> {
    let mut credentials = RedisConnectionInfo::default();
    for (name, value) in form_urlencoded::parse(query.as_bytes()) {
        credentials = match &*name {
            "sentinel_username" => credentials.set_username(value),
            "sentinel_password" => credentials.set_password(value),
            _ => return None,
        };
    }
    Some(credentials)
}

async fn connect_single(client: &Client) -> RedisResult<Connection> {
    let config = AsyncConnectionConfig::new()
        .set_connection_timeout(Some(CONNECT_TIMEOUT))
        .set_response_timeout(Some(REPLY_TIMEOUT));

    let connection = client
        .get_multiplexed_async_connection_with_config(&config)
        .await?;
    Ok(Connection::Single(
        connection,
        client.get_connection_info().addr().clone(),
    ))
}

impl Connection {
    pub async fn query<T: FromRedisValue>(&mut self, command: &Cmd) -> RedisResult<T> {
        match self {
            Self::Single(connection, _) => command.query_async(connection).await,
            // A cluster's own timeout is for each of its tries.
            Self::Cluster(connection) => {
                within(REPLY_TIMEOUT, command.query_async(connection)).await
            }
        }
    }
}

pub async fn within<T>(
    limit: Duration,
    work: impl Future<Output = RedisResult<T>>,
) -> RedisResult<T> {
    let outcome = tokio::time::timeout(limit, work).await;
    outcome.unwrap_or_else(|_| Err((ErrorKind::Io, "it did not answer in time").into()))
}
