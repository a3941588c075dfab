//! From credentials to an actor.

use super::{Service, signature};
use crate::clock;
use crate::domain::token::Token;
use crate::domain::user::{User, UserState};
use crate::domain::{Actor, Error, Result, Secret};
use crate::store::Tx;

const MISSING: Error =
    Error::Unauthenticated("Send 'Authorization: Bearer <token>' or a SharedAccessSignature.");
const INVALID: Error = Error::Unauthenticated("The token is unknown, expired or revoked.");

impl Service {
    /// Takes the value of an `Authorization` header.
    pub async fn authenticate(&self, authorization: Option<&str>) -> Result<Actor> {
        let (scheme, credentials) =
            authorization.and_then(|value| value.trim().split_once(' ')).ok_or(MISSING)?;
        if scheme.eq_ignore_ascii_case("Bearer") {
            self.token_holder(Secret::new(credentials.trim())).await
        } else if scheme.eq_ignore_ascii_case("SharedAccessSignature") {
            let is_valid = signature::is_valid(credentials.trim(), &self.admin_token, clock::now());
            is_valid
                .then(Actor::admin)
                .ok_or(Error::Unauthenticated("The signature is wrong or has expired."))
        } else {
            Err(MISSING)
        }
    }

    /// Named tokens are read from the database each time, so a revocation holds at once on every node.
    pub(super) async fn token_holder(&self, token: Secret) -> Result<Actor> {
        if token == *self.admin_token {
            return Ok(Actor::admin());
        }
        self.store
            .read(move |tx: &mut Tx| {
                let found = tx.token_with(&token.digest())?.ok_or(INVALID)?;
                actor_of(tx, &found)
            })
            .await
    }
}

pub(super) fn actor_of(tx: &mut Tx, token: &Token) -> Result<Actor> {
    if token.expiration_date.is_some_and(|end| end <= clock::now()) {
        return Err(INVALID);
    }
    if let Some(user) = &token.user
        && tx.find::<User>(user)?.is_none_or(|user| user.state == UserState::Blocked)
    {
        return Err(Error::Unauthenticated("The token's user is blocked."));
    }
    Ok(token.actor())
}
