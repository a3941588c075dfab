//! Resetting a subscription's quota, and topping up its prepaid calls.

use super::Service;
use crate::domain::change::Action;
use crate::domain::subscription::Subscription;
use crate::domain::{Actor, Error, Id, Result, Stored};
use crate::store::Write;

const MAX_IDEMPOTENCY_KEY: usize = 255;

impl Service {
    /// Its quotas count from nothing again, and renew when they would have.
    pub async fn reset_quota(&self, actor: &Actor, id: Id) -> Result<Stored<Subscription>> {
        actor.require_admin()?;

        let job = move |write: &mut Write<'_>| {
            let before = write.get::<Subscription>(&id)?.entity;
            let mut subscription = before.clone();
            subscription.reset_quota(write.now)?;

            write.save_as(
                Action::Updated,
                Some("its quota was reset"),
                Some(&before),
                subscription,
            )
        };
        self.write(actor, job).await
    }

    /// A repeat under the same idempotency key adds nothing.
    pub async fn top_up(
        &self,
        actor: &Actor,
        id: Id,
        calls: i64,
        idempotency_key: Option<String>,
    ) -> Result<Stored<Subscription>> {
        actor.require_admin()?;
        if idempotency_key
            .as_ref()
            .is_some_and(|key| !(1..=MAX_IDEMPOTENCY_KEY).contains(&key.len()))
        {
            return Err(Error::invalid(
                "Idempotency-Key",
                format!("must be 1 to {MAX_IDEMPOTENCY_KEY} bytes long"),
            ));
        }

        let job = move |write: &mut Write<'_>| {
            let before = write.get::<Subscription>(&id)?;
            if let Some(key) = &idempotency_key
                && let Some(earlier) = write.claim_top_up(before.serial, key, calls)?
            {
                if earlier != calls {
                    return Err(Error::Conflict(format!(
                        "This Idempotency-Key was used for a top-up of {earlier} calls."
                    )));
                }
                return Ok(before);
            }

            let mut subscription = before.entity.clone();
            subscription.top_up(calls)?;

            let reason = format!("it was topped up with {calls} calls");
            write.save_as(
                Action::Updated,
                Some(&reason),
                Some(&before.entity),
                subscription,
            )
        };
        self.write(actor, job).await
    }
}
