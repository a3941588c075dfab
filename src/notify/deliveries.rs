//! Listing deliveries, and sending one again.

use super::Notifier;
use crate::domain::notifications::{Delivery, DeliveryState};
use crate::domain::{Actor, Error, Id, Identifier, Kind, Result};
use crate::odata::{Filter, ListQuery, Page};
use crate::service::require_subscriber;
use crate::store::{Tx, Write};

impl Notifier {
    /// An admin sees everyone's, to tell which receivers are failing.
    pub async fn deliveries(&self, actor: &Actor, query: ListQuery) -> Result<Page<Delivery>> {
        let owner = require_subscriber(actor)?;
        let query = if actor.is_admin() {
            query
        } else {
            query.narrowed(Filter::eq("subscriberId", owner.as_str()))
        };
        self.service
            .read(move |tx: &mut Tx| tx.list_deliveries(&query))
            .await
    }

    pub async fn delivery(&self, actor: &Actor, id: &Id) -> Result<Delivery> {
        let found = self
            .deliveries(actor, ListQuery::default().narrowed(Filter::eq("id", id)))
            .await?
            .items
            .pop();
        found.ok_or(Error::NotFound(Kind::Delivery))
    }

    /// A pending delivery is tried now. One that has ended gets one more attempt.
    pub async fn resend(&self, actor: &Actor, id: Id) -> Result<()> {
        self.delivery(actor, &id).await?;
        let job = move |write: &mut Write<'_>, _owner: String| {
            let delivery = write
                .delivery(&id.folded_id())?
                .ok_or(Error::NotFound(Kind::Delivery))?;
            match delivery.state {
                DeliveryState::Pending => retry_now(write, &delivery.channel),
                DeliveryState::Dropped => Err(Error::Conflict(
                    "Nobody is subscribed to this delivery any more.".into(),
                )),
                DeliveryState::Failed | DeliveryState::Delivered => {
                    let next_attempt_date = Some(write.now);
                    write.update_delivery(&Delivery {
                        state: DeliveryState::Pending,
                        is_resent: true,
                        next_attempt_date,
                        ..delivery
                    })
                }
            }
        };
        self.service.write_as_subscriber(actor, job).await?;

        self.wake.notify_one();
        Ok(())
    }
}

/// Cuts short the wait before a channel's next attempt.
pub fn retry_now(write: &mut Write<'_>, channel: &str) -> Result<()> {
    let next_attempt_date = Some(write.now);
    for delivery in write
        .pending_deliveries()?
        .into_iter()
        .filter(|delivery| delivery.channel == channel)
    {
        if !write.is_leased(&delivery.id)? {
            write.update_delivery(&Delivery {
                next_attempt_date,
                ..delivery
            })?;
        }
    }
    Ok(())
}
