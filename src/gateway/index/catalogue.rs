//! APIs, products, users, policies and backends, by folded id.

use std::sync::Arc;

use compact_str::CompactString;
use foldhash::{HashMap, HashSet};

use super::backends::Backends;
use super::chains::{ApiChains, Policies};
use crate::domain::api::Api;
use crate::domain::group::Group;
use crate::domain::metadata::Metadata;
use crate::domain::operation::Operation;
use crate::domain::user::{User, UserState};
use crate::domain::{Id, Identifier, Kind, folded, path};
use crate::gateway::telemetry::ApiMetrics;
use crate::policy::context::{ApiEntry, Certificates, OperationEntry, ProductEntry};

#[derive(Default)]
pub struct Catalogue {
    pub apis: HashMap<String, ApiNode>,
    pub products: HashMap<String, Arc<ProductEntry>>,
    pub emails: HashMap<CompactString, Arc<str>>,
    /// These are kept apart from the other users, so that the usual request reads a table that fits the cache.
    pub blocked_users: HashSet<CompactString>,
    /// It has only the users who have any.
    pub user_metadata: HashMap<CompactString, Arc<Metadata>>,
    /// It too has only the users who have any.
    pub user_groups: HashMap<CompactString, Vec<Id>>,
    pub groups: HashMap<String, Arc<Group>>,
    pub policies: Policies,
    pub backends: Backends,
    pub certificates: Arc<Certificates>,
    /// The checksums of the stored entities that everything here but the users was made from.
    pub(super) checksums: HashMap<Kind, HashMap<String, u64>>,
    /// It maps a normalised path to an API's folded id.
    routes: HashMap<String, String>,
    /// No route has more segments than this.
    deepest_route: usize,
}

pub struct ApiNode {
    pub entry: Arc<ApiEntry>,
    /// The most specific comes first.
    pub operations: Vec<Arc<OperationEntry>>,
    pub products: HashSet<String>,
    pub chains: ApiChains,
    pub metrics: Arc<ApiMetrics>,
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
            if let Some(api) = self.routes.get(prefix.as_str()) {
                found = Some((api, segment.end));
            }
        }

        let (api, end) = found.or_else(|| Some((self.routes.get("")?, 0)))?;
        Some((self.apis.get(api)?, end))
    }

    pub fn groups_named<'a>(&self, ids: impl IntoIterator<Item = &'a Id>) -> Vec<Arc<Group>> {
        ids.into_iter()
            .filter_map(|id| self.groups.get(&*folded(id.as_str())).cloned())
            .collect()
    }

    pub(super) fn put_user(&mut self, user: User) {
        let id = CompactString::from(user.id.folded_id());

        if user.state == UserState::Blocked {
            self.blocked_users.insert(id.clone());
        }
        if !user.metadata.is_empty() {
            self.user_metadata
                .insert(id.clone(), Arc::new(user.metadata));
        }
        if !user.groups.is_empty() {
            self.user_groups.insert(id.clone(), user.groups);
        }
        self.emails.insert(id, user.email.into());
    }

    pub(super) fn remove_user(&mut self, folded_id: &str) {
        self.blocked_users.remove(folded_id);
        self.user_metadata.remove(folded_id);
        self.user_groups.remove(folded_id);
        self.emails.remove(folded_id);
    }

    /// Keeps the operations, products and metrics of the API that it replaces.
    pub(super) fn put_api(&mut self, api: Api) {
        let entry = Arc::new(ApiEntry::from(api));
        let node = match self.remove_api(&entry.folded_id) {
            Some(old) => ApiNode {
                entry: entry.clone(),
                ..old
            },
            None => ApiNode {
                entry: entry.clone(),
                operations: Vec::new(),
                products: HashSet::default(),
                chains: ApiChains::default(),
                metrics: Arc::default(),
            },
        };

        self.deepest_route = self.deepest_route.max(path::segments(&entry.route).count());
        self.routes
            .insert(entry.route.clone(), entry.folded_id.clone());
        self.apis.insert(entry.folded_id.clone(), node);
    }

    pub(super) fn remove_api(&mut self, folded_id: &str) -> Option<ApiNode> {
        let node = self.apis.remove(folded_id)?;

        // Another API may have taken the route over already.
        if self
            .routes
            .get(&node.entry.route)
            .is_some_and(|owner| owner == folded_id)
        {
            self.routes.remove(&node.entry.route);
        }
        Some(node)
    }

    /// The operation must not be here yet.
    pub(super) fn add_operation(&mut self, operation: Operation) {
        let Some(node) = self.apis.get_mut(&operation.id.api.folded_id()) else {
            return;
        };
        let entry = OperationEntry::from(operation);

        let rank = (entry.template.specificity(), &entry.folded_id);
        let place = node
            .operations
            .partition_point(|other| (other.template.specificity(), &other.folded_id) < rank);
        node.operations.insert(place, Arc::new(entry));
    }

    /// Has the chosen APIs take up the policies that apply to them now.
    pub(super) fn renew_chains(&mut self, is_affected: impl Fn(&ApiNode) -> bool) {
        for node in self.apis.values_mut() {
            if is_affected(node) {
                node.chains = ApiChains::new(
                    &self.policies,
                    &node.entry,
                    &node.operations,
                    node.products.iter(),
                );
            }
        }
    }
}
