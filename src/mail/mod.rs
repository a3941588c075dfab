//! Sends the queue of mail. Any node may take a mail, and one that fails is tried again.

mod texts;
mod transport;

pub use texts::{Letter, Texts};
pub use transport::{Inbox, Smtp, Transport};

use std::sync::Arc;
use std::time::Duration;

use tokio::time::sleep;

use self::transport::SendError;
use crate::clock;
use crate::domain::mail::Mail;
use crate::domain::time::{DAY, HOUR, MINUTE};
use crate::domain::{Error, Result};
use crate::service::Service;
use crate::store::{QueuedMail, Tx};

/// Between two looks at the queue and the change log.
const POLL: Duration = Duration::from_secs(1);
/// Longer than a sending may take. If its node dies, another takes the mail after this.
const LEASE: Duration = MINUTE.saturating_mul(2);
const GIVE_UP_AFTER: Duration = DAY.saturating_mul(3);

pub struct Mailer {
    pub transport: Transport,
    pub texts: Texts,
    /// They are told of requests that wait for approval.
    pub approvers: Arc<[String]>,
    /// Gives the address that a mail leads to.
    pub link_of: Box<dyn Fn(&Mail) -> String + Send + Sync>,
}

impl Mailer {
    pub async fn run(self: Arc<Self>, service: Service) {
        loop {
            match self.step(&service).await {
                Ok(true) => continue,
                // The store has said so already.
                Ok(false) | Err(Error::Unavailable(_)) => {}
                Err(error) => tracing::error!(%error, "the mail queue failed"),
            }

            tokio::select! {
                () = service.mail_queued() => {}
                () = sleep(POLL) => {}
            }
        }
    }

    /// Returns whether there may be more to do at once.
    async fn step(&self, service: &Service) -> Result<bool> {
        let has_more_changes = service.queue_notices(self.approvers.clone()).await?;

        let now = clock::now();
        if !service
            .look_up(move |tx: &mut Tx| tx.has_due_mail(now))
            .await?
        {
            return Ok(has_more_changes);
        }
        let claim = move |tx: &mut Tx| tx.claim_mail(now, now + LEASE);
        match service.write_unlogged(claim).await? {
            Some(queued) => self.send(service, queued).await,
            None => Ok(true),
        }
    }

    /// Returns whether the mail server is taking mail.
    async fn send(&self, service: &Service, queued: QueuedMail) -> Result<bool> {
        let QueuedMail { id, queued, mail } = queued;
        let letter = self.texts.letter(&mail, &(self.link_of)(&mail));
        let outcome = self.transport.send(&id, letter).await;

        let now = clock::now();
        let age = now.since(queued);
        match outcome {
            Ok(()) => {}
            Err(SendError::Passing(cause)) if age < GIVE_UP_AFTER => {
                tracing::warn!(kind = %mail.kind, cause, "cannot send a mail; it will be tried again");

                // Waiting as long again as it has waited so far doubles the pauses.
                let next = now + age.clamp(POLL, HOUR);
                service
                    .write_unlogged(move |tx: &mut Tx| tx.postpone_mail(&id, next))
                    .await?;
                return Ok(false);
            }
            Err(SendError::Passing(cause) | SendError::Lasting(cause)) => {
                tracing::warn!(kind = %mail.kind, cause, "gave up on a mail");
            }
        }

        service
            .write_unlogged(move |tx: &mut Tx| tx.remove_mail(&id))
            .await?;
        Ok(true)
    }
}
