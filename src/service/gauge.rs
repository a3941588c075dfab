//! Who may ask the running gateway what.

use super::Service;
use crate::domain::gauge::{Diagnosis, LimitUsage, Trial};
use crate::domain::subscription::Subscription;
use crate::domain::{Actor, Id, Result};

impl Service {
    /// For admins alone, since it tells a real key from a guess.
    pub async fn diagnose(&self, actor: &Actor, trial: Trial) -> Result<Diagnosis> {
        actor.require_admin()?;
        self.gauge.diagnose(trial).await
    }

    pub async fn usage(&self, actor: &Actor, id: Id) -> Result<Vec<LimitUsage>> {
        let subscription = self.get::<Subscription>(actor, id).await?;
        self.gauge.limits_of(&subscription).await
    }
}
