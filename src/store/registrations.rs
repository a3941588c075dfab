//! Sign-ups and invitations that wait for their link to be used.

use diesel::prelude::*;

use super::Tx;
use super::record::{from_json, to_json};
use super::schema::registrations as r;
use crate::domain::sign_up::Registration;
use crate::domain::{Result, Secret, Timestamp, fold};

impl Tx {
    fn link_hash(&self, link: &Secret) -> Vec<u8> {
        self.vault()
            .keyed_digest(&[b"registration", link.expose().as_bytes()])
            .0
            .to_vec()
    }

    pub fn add_registration(
        &mut self,
        link: &Secret,
        registration: &Registration,
        expires: Timestamp,
    ) -> Result<()> {
        let row = (
            r::link_hash.eq(self.link_hash(link)),
            r::email_folded.eq(fold(&registration.email)),
            r::content.eq(to_json(registration)?),
            r::expires_at.eq(expires.micros()),
        );
        diesel::insert_into(r::table)
            .values(row)
            .execute(self.db())?;
        Ok(())
    }

    pub fn registration(&mut self, link: &Secret, now: Timestamp) -> Result<Option<Registration>> {
        let current = r::table
            .find(self.link_hash(link))
            .filter(r::expires_at.gt(now.micros()));
        let content: Option<String> = current.select(r::content).first(self.db()).optional()?;

        content.as_deref().map(from_json).transpose()
    }

    /// Removes all of an address's, and returns those that had not expired.
    pub fn take_registrations(&mut self, email: &str, now: Timestamp) -> Result<Vec<Registration>> {
        let its_own = r::table.filter(r::email_folded.eq(fold(email)));
        let current = its_own.clone().filter(r::expires_at.gt(now.micros()));
        let contents: Vec<String> = current.select(r::content).load(self.db())?;

        diesel::delete(its_own).execute(self.db())?;
        contents.iter().map(|content| from_json(content)).collect()
    }

    pub fn prune_registrations(&mut self, now: Timestamp) -> Result<()> {
        diesel::delete(r::table.filter(r::expires_at.le(now.micros()))).execute(self.db())?;
        Ok(())
    }
}
