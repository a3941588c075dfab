//! The queue of mail. It is encrypted, since some mails hold a link that signs someone in.

use diesel::prelude::*;

use super::Tx;
use super::record::{from_json, to_json};
use super::schema::mails as m;
use crate::domain::mail::Mail;
use crate::domain::{Id, Result, Timestamp};

pub struct QueuedMail {
    pub id: String,
    pub queued: Timestamp,
    pub mail: Mail,
}

impl Tx {
    pub fn queue_mail(&mut self, mail: &Mail, now: Timestamp) -> Result<()> {
        let id = Id::generate().to_string();
        let sealed = self.vault().seal(&id, &to_json(mail)?)?;

        let row = (
            m::pk.eq(id),
            m::queued_at.eq(now.micros()),
            m::next_at.eq(now.micros()),
            m::message_sealed.eq(sealed),
        );
        diesel::insert_into(m::table)
            .values(row)
            .execute(self.db())?;
        Ok(())
    }

    pub fn has_due_mail(&mut self, now: Timestamp) -> Result<bool> {
        let due = m::table.filter(m::next_at.le(now.micros())).select(m::pk);
        Ok(due.first::<String>(self.db()).optional()?.is_some())
    }

    /// Takes the mail that has been due longest, and keeps other nodes off it until `lease_ends`.
    pub fn claim_mail(
        &mut self,
        now: Timestamp,
        lease_ends: Timestamp,
    ) -> Result<Option<QueuedMail>> {
        let due = m::table.filter(m::next_at.le(now.micros()));
        let first = due
            .order(m::next_at)
            .select((m::pk, m::queued_at, m::message_sealed));
        let Some((id, queued, sealed)) = first
            .first::<(String, i64, Vec<u8>)>(self.db())
            .optional()?
        else {
            return Ok(None);
        };

        let lease =
            diesel::update(due.filter(m::pk.eq(&id))).set(m::next_at.eq(lease_ends.micros()));
        if lease.execute(self.db())? == 0 {
            return Ok(None);
        }

        let mail = from_json(self.vault().unseal(&id, &sealed)?.expose())?;
        Ok(Some(QueuedMail {
            id,
            queued: Timestamp::from_micros(queued),
            mail,
        }))
    }

    pub fn postpone_mail(&mut self, id: &str, until: Timestamp) -> Result<()> {
        diesel::update(m::table.find(id))
            .set(m::next_at.eq(until.micros()))
            .execute(self.db())?;
        Ok(())
    }

    pub fn remove_mail(&mut self, id: &str) -> Result<()> {
        diesel::delete(m::table.find(id)).execute(self.db())?;
        Ok(())
    }
}
