//! One API's policies, spliced for each product and operation that a request can come under.

use std::sync::Arc;

use foldhash::HashMap;

use crate::domain::policy::PolicyOwner;
use crate::domain::{Id, Identifier};
use crate::policy::context::{ApiEntry, OperationEntry, ProductEntry};
use crate::policy::{Chain, Policy};

/// Compiled policies, by their owners' folded ids.
pub type Policies = HashMap<String, Arc<Policy>>;

/// A product or an operation with no policy of its own has no entry, and gets the API's chain.
#[derive(Default)]
pub struct ApiChains {
    api: ProductChains,
    operations: HashMap<String, ProductChains>,
}

#[derive(Default)]
struct ProductChains {
    without_product: Option<Arc<Chain>>,
    products: HashMap<String, Arc<Chain>>,
}

impl ApiChains {
    /// `products` are the folded ids of the products that include the API.
    pub fn splice<'a>(
        policies: &Policies,
        api: &ApiEntry,
        operations: &[Arc<OperationEntry>],
        products: impl Iterator<Item = &'a String>,
    ) -> Self {
        let policy = |id: &str| policies.get(id).map(Arc::as_ref);
        let wider = WiderScopes {
            api: policy(&api.policy_id),
            products: products
                .filter_map(|id| {
                    Some((
                        id,
                        policy(&PolicyOwner::Product(Id::unchecked(id)).folded_id())?,
                    ))
                })
                .collect(),
            global: policy(&PolicyOwner::Global.folded_id()),
        };

        let mut chains = Self {
            api: wider.under(None),
            operations: HashMap::default(),
        };

        for operation in operations {
            if let Some(own) = policy(&operation.policy_id) {
                chains
                    .operations
                    .insert(operation.folded_id.clone(), wider.under(Some(own)));
            }
        }
        chains
    }

    /// It is `None` if no scope has a policy.
    pub fn get(
        &self,
        product: Option<&ProductEntry>,
        operation: Option<&OperationEntry>,
    ) -> Option<&Arc<Chain>> {
        let of_operation =
            operation.and_then(|operation| self.operations.get(&operation.folded_id));
        let chains = of_operation.unwrap_or(&self.api);

        let of_product = product.and_then(|product| chains.products.get(&product.folded_id));
        of_product.or(chains.without_product.as_ref())
    }
}

/// The policies above an operation's.
struct WiderScopes<'a> {
    api: Option<&'a Policy>,
    products: Vec<(&'a String, &'a Policy)>,
    global: Option<&'a Policy>,
}

impl WiderScopes<'_> {
    fn under(&self, operation: Option<&Policy>) -> ProductChains {
        let scopes = |product| -> Vec<&Policy> {
            [operation, self.api, product, self.global]
                .into_iter()
                .flatten()
                .collect()
        };
        let mut chains = ProductChains::default();

        let without_product = scopes(None);
        if !without_product.is_empty() {
            chains.without_product = Some(Arc::new(Chain::splice(&without_product)));
        }
        for (id, policy) in &self.products {
            let chain = Chain::splice(&scopes(Some(*policy)));
            chains.products.insert((*id).clone(), Arc::new(chain));
        }
        chains
    }
}
