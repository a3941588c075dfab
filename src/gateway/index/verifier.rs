//! Compares the index with the tables, a slice at a time and round and round.
//!
//! The change log tells of keygate's own writes. This finds any other, such as a row edited by hand.

use super::checksum::Checksummed;
use super::shared::{Index, IndexData};
use super::subscription::{SharedScopes, SubscriptionEntry};
use crate::domain::api::Api;
use crate::domain::backend::Backend;
use crate::domain::certificate::Certificate;
use crate::domain::named_value::NamedValue;
use crate::domain::operation::Operation;
use crate::domain::policy::PolicyDocument;
use crate::domain::product::{Product, ProductApi};
use crate::domain::user::{User, UserState};
use crate::domain::{Identifier, Kind, Result, fold};
use crate::odata::Filter;
use crate::store::{BatchScan, Record, Tx};

const SUBSCRIPTIONS_PER_SLICE: usize = 2000;

/// How far the comparison has come in each table.
#[derive(Clone, Default)]
pub struct Verifier {
    apis: BatchScan<Api>,
    backends: BatchScan<Backend>,
    certificates: BatchScan<Certificate>,
    products: BatchScan<Product>,
    links: BatchScan<ProductApi>,
    operations: BatchScan<Operation>,
    named_values: BatchScan<NamedValue>,
    policies: BatchScan<PolicyDocument>,
    users: BatchScan<User>,
    last_serial: i64,
}

impl Verifier {
    /// The index must have every change in the transaction's snapshot, and no later one.
    pub fn find_difference(&mut self, tx: &mut Tx, index: &Index) -> Result<Option<Kind>> {
        let agreements = [
            (Kind::Api, checksums_agree(&mut self.apis, tx, index)?),
            (
                Kind::Product,
                checksums_agree(&mut self.products, tx, index)?,
            ),
            (
                Kind::ProductApi,
                checksums_agree(&mut self.links, tx, index)?,
            ),
            (
                Kind::Operation,
                checksums_agree(&mut self.operations, tx, index)?,
            ),
            (
                Kind::NamedValue,
                checksums_agree(&mut self.named_values, tx, index)?,
            ),
            (
                Kind::Policy,
                checksums_agree(&mut self.policies, tx, index)?,
            ),
            (
                Kind::Backend,
                checksums_agree(&mut self.backends, tx, index)?,
            ),
            (
                Kind::Certificate,
                checksums_agree(&mut self.certificates, tx, index)?,
            ),
            (Kind::User, self.users_agree(tx, index)?),
            (Kind::Subscription, self.subscriptions_agree(tx, index)?),
        ];

        let difference = agreements.into_iter().find(|(_, agrees)| !agrees);
        Ok(difference.map(|(kind, _)| kind))
    }

    fn users_agree(&mut self, tx: &mut Tx, index: &Index) -> Result<bool> {
        let is_held = |user: &User, IndexData { catalogue, .. }: &IndexData| {
            let id = user.id.folded_id();
            let email = catalogue.emails.get(id.as_str());
            let is_blocked = catalogue.blocked_users.contains(id.as_str());

            email.is_some_and(|email| **email == user.email)
                && is_blocked == (user.state == UserState::Blocked)
        };

        let held = index.read().catalogue.emails.len();
        slice_agrees(&mut self.users, tx, index, held, is_held)
    }

    fn subscriptions_agree(&mut self, tx: &mut Tx, index: &Index) -> Result<bool> {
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
}

fn checksums_agree<T: Checksummed>(
    scan: &mut BatchScan<T>,
    tx: &mut Tx,
    index: &Index,
) -> Result<bool> {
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
    slice_agrees(scan, tx, index, held, is_held)
}

/// The rows show what the index lacks. At a table's end, its count shows what the index has too many of.
fn slice_agrees<T: Record>(
    scan: &mut BatchScan<T>,
    tx: &mut Tx,
    index: &Index,
    held: usize,
    is_held: impl Fn(&T, &IndexData) -> bool,
) -> Result<bool> {
    let slice = scan.next_batch(tx)?.unwrap_or_default();
    if scan.is_over() {
        *scan = BatchScan::default();
        if tx.count::<T>(&Filter::Constant(true))? != held as i64 {
            return Ok(false);
        }
    }

    let contents = index.read();
    Ok(slice.iter().all(|stored| is_held(stored, &contents)))
}
