//! Reads the gateway's state for management, using nothing up.

use std::sync::Arc;

use futures_util::future::BoxFuture;

use super::Gateway;
use super::index::{ApiNode, Catalogue};
use super::limits::LimitRequest;
use crate::clock;
use crate::domain::inspector::{Diagnosis, GatewayInspector, KeyCheck, LimitUsage};
use crate::domain::policy::PolicyOwner;
use crate::domain::scope::Scope;
use crate::domain::subscription::Subscription;
use crate::domain::usage::CounterId;
use crate::domain::{Identifier, Result};
use crate::policy::Policy;
use crate::policy::limits::{Counted, Limit};

impl GatewayInspector for Gateway {
    fn diagnose(&self, check: KeyCheck) -> BoxFuture<'_, Result<Diagnosis>> {
        Box::pin(self.diagnose_call(check))
    }

    fn limits_of<'a>(
        &'a self,
        subscription: &'a Subscription,
    ) -> BoxFuture<'a, Result<Vec<LimitUsage>>> {
        Box::pin(async move {
            let mut usage = Vec::new();
            for (owner, policy) in self.policies_over(subscription) {
                for limit in policy.limits() {
                    let Counted::PerSubscription(number) = limit.counted else {
                        continue;
                    };
                    let Some(exceptions) = self.exceptions_to(limit, &owner, subscription) else {
                        continue;
                    };

                    let counter = CounterId::of_subscription(subscription.serial, number);
                    let claim = LimitRequest::new(limit, counter, subscription.quota_origin());
                    usage.extend(self.usage_of(&owner, exceptions, claim).await?);
                }
            }
            Ok(usage)
        })
    }
}

/// The APIs that a subscription opens, in the order of their ids.
fn apis_opened<'a>(catalogue: &'a Catalogue, subscription: &Subscription) -> Vec<&'a ApiNode> {
    let mut opened: Vec<_> = match &subscription.scope {
        Scope::Product(id) => catalogue
            .apis
            .values()
            .filter(|node| node.products.contains(id.folded_id().as_str()))
            .collect(),
        Scope::Api(id) => catalogue.apis.get(&id.folded_id()).into_iter().collect(),
        Scope::AllApis => catalogue.apis.values().collect(),
    };
    opened.sort_by_key(|node| &node.entry.key);
    opened
}

impl Gateway {
    /// Each policy of the subscription's product, its APIs and their operations.
    fn policies_over(&self, subscription: &Subscription) -> Vec<(PolicyOwner, Arc<Policy>)> {
        let index = self.index.read();
        let mut owners: Vec<_> = subscription
            .scope
            .product()
            .cloned()
            .map(PolicyOwner::Product)
            .into_iter()
            .collect();
        for node in apis_opened(&index.catalogue, subscription) {
            owners.push(PolicyOwner::Api(node.entry.id.clone()));
            owners.extend(
                node.operations
                    .iter()
                    .filter_map(|operation| PolicyOwner::from_path(&operation.policy_key)),
            );
        }

        let with_policy = |owner: PolicyOwner| {
            let policy = index.catalogue.policies.get(&owner.folded_id())?.clone();
            Some((owner, policy))
        };
        owners.into_iter().filter_map(with_policy).collect()
    }

    /// The paths of the APIs and operations that leave the limit out. `None` if they leave it no request to count.
    fn exceptions_to(
        &self,
        limit: &Limit,
        owner: &PolicyOwner,
        subscription: &Subscription,
    ) -> Option<Vec<String>> {
        let index = self.index.read();
        let cuts_off = |policy_key| {
            index
                .catalogue
                .policies
                .get(policy_key)
                .is_some_and(|policy| !policy.inherits())
        };
        let (mut exceptions, mut counts_some) = (Vec::new(), false);

        for node in apis_opened(&index.catalogue, subscription) {
            let api = &node.entry;
            let is_above_api = match owner {
                PolicyOwner::Global | PolicyOwner::Product(_) => true,
                PolicyOwner::Api(id) if *id == api.id => false,
                PolicyOwner::Api(_) | PolicyOwner::Operation(_) => continue,
            };
            if limit
                .api
                .as_ref()
                .is_some_and(|target| !target.matches(&api.key, &api.folded_name))
            {
                continue;
            }
            if is_above_api && cuts_off(&api.policy_key) {
                exceptions.push(format!("/apis/{}", api.id));
                continue;
            }

            counts_some |= !api.operations_only && limit.operation.is_none();
            for operation in &node.operations {
                if limit
                    .operation
                    .as_ref()
                    .is_some_and(|target| !target.matches(&operation.key, &operation.folded_name))
                {
                    continue;
                }
                if cuts_off(&operation.policy_key) {
                    exceptions.push(operation.policy_key.clone());
                } else {
                    counts_some = true;
                }
            }
        }

        (counts_some || exceptions.is_empty()).then_some(exceptions)
    }

    async fn usage_of(
        &self,
        owner: &PolicyOwner,
        exceptions: Vec<String>,
        claim: LimitRequest<'_>,
    ) -> Result<Vec<LimitUsage>> {
        let now = clock::now();
        let status = self.limiter.inspect(&claim, now).await?;
        let Limit {
            kind,
            calls,
            kilobytes,
            period,
            api,
            operation,
            ..
        } = claim.limit;
        let measures = [
            ("calls", calls, status.calls),
            ("kilobytes", kilobytes, status.bytes / 1024),
        ];
        let usage = |(unit, limit, used): (_, &Option<i64>, i64)| {
            Some(LimitUsage {
                kind: *kind,
                scope: owner.path(),
                not_applied_to: exceptions.clone(),
                api: api.as_ref().map(|target| target.text().to_owned()),
                operation: operation.as_ref().map(|target| target.text().to_owned()),
                unit,
                limit: (*limit)?,
                used,
                remaining: ((*limit)? - used).max(0),
                renewal_period: period.as_secs(),
                renewal_date: status.renews_in.map(|wait| now + wait),
            })
        };
        Ok(measures.into_iter().filter_map(usage).collect())
    }
}
