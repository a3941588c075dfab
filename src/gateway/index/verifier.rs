//! Compares the index with the tables, a slice at a time and round and round.
//!
//! The change log tells of keygate's own writes. This finds any other, such as a row edited by hand.

use foldhash::HashMap;

use super::checksum::Checksummed;
use super::shared::{Index, IndexData};
use super::subscription::{SharedScopes, SubscriptionEntry};
use crate::domain::user::{User, UserState};
use crate::domain::{Identifier, Kind, Result, fold};
use crate::odata::Filter;
use crate::store::{BatchScan, Record, Tx};

const SUBSCRIPTIONS_PER_SLICE: usize = 2000;

/// How far the comparison has come in each table.
#[derive(Clone, Default)]
pub struct Verifier {
    last_ids: HashMap<Kind, String>,
    last_serial: i64,
}

impl Verifier {
    pub fn users_agree(&mut self, tx: &mut Tx, index: &Index) -> Result<bool> {
        let is_held = |user: &User, IndexData { catalogue, .. }: &IndexData| {
            let id = user.id.folded_id();
            let email = catalogue.emails.get(id.as_str());
            let is_blocked = catalogue.blocked_users.contains(id.as_str());

            let metadata = catalogue.user_metadata.get(id.as_str());

            let groups = catalogue.user_groups.get(id.as_str());

            email.is_some_and(|email| **email == user.email)
                && groups.map_or(&[][..], Vec::as_slice) == user.groups
                && is_blocked == (user.state == UserState::Blocked)
                && metadata.map_or(user.metadata.is_empty(), |metadata| {
                    **metadata == user.metadata
                })
        };

        let held = index.read().catalogue.emails.len();
        self.slice_agrees(tx, index, held, is_held)
    }

    pub fn subscriptions_agree(&mut self, tx: &mut Tx, index: &Index) -> Result<bool> {
        let slice = tx.indexed_subscriptions_after(self.last_serial, SUBSCRIPTIONS_PER_SLICE)?;
        let is_last_slice = slice.len() < SUBSCRIPTIONS_PER_SLICE;
        self.last_serial = slice
            .last()
            .filter(|_| !is_last_slice)
            .map_or(0, |entry| entry.serial);

        if is_last_slice && tx.count_subscription_rows()? != index.read().subscriptions.len() as i64
        {
            return Ok(false);
        }

        let contents = index.read();
        let mut scopes = SharedScopes::default();
        let mut stored = slice
            .into_iter()
            .map(|entry| SubscriptionEntry::new(entry, &mut scopes));
        Ok(stored.all(|entry| {
            contents.subscriptions.with_id(&fold(&entry.reference.id)) == Some(&entry)
        }))
    }

    pub fn checksums_agree<T: Checksummed>(&mut self, tx: &mut Tx, index: &Index) -> Result<bool> {
        let is_held = |entity: &T, contents: &IndexData| {
            let checksums = contents.catalogue.checksums.get(&T::KIND);
            checksums.and_then(|checksums| checksums.get(&entity.id().folded_id()))
                == Some(&entity.checksum())
        };

        let held = index
            .read()
            .catalogue
            .checksums
            .get(&T::KIND)
            .map_or(0, |checksums| checksums.len());
        self.slice_agrees(tx, index, held, is_held)
    }

    /// The rows show what the index lacks. At a table's end, its count shows what the index has too many of.
    fn slice_agrees<T: Record>(
        &mut self,
        tx: &mut Tx,
        index: &Index,
        held: usize,
        is_held: impl Fn(&T, &IndexData) -> bool,
    ) -> Result<bool> {
        let mut scan = BatchScan::<T>::after(self.last_ids.remove(&T::KIND).unwrap_or_default());
        let slice = scan.next_batch(tx)?.unwrap_or_default();

        if let Some(last_id) = scan.into_last_id() {
            self.last_ids.insert(T::KIND, last_id);
        } else if tx.count::<T>(&Filter::Constant(true))? != held as i64 {
            return Ok(false);
        }

        let contents = index.read();
        Ok(slice.iter().all(|stored| is_held(stored, &contents)))
    }
}
