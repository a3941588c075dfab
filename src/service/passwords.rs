//! Hashing passwords, and checking them with a limit on attempts.

use std::net::IpAddr;
use std::time::Duration;

use argon2::Argon2;
use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};

use super::Service;
use crate::clock;
use crate::domain::error::Problems;
use crate::domain::secret::Digest;
use crate::domain::time::MINUTE;
use crate::domain::user::{MAX_PASSWORD_CHARS, User};
use crate::domain::{Error, Result, Secret};
use crate::store::Tx;

pub(super) const ATTEMPT_WINDOW: Duration = MINUTE.saturating_mul(15);
const ATTEMPTS_PER_ACCOUNT: i64 = 5;
const ATTEMPTS_PER_ADDRESS: i64 = 100;

pub const WRONG_PASSWORD: Error = Error::Unauthenticated("The email or the password is wrong.");

impl Service {
    pub(super) async fn hash_password(&self, password: Secret) -> Result<Secret> {
        let mut problems = Problems::default();
        problems.required("password", password.expose(), MAX_PASSWORD_CHARS);
        problems.finish()?;
        let hash = self
            .with_hasher(move |hasher| hasher.hash_password(password.expose().as_bytes()))
            .await?;
        Ok(Secret::new(hash.map_err(Error::internal)?.to_string()))
    }

    /// An attempt is counted before it is judged, so parallel guesses get no more than serial ones.
    pub(super) async fn check_password(
        &self,
        email: &str,
        address: Option<IpAddr>,
        user: Option<&User>,
        password: Secret,
    ) -> Result<()> {
        let counters = [("account", email), ("address", &network_of(address))]
            .map(|(kind, name)| self.store.keyed_digest(&[kind.as_bytes(), name.as_bytes()]));

        let count = |attempts| {
            self.store.write_unlogged(move |tx: &mut Tx| {
                let now = clock::now();
                let mut add = |counter: &Digest| {
                    tx.count_attempts(counter, attempts, now, now + ATTEMPT_WINDOW)
                };
                Ok(add(&counters[1])? <= ATTEMPTS_PER_ADDRESS
                    && add(&counters[0])? <= ATTEMPTS_PER_ACCOUNT)
            })
        };
        if !count(1).await? {
            return Err(Error::Throttled);
        }

        let hash = user.and_then(|user| user.password_hash.clone());
        let verify = move |hasher: Argon2<'_>| match hash
            .and_then(|hash| PasswordHash::new(hash.expose()).ok())
        {
            Some(hash) => hasher
                .verify_password(password.expose().as_bytes(), &hash)
                .is_ok(),
            None => hasher
                .hash_password(password.expose().as_bytes())
                .map(|_| false)
                .unwrap_or(false),
        };

        if self.with_hasher(verify).await? {
            count(-1).await.map(drop)
        } else {
            Err(WRONG_PASSWORD)
        }
    }

    async fn with_hasher<T: Send + 'static>(
        &self,
        work: impl FnOnce(Argon2<'_>) -> T + Send + 'static,
    ) -> Result<T> {
        let turn = self
            .hashing
            .clone()
            .acquire_owned()
            .await
            .map_err(Error::internal)?;
        let hashed = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            work(Argon2::default())
        });
        hashed.await.map_err(Error::internal)
    }
}

/// What attempts from this address are counted under. One holder usually has a whole IPv6 /64.
pub(super) fn network_of(address: Option<IpAddr>) -> String {
    let network = address.and_then(|address| {
        ipnet::IpNet::new(address, if address.is_ipv4() { 32 } else { 64 }).ok()
    });
    network
        .map(|network| network.trunc().to_string())
        .unwrap_or_default()
}
