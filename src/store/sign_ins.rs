//! The portal's sign-ins and one-time links, and its count of attempts.

use diesel::prelude::*;

use super::Tx;
use super::connection::on_either;
use super::record::parsed;
use super::schema::{sign_in_attempts as a, sign_ins as s};
use crate::domain::secret::Digest;
use crate::domain::{Id, Identifier, Result, Role, Timestamp, vocabulary};

/// Whom a sign-in stands for.
#[derive(Clone)]
pub enum Principal {
    User(Id),
    /// A token is named by its digest, so that the sign-in ends with that very token.
    Token(Digest),
    /// The identity provider has vouched for this person's name and role.
    Staff(String, Role),
}

vocabulary! {
    pub enum SignInMethod {
        /// A link that has not been opened yet.
        UnusedLink = "unused link",
        Link = "link",
        Credentials = "credentials",
    }
}

pub struct SignIn {
    pub principal: Principal,
    pub method: SignInMethod,
    pub expires: Timestamp,
}

#[derive(Queryable, Selectable)]
#[diesel(table_name = s)]
struct SignInRow {
    user_pk: Option<String>,
    token_digest: Option<Vec<u8>>,
    staff_name: Option<String>,
    staff_role: Option<String>,
    proof: String,
    expires_at: i64,
}

impl Tx {
    pub fn add_sign_in(&mut self, secret: &Digest, sign_in: &SignIn) -> Result<()> {
        let (user, token) = match &sign_in.principal {
            Principal::User(id) => (Some(id.folded_id()), None),
            Principal::Token(digest) => (None, Some(self.vault().blind(digest))),
            Principal::Staff(..) => (None, None),
        };
        let (staff_name, staff_role) = match &sign_in.principal {
            Principal::Staff(name, role) => (Some(name), Some(role.as_str())),
            _ => (None, None),
        };
        let row = (
            s::digest.eq(self.vault().blind(secret)),
            s::user_pk.eq(user),
            s::token_digest.eq(token),
            s::staff_name.eq(staff_name),
            s::staff_role.eq(staff_role),
            s::proof.eq(sign_in.method.as_str()),
            s::expires_at.eq(sign_in.expires.micros()),
        );

        diesel::insert_into(s::table)
            .values(row)
            .execute(self.db())?;
        Ok(())
    }

    pub fn sign_in(&mut self, secret: &Digest, now: Timestamp) -> Result<Option<SignIn>> {
        let current = s::table
            .find(self.vault().blind(secret))
            .filter(s::expires_at.gt(now.micros()));
        let Some(row) = current
            .select(SignInRow::as_select())
            .first(self.db())
            .optional()?
        else {
            return Ok(None);
        };

        let principal = match (row.token_digest, row.staff_name.zip(row.staff_role)) {
            (Some(token), _) => Principal::Token(self.vault().unblind(&token)?),
            (None, Some((name, role))) => Principal::Staff(name, parsed(&role)?),
            (None, None) => Principal::User(Id::unchecked(row.user_pk.unwrap_or_default())),
        };
        Ok(row.proof.parse().ok().map(|method| SignIn {
            principal,
            method,
            expires: Timestamp::from_micros(row.expires_at),
        }))
    }

    /// Returns whether it was there. Of two requests that open one link, only one gets true.
    pub fn remove_sign_in(&mut self, secret: &Digest) -> Result<bool> {
        Ok(diesel::delete(s::table.find(self.vault().blind(secret))).execute(self.db())? == 1)
    }

    pub fn remove_sign_ins_of(&mut self, user: &Id) -> Result<()> {
        diesel::delete(s::table.filter(s::user_pk.eq(user.folded_id()))).execute(self.db())?;
        Ok(())
    }

    /// Adds `attempts` to a count, which starts again from nothing after its end. Returns the count.
    pub fn count_attempts(
        &mut self,
        counter: &Digest,
        attempts: i64,
        now: Timestamp,
        end: Timestamp,
    ) -> Result<i64> {
        diesel::delete(
            a::table
                .find(counter.0.to_vec())
                .filter(a::ends_at.le(now.micros())),
        )
        .execute(self.db())?;

        let first = (
            a::counter.eq(counter.0.to_vec()),
            a::attempts.eq(attempts),
            a::ends_at.eq(end.micros()),
        );
        let upsert = diesel::insert_into(a::table)
            .values(first)
            .on_conflict(a::counter)
            .do_update()
            .set(a::attempts.eq(a::attempts + attempts))
            .returning(a::attempts);
        Ok(on_either!(self.db(), |db| upsert.get_result(db))?)
    }

    pub fn prune_sign_ins(&mut self, now: Timestamp) -> Result<()> {
        diesel::delete(s::table.filter(s::expires_at.le(now.micros()))).execute(self.db())?;
        diesel::delete(a::table.filter(a::ends_at.le(now.micros()))).execute(self.db())?;
        Ok(())
    }
}
