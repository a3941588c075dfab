//! Who may ask the running gateway what.

use super::Service;
use crate::domain::backend::Backend;
use crate::domain::inspector::{BackendHealth, Diagnosis, KeyCheck, LimitUsage};
use crate::domain::named_value::NamedValue;
use crate::domain::subscription::Subscription;
use crate::domain::{Actor, Id, Result};
use crate::odata::Filter;
use crate::store::Tx;

impl Service {
    /// Only admins may ask, since the answer tells a real key from a guess.
    pub async fn diagnose(&self, actor: &Actor, check: KeyCheck) -> Result<Diagnosis> {
        actor.require_admin()?;
        self.inspector.diagnose(check).await
    }

    /// Only admins may trace a request. This gives the secret named values, for masking.
    pub async fn authorize_trace(&self, actor: &Actor) -> Result<Vec<String>> {
        actor.require_admin()?;

        let all = self
            .store
            .read(|tx: &mut Tx| tx.all::<NamedValue>(&Filter::Constant(true)))
            .await?;
        let secret = all.iter().filter(|stored| stored.secret);
        Ok(secret
            .filter_map(|stored| Some(stored.value.as_ref()?.expose().to_owned()))
            .collect())
    }

    pub async fn backend_health(&self, actor: &Actor, id: Id) -> Result<Vec<BackendHealth>> {
        let backend = self.get::<Backend>(actor, id).await?;
        Ok(self.health_of(&backend))
    }

    /// Whoever could read the backend may know this too.
    pub fn health_of(&self, backend: &Backend) -> Vec<BackendHealth> {
        self.inspector.health_of(&backend.id)
    }

    pub async fn usage(&self, actor: &Actor, id: Id) -> Result<Vec<LimitUsage>> {
        let subscription = self.get::<Subscription>(actor, id).await?;
        self.inspector.limits_of(&subscription).await
    }
}
