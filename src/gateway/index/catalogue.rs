//! APIs, products, users and policies, by folded id.

use std::sync::{Arc, LazyLock};

use compact_str::CompactString;
use foldhash::{HashMap, HashSet};

use super::{ApiEntry, OperationEntry, ProductEntry};
use crate::domain::api::Api;
use crate::domain::policy::PolicyOwner;
use crate::domain::user::{User, UserState};
use crate::domain::{Identifier, Kind, path};
use crate::policy::{Chain, Policy};

#[derive(Default)]
pub struct Catalogue {
    pub apis: HashMap<String, ApiNode>,
    pub products: HashMap<String, Arc<ProductEntry>>,
    pub emails: HashMap<CompactString, Arc<str>>,
    /// Apart from the other users, so that the usual request looks into a table that fits the cache.
    pub blocked_users: HashSet<CompactString>,
    /// By their owners' keys.
    pub policies: HashMap<String, Arc<Policy>>,
    /// Of the stored entities that all but the users were made from, by their keys.
    pub checksums: HashMap<Kind, HashMap<String, u64>>,
    /// From a normalised path to an API's key.
    routes: HashMap<String, String>,
    /// No route has more segments than this.
    deepest_route: usize,
}

pub struct ApiNode {
    pub entry: Arc<ApiEntry>,
    /// The most specific first.
    pub operations: Vec<Arc<OperationEntry>>,
    pub products: HashSet<String>,
}

impl Catalogue {
    /// The API with the longest path that matches, and where in `path` the match ends.
    pub fn route(&self, path: &str) -> Option<(&ApiNode, usize)> {
        let mut prefix = CompactString::default();
        let mut found = None;
        for segment in path::segments(path).take(self.deepest_route) {
            if !prefix.is_empty() {
                prefix.push('/');
            }
            prefix.push_str(&segment.normal);
            found = self
                .routes
                .get(prefix.as_str())
                .map(|api| (api, segment.end))
                .or(found);
        }
        let (api, end) = found.or_else(|| Some((self.routes.get("")?, 0)))?;
        Some((self.apis.get(api)?, end))
    }

    pub fn chain(
        &self,
        product: Option<&ProductEntry>,
        api: &ApiEntry,
        operation: Option<&OperationEntry>,
    ) -> Chain {
        static GLOBAL: LazyLock<String> = LazyLock::new(|| PolicyOwner::Global.folded_id());
        let narrowest_first = [
            operation.map(|entry| &entry.policy_key),
            Some(&api.policy_key),
            product.map(|entry| &entry.policy_key),
            Some(&GLOBAL),
        ];
        let mut chain = Chain::default();
        for policy in narrowest_first
            .into_iter()
            .filter_map(|key| self.policies.get(key?))
        {
            chain.widen(policy.clone());
        }
        chain
    }

    pub fn put_user(&mut self, user: User) {
        let key = CompactString::from(user.id.folded_id());
        self.blocked_users
            .extend((user.state == UserState::Blocked).then(|| key.clone()));
        self.emails.insert(key, user.email.into());
    }

    pub fn remove_user(&mut self, key: &str) {
        self.blocked_users.remove(key);
        self.emails.remove(key);
    }

    /// Keeps the operations, products and metrics of the API that it replaces.
    pub fn put_api(&mut self, api: Api) {
        let old = self.remove_api(&api.id.folded_id());
        let entry = Arc::new(ApiEntry::new(
            api,
            old.as_ref()
                .map(|node| node.entry.metrics.clone())
                .unwrap_or_default(),
        ));
        self.deepest_route = self.deepest_route.max(path::segments(&entry.route).count());
        self.routes.insert(entry.route.clone(), entry.key.clone());
        let (operations, products) = old
            .map(|node| (node.operations, node.products))
            .unwrap_or_default();
        self.apis.insert(
            entry.key.clone(),
            ApiNode {
                entry,
                operations,
                products,
            },
        );
    }

    pub fn remove_api(&mut self, key: &str) -> Option<ApiNode> {
        let node = self.apis.remove(key)?;
        // Another API may have taken the route over already.
        if self
            .routes
            .get(&node.entry.route)
            .is_some_and(|owner| owner == key)
        {
            self.routes.remove(&node.entry.route);
        }
        Some(node)
    }
}
