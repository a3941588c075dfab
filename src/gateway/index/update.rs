//! Reading entities for the index, and putting them into it.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::mpsc::sync_channel;

use foldhash::{HashMap, HashSet};

use super::keys::SubscriptionIndex;
use super::verifier::Checksummed;
use super::{
    Catalogue, Index, IndexData, OperationEntry, ProductEntry, SharedScopes, SubscriptionEntry,
};
use crate::domain::api::Api;
use crate::domain::named_value::NamedValue;
use crate::domain::operation::Operation;
use crate::domain::policy::PolicyDocument;
use crate::domain::product::{Product, ProductApi};
use crate::domain::subscription::Subscription;
use crate::domain::user::User;
use crate::domain::{Entity, Error, Identifier, Kind, Result, Stored, fold};
use crate::odata::Filter;
use crate::policy::{self, Policy};
use crate::store::{IndexedSubscription, Tx};

/// How many new subscriptions go in before waiting requests get a turn.
const INSERTS_PER_LOCK: usize = 1000;

pub fn load(tx: &mut Tx) -> Result<IndexData> {
    let subscriptions =
        usize::try_from(tx.count::<Subscription>(&Filter::Constant(true))?).unwrap_or_default();
    let mut contents = IndexData {
        keys: SubscriptionIndex::with_capacity(subscriptions),
        catalogue: Catalogue::default(),
    };

    let mut update = Update::default();
    update.read_catalogue(tx, Extent::All)?;
    update.apply_to_catalogue(&mut contents.catalogue);

    tx.each(&Filter::Constant(true), |_, user: Stored<User>| {
        contents.catalogue.put_user(user.entity);
        Ok(())
    })?;
    load_keys(tx, &mut contents.keys).map(|()| contents)
}

/// One batch goes into the tables while the database is reading the next.
fn load_keys(tx: &mut Tx, keys: &mut SubscriptionIndex) -> Result<()> {
    let (batches, arrivals) = sync_channel::<Vec<IndexedSubscription>>(1);
    std::thread::scope(|scope| {
        let insert = || {
            let mut scopes = SharedScopes::default();
            for entry in arrivals.into_iter().flatten() {
                keys.insert(SubscriptionEntry::new(entry, &mut scopes));
            }
        };
        std::thread::Builder::new()
            .spawn_scoped(scope, insert)
            .map_err(Error::internal)?;

        tx.all_indexed_subscriptions(move |batch| drop(batches.send(batch)))
    })
}

fn compile(tx: &mut Tx, documents: Vec<PolicyDocument>) -> Result<Vec<(String, Policy)>> {
    let named_values = if documents.is_empty() {
        Default::default()
    } else {
        tx.named_values()?
    };
    let compiled = documents.iter().map(|document| {
        let policy = policy::compile(document, &named_values).unwrap_or_else(|error| {
            tracing::error!(policy = document.path(), %error, "cannot compile a stored policy; calls under it are refused");
            Policy::unreadable()
        });
        (document.owner.folded_id(), policy)
    });
    Ok(compiled.collect())
}

/// Every entity named in `changed` is taken out of the index; those that still exist go back in.
#[derive(Default)]
pub struct Update {
    changed: HashMap<Kind, Vec<String>>,
    apis: Vec<Api>,
    products: Vec<Product>,
    users: Vec<User>,
    links: Vec<ProductApi>,
    operations: Vec<Operation>,
    policies: Vec<(String, Policy)>,
    subscriptions_read: Vec<SubscriptionEntry>,
    checksums: Vec<(Kind, String, u64)>,
}

#[derive(Clone, Copy)]
enum Extent {
    All,
    Changed,
}

impl Update {
    pub fn read(tx: &mut Tx, changes: Vec<(Kind, String)>, index: &Index) -> Result<Self> {
        let mut update = Self::default();
        let mut distinct = HashMap::<Kind, BTreeSet<String>>::default();
        for (kind, key) in changes {
            distinct.entry(kind).or_default().insert(key);
        }
        if distinct.contains_key(&Kind::NamedValue) {
            let contents = index.read();
            let affected = contents
                .catalogue
                .policies
                .iter()
                .filter(|(_, policy)| policy.uses_named_values);
            distinct
                .entry(Kind::Policy)
                .or_default()
                .extend(affected.map(|(key, _)| key.clone()));
        }
        update.changed = distinct
            .into_iter()
            .map(|(kind, keys)| (kind, keys.into_iter().collect()))
            .collect();

        update.read_catalogue(tx, Extent::Changed)?;
        update.users = tx
            .find_many(update.changed(Kind::User))?
            .into_iter()
            .map(|user| user.entity)
            .collect();
        let (mut subscriptions_read, mut scopes) = (Vec::new(), SharedScopes::default());
        tx.indexed_subscriptions(update.changed(Kind::Subscription), |entry| {
            subscriptions_read.push(SubscriptionEntry::new(entry, &mut scopes))
        })?;
        Ok(Self {
            subscriptions_read,
            ..update
        })
    }

    fn changed(&self, kind: Kind) -> &[String] {
        self.changed.get(&kind).map_or(&[], Vec::as_slice)
    }

    fn read_catalogue(&mut self, tx: &mut Tx, extent: Extent) -> Result<()> {
        self.apis = self.read_kind(tx, extent)?;
        self.products = self.read_kind(tx, extent)?;
        self.links = self.read_kind(tx, extent)?;
        self.operations = self.read_kind(tx, extent)?;
        // Named values are in the index only as parts of policies, and as their checksums.
        self.read_kind::<NamedValue>(tx, extent)?;

        let documents = self.read_kind(tx, extent)?;
        self.policies = compile(tx, documents)?;
        Ok(())
    }

    fn read_kind<T: Checksummed>(&mut self, tx: &mut Tx, extent: Extent) -> Result<Vec<T>> {
        let stored = match extent {
            Extent::All => tx.all::<T>(&Filter::Constant(true))?,
            Extent::Changed => tx.find_many::<T>(self.changed(T::KIND))?,
        };

        self.checksums.extend(
            stored
                .iter()
                .map(|entity| (T::KIND, entity.id().folded_id(), entity.checksum())),
        );
        Ok(stored.into_iter().map(|stored| stored.entity).collect())
    }

    pub fn apply(mut self, index: &Index) {
        let contents = index.read();
        let subscriptions = self.changed.remove(&Kind::Subscription).unwrap_or_default();
        let known: HashSet<String> = subscriptions
            .into_iter()
            .filter(|key| contents.keys.contains(key))
            .collect();
        drop(contents);
        let is_known = |entry: &SubscriptionEntry| known.contains(&fold(&entry.account.id));
        let (replacements, mut additions): (Vec<_>, Vec<_>) =
            std::mem::take(&mut self.subscriptions_read)
                .into_iter()
                .partition(is_known);

        let mut contents = index.contents.write();
        self.apply_to_catalogue(&mut contents.catalogue);
        known.iter().for_each(|key| contents.keys.remove(key));
        replacements
            .into_iter()
            .for_each(|entry| contents.keys.insert(entry));
        // Nobody has been told of these yet, so an import need not stop the traffic for them.
        while !additions.is_empty() {
            additions
                .drain(additions.len().saturating_sub(INSERTS_PER_LOCK)..)
                .for_each(|entry| contents.keys.insert(entry));
            parking_lot::RwLockWriteGuard::bump(&mut contents);
        }
    }

    fn apply_to_catalogue(self, catalogue: &mut Catalogue) {
        self.take_out(catalogue);
        for (kind, key, checksum) in self.checksums {
            catalogue
                .checksums
                .entry(kind)
                .or_default()
                .insert(key, checksum);
        }
        self.apis.into_iter().for_each(|api| catalogue.put_api(api));
        self.users
            .into_iter()
            .for_each(|user| catalogue.put_user(user));
        catalogue.products.extend(
            self.products
                .into_iter()
                .map(ProductEntry::from)
                .map(|entry| (entry.key.clone(), Arc::new(entry))),
        );
        catalogue.policies.extend(
            self.policies
                .into_iter()
                .map(|(key, policy)| (key, Arc::new(policy))),
        );
        for link in self.links {
            if let Some(node) = catalogue.apis.get_mut(&link.api.folded_id()) {
                node.products.insert(link.product.folded_id());
            }
        }
        for operation in self.operations {
            if let Some(node) = catalogue.apis.get_mut(&operation.id.api.folded_id()) {
                let entry = OperationEntry::from(operation);
                let rank = (entry.template.specificity(), entry.key.clone());
                let place = node.operations.partition_point(|other| {
                    (other.template.specificity(), other.key.clone()) < rank
                });
                node.operations.insert(place, Arc::new(entry));
            }
        }
    }

    fn take_out(&self, catalogue: &mut Catalogue) {
        for (kind, checksums) in &mut catalogue.checksums {
            for key in self.changed(*kind) {
                checksums.remove(key);
            }
        }

        // An API that still exists is replaced in place, since its operations may not have changed.
        let remaining: HashSet<String> = self.apis.iter().map(|api| api.id.folded_id()).collect();
        self.changed(Kind::Api)
            .iter()
            .filter(|key| !remaining.contains(*key))
            .for_each(|key| drop(catalogue.remove_api(key)));
        self.changed(Kind::Product)
            .iter()
            .for_each(|key| drop(catalogue.products.remove(key.as_str())));
        self.changed(Kind::User)
            .iter()
            .for_each(|key| catalogue.remove_user(key));
        self.changed(Kind::Policy)
            .iter()
            .for_each(|key| drop(catalogue.policies.remove(key)));
        for (product, api) in self
            .changed(Kind::ProductApi)
            .iter()
            .filter_map(|key| key.split_once('/'))
        {
            if let Some(node) = catalogue.apis.get_mut(api) {
                node.products.remove(product);
            }
        }
        for (api, operation) in self
            .changed(Kind::Operation)
            .iter()
            .filter_map(|key| key.split_once('/'))
        {
            if let Some(node) = catalogue.apis.get_mut(api) {
                node.operations.retain(|entry| entry.key != operation);
            }
        }
    }
}
