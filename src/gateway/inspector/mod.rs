//! Answers management's questions from the gateway's state, using nothing up.

mod key_check;
mod usage;

use futures_util::future::LocalBoxFuture;

use super::state::Gateway;
use crate::domain::inspector::{BackendHealth, Diagnosis, GatewayInspector, KeyCheck, LimitUsage};
use crate::domain::subscription::Subscription;
use crate::domain::{Id, Result};
use crate::upstream::Endpoint;

impl GatewayInspector for Gateway {
    fn diagnose(&self, check: KeyCheck) -> LocalBoxFuture<'_, Result<Diagnosis>> {
        Box::pin(key_check::diagnose(self, check))
    }

    fn health_of(&self, backend: &Id) -> Vec<BackendHealth> {
        let upstream = self.index.read().catalogue.backends.get(backend);
        upstream
            .iter()
            .flat_map(|upstream| upstream.endpoints())
            .map(Endpoint::report)
            .collect()
    }

    fn limits_of<'a>(
        &'a self,
        subscription: &'a Subscription,
    ) -> LocalBoxFuture<'a, Result<Vec<LimitUsage>>> {
        Box::pin(usage::limits_of(self, subscription))
    }
}
