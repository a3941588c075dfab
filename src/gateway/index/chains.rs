//! One API's policies, spliced for each product and operation that a request can come under.
//!
//! A change only notes which policies apply, and the first request that needs a chain splices it.
//! Splicing every combination at once would hold the index's lock for long, and most are never used.

use std::sync::{Arc, OnceLock};

use foldhash::HashMap;

use crate::domain::policy::PolicyOwner;
use crate::domain::{Id, Identifier};
use crate::policy::context::{ApiEntry, OperationEntry, ProductEntry};
use crate::policy::{Chain, Policy};

/// Compiled policies, by their owners' folded ids.
pub type Policies = HashMap<String, Arc<Policy>>;

/// A product or an operation with no policy of its own has no entry here.
#[derive(Default)]
pub struct ApiChains {
    global: Option<Arc<Policy>>,
    api: Option<Arc<Policy>>,
    /// Each policy comes with its place in a [`ChainsByProduct`].
    products: HashMap<String, (Arc<Policy>, usize)>,
    operations: HashMap<String, (Arc<Policy>, ChainsByProduct)>,
    without_operation: ChainsByProduct,
}

/// The first place is for a request under no product's policy.
type ChainsByProduct = Box<[OnceLock<Option<Arc<Chain>>>]>;

impl ApiChains {
    /// `products` are the folded ids of the products that include the API.
    pub fn new<'a>(
        policies: &Policies,
        api: &ApiEntry,
        operations: &[Arc<OperationEntry>],
        products: impl Iterator<Item = &'a String>,
    ) -> Self {
        let mut chains = Self {
            global: policies.get(&PolicyOwner::Global.folded_id()).cloned(),
            api: policies.get(&api.policy_id).cloned(),
            ..Self::default()
        };

        for id in products {
            let owner = PolicyOwner::Product(Id::unchecked(id));
            if let Some(policy) = policies.get(&owner.folded_id()) {
                let place = chains.products.len() + 1;
                chains.products.insert(id.clone(), (policy.clone(), place));
            }
        }

        let places = chains.products.len() + 1;
        let unspliced = || (0..places).map(|_| OnceLock::new()).collect();
        chains.without_operation = unspliced();
        for operation in operations {
            if let Some(policy) = policies.get(&operation.policy_id) {
                chains
                    .operations
                    .insert(operation.folded_id.clone(), (policy.clone(), unspliced()));
            }
        }
        chains
    }

    /// It is `None` if no scope has a policy.
    pub fn get(
        &self,
        product: Option<&ProductEntry>,
        operation: Option<&OperationEntry>,
    ) -> Option<Arc<Chain>> {
        let product = product.and_then(|product| self.products.get(&product.folded_id));
        let operation = operation.and_then(|operation| self.operations.get(&operation.folded_id));

        let splice = || {
            let narrowest_first = [
                operation.map(|(policy, _)| &**policy),
                self.api.as_deref(),
                product.map(|(policy, _)| &**policy),
                self.global.as_deref(),
            ];
            let policies: Vec<&Policy> = narrowest_first.into_iter().flatten().collect();
            (!policies.is_empty()).then(|| Arc::new(Chain::splice(&policies)))
        };

        let chains = operation.map_or(&self.without_operation, |(_, chains)| chains);
        match chains.get(product.map_or(0, |(_, place)| *place)) {
            Some(chain) => chain.get_or_init(splice).clone(),
            None => splice(),
        }
    }
}
