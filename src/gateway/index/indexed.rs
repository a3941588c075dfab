//! What the index reads of each kind of entity.

use super::backends::{self, BackendEntry};
use super::checksum::Checksummed;
use super::subscription::{SharedScopes, SubscriptionEntry};
use crate::domain::api::Api;
use crate::domain::backend::Backend;
use crate::domain::certificate::Certificate;
use crate::domain::named_value::NamedValue;
use crate::domain::operation::Operation;
use crate::domain::policy::PolicyDocument;
use crate::domain::product::{Product, ProductApi};
use crate::domain::registry::for_each_entity;
use crate::domain::subscription::Subscription;
use crate::domain::token::Token;
use crate::domain::user::User;
use crate::domain::{Entity, Identifier, Kind, Result};
use crate::odata::Filter;
use crate::policy::{self, Policy};
use crate::store::Tx;
use foldhash::HashMap;

/// Every entity named in `changed` is taken out of the index; those that still exist go back in.
#[derive(Default)]
pub struct Update {
    pub changed: HashMap<Kind, Vec<String>>,
    pub apis: Vec<Api>,
    pub backends: Vec<(String, BackendEntry)>,
    pub products: Vec<Product>,
    pub users: Vec<User>,
    pub links: Vec<ProductApi>,
    pub operations: Vec<Operation>,
    pub policies: Vec<(String, Policy)>,
    pub subscriptions: Vec<SubscriptionEntry>,
    pub checksums: Vec<(Kind, String, u64)>,
}

#[derive(Clone, Copy)]
pub enum Extent {
    All,
    Changed,
}

impl Update {
    pub fn changed(&self, kind: Kind) -> &[String] {
        self.changed.get(&kind).map_or(&[], Vec::as_slice)
    }

    /// The changed ids of a kind whose ids have two parts, such as `product/api`.
    pub fn changed_pairs(&self, kind: Kind) -> impl Iterator<Item = (&str, &str)> {
        self.changed(kind)
            .iter()
            .filter_map(|id| id.split_once('/'))
    }

    /// Also notes their checksums, for the verifier.
    fn read_kind<T: Checksummed>(&mut self, tx: &mut Tx, extent: Extent) -> Result<Vec<T>> {
        let stored = match extent {
            Extent::All => tx.all::<T>(&Filter::Constant(true))?,
            Extent::Changed => tx.find_many::<T>(self.changed(T::KIND))?,
        };

        for entity in &stored {
            self.checksums
                .push((T::KIND, entity.id().folded_id(), entity.checksum()));
        }
        Ok(stored.into_iter().map(|stored| stored.entity).collect())
    }
}

/// A kind that the index holds must also be compared with its table, in `verifier.rs`.
trait Indexed {
    fn read(update: &mut Update, tx: &mut Tx, extent: Extent) -> Result<()>;
}

pub fn read_all_kinds(update: &mut Update, tx: &mut Tx, extent: Extent) -> Result<()> {
    fn read<T: Indexed>(update: &mut Update, tx: &mut Tx, extent: Extent) -> Result<()> {
        T::read(update, tx, extent)
    }

    for_each_entity!(read(update, tx, extent)?);
    Ok(())
}

impl Indexed for Api {
    fn read(update: &mut Update, tx: &mut Tx, extent: Extent) -> Result<()> {
        update.apis = update.read_kind(tx, extent)?;
        Ok(())
    }
}

impl Indexed for Operation {
    fn read(update: &mut Update, tx: &mut Tx, extent: Extent) -> Result<()> {
        update.operations = update.read_kind(tx, extent)?;
        Ok(())
    }
}

impl Indexed for Product {
    fn read(update: &mut Update, tx: &mut Tx, extent: Extent) -> Result<()> {
        update.products = update.read_kind(tx, extent)?;
        Ok(())
    }
}

impl Indexed for ProductApi {
    fn read(update: &mut Update, tx: &mut Tx, extent: Extent) -> Result<()> {
        update.links = update.read_kind(tx, extent)?;
        Ok(())
    }
}

/// Named values are in the index only as parts of policies and backends, and as their checksums.
impl Indexed for NamedValue {
    fn read(update: &mut Update, tx: &mut Tx, extent: Extent) -> Result<()> {
        update.read_kind::<Self>(tx, extent)?;
        Ok(())
    }
}

/// Certificates are in the index only as parts of backends, and as their checksums.
impl Indexed for Certificate {
    fn read(update: &mut Update, tx: &mut Tx, extent: Extent) -> Result<()> {
        update.read_kind::<Self>(tx, extent)?;
        Ok(())
    }
}

impl Indexed for Backend {
    fn read(update: &mut Update, tx: &mut Tx, extent: Extent) -> Result<()> {
        let stored = update.read_kind(tx, extent)?;
        update.backends = backends::prepare(tx, stored)?;
        Ok(())
    }
}

impl Indexed for PolicyDocument {
    fn read(update: &mut Update, tx: &mut Tx, extent: Extent) -> Result<()> {
        let documents = update.read_kind(tx, extent)?;
        update.policies = compile(tx, documents)?;
        Ok(())
    }
}

/// Users are too many to hold twice, so a full load streams them and only changed ones come this way.
impl Indexed for User {
    fn read(update: &mut Update, tx: &mut Tx, _: Extent) -> Result<()> {
        for user in tx.find_many::<Self>(update.changed(Kind::User))? {
            update.users.push(user.entity);
        }
        Ok(())
    }
}

/// As with users, only changed ones come this way.
impl Indexed for Subscription {
    fn read(update: &mut Update, tx: &mut Tx, _: Extent) -> Result<()> {
        let mut subscriptions = Vec::new();
        let mut scopes = SharedScopes::default();

        tx.indexed_subscriptions(update.changed(Kind::Subscription), |stored| {
            subscriptions.push(SubscriptionEntry::new(stored, &mut scopes));
        })?;
        update.subscriptions = subscriptions;
        Ok(())
    }
}

/// Tokens are for management, which reads them from the database.
impl Indexed for Token {
    fn read(_: &mut Update, _: &mut Tx, _: Extent) -> Result<()> {
        Ok(())
    }
}

fn compile(tx: &mut Tx, documents: Vec<PolicyDocument>) -> Result<Vec<(String, Policy)>> {
    if documents.is_empty() {
        return Ok(Vec::new());
    }
    let named_values = tx.named_values()?;

    let mut policies = Vec::new();
    for document in documents {
        let policy = policy::compile(&document, &named_values).unwrap_or_else(|error| {
            tracing::error!(policy = document.path(), %error, "cannot compile a stored policy; calls under it are refused");
            Policy::unreadable()
        });
        policies.push((document.owner.folded_id(), policy));
    }
    Ok(policies)
}
