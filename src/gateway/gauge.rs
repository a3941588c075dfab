//! Reads the gateway's state for management, using nothing up.

use std::sync::Arc;

use futures_util::future::BoxFuture;

use super::Gateway;
use super::limits::Claim;
use crate::clock;
use crate::domain::gauge::{Diagnosis, Gauge, LimitUsage, Trial};
use crate::domain::policy::PolicyOwner;
use crate::domain::scope::Scope;
use crate::domain::subscription::Subscription;
use crate::domain::usage::CounterId;
use crate::domain::{Identifier, Result};
use crate::policy::Policy;
use crate::policy::limits::{Counted, Limit};

impl Gauge for Gateway {
    fn diagnose(&self, trial: Trial) -> BoxFuture<'_, Result<Diagnosis>> {
        Box::pin(self.diagnose_call(trial))
    }

    fn limits_of<'a>(&'a self, subscription: &'a Subscription) -> BoxFuture<'a, Result<Vec<LimitUsage>>> {
        Box::pin(async move {
            let mut usage = Vec::new();
            for (owner, policy) in self.policies_over(subscription) {
                for limit in policy.limits() {
                    if let Counted::PerSubscription(number) = limit.counted {
                        let counter = CounterId::of_subscription(subscription.serial, number);
                        usage.extend(
                            self.usage_of(&owner, Claim::new(limit, counter, subscription.quota_origin()))
                                .await?,
                        );
                    }
                }
            }
            Ok(usage)
        })
    }
}

impl Gateway {
    /// Each policy that some call of the subscription runs under, with its owner's path.
    fn policies_over(&self, subscription: &Subscription) -> Vec<(String, Arc<Policy>)> {
        let index = self.index.read();
        let catalogue = &index.catalogue;
        let mut reached: Vec<_> = match &subscription.scope {
            Scope::Product(id) => {
                catalogue.apis.values().filter(|node| node.products.contains(id.key().as_str())).collect()
            }
            Scope::Api(id) => catalogue.apis.get(&id.key()).into_iter().collect(),
            Scope::AllApis => catalogue.apis.values().collect(),
        };
        reached.sort_by_key(|node| &node.entry.key);
        let product = subscription.scope.product().map(|id| PolicyOwner::Product(id.clone()));
        let below = reached.into_iter().flat_map(|node| {
            let operations = node
                .operations
                .iter()
                .map(|operation| (operation.policy_key.clone(), operation.policy_key.clone()));
            [(format!("/apis/{}", node.entry.id), node.entry.policy_key.clone())]
                .into_iter()
                .chain(operations)
        });
        let owners = product.map(|owner| (owner.path(), owner.key())).into_iter().chain(below);
        owners.filter_map(|(path, key)| Some((path, catalogue.policies.get(&key)?.clone()))).collect()
    }

    async fn usage_of(&self, owner: &str, claim: Claim<'_>) -> Result<Vec<LimitUsage>> {
        let now = clock::now();
        let standing = self.limiter.inspect(&claim, now).await?;
        let Limit { kind, calls, kilobytes, period, api, operation, .. } = claim.limit;
        let measures = [("calls", calls, standing.calls), ("kilobytes", kilobytes, standing.bytes / 1024)];
        let usage = |(unit, limit, used): (_, &Option<i64>, i64)| {
            Some(LimitUsage {
                kind: *kind,
                scope: owner.to_owned(),
                api: api.as_ref().map(|target| target.text().to_owned()),
                operation: operation.as_ref().map(|target| target.text().to_owned()),
                unit,
                limit: (*limit)?,
                used,
                remaining: ((*limit)? - used).max(0),
                renewal_period: period.as_secs(),
                renewal_date: standing.renews_in.map(|wait| now + wait),
            })
        };
        Ok(measures.into_iter().filter_map(usage).collect())
    }
}
