//! Making, renewing and ending webhook subscriptions.

use super::Notifier;
use super::batches::channel_of;
use super::deliveries::retry_now;
use crate::clock;
use crate::domain::backend_url::BackendUrl;
use crate::domain::entity::Precondition;
use crate::domain::error::Problems;
use crate::domain::notifications::{WatchedResource, Webhook, WebhookDraft, new_signing_secret};
use crate::domain::product::Product;
use crate::domain::user::User;
use crate::domain::{Actor, Error, Id, Kind, Result, Secret, Stored};
use crate::odata::{Comparison, Filter, ListQuery, Page};
use crate::service::require_subscriber;
use crate::store::{Tx, Write};

impl Notifier {
    pub async fn webhooks(&self, actor: &Actor, query: ListQuery) -> Result<Page<Stored<Webhook>>> {
        let query = query
            .narrowed(Filter::eq("userId", require_subscriber(actor)?.as_str()).and(unexpired()));
        self.service.read(move |tx: &mut Tx| tx.list(&query)).await
    }

    /// Everyone's, for an admin to look over.
    pub async fn all_webhooks(
        &self,
        actor: &Actor,
        query: ListQuery,
    ) -> Result<Page<Stored<Webhook>>> {
        actor.require_admin()?;

        let query = query.narrowed(unexpired());
        self.service.read(move |tx: &mut Tx| tx.list(&query)).await
    }

    pub async fn webhook(&self, actor: &Actor, id: Id) -> Result<Stored<Webhook>> {
        let owner = require_subscriber(actor)?;
        self.service
            .read(move |tx: &mut Tx| owned(tx, &owner, &id, &Precondition::Any))
            .await
    }

    /// `version` is the endpoint's, such as `v1.0`.
    pub async fn create_webhook(
        &self,
        actor: &Actor,
        version: &str,
        draft: WebhookDraft,
    ) -> Result<Stored<Webhook>> {
        let owner = require_subscriber(actor)?;
        let (notification_url, resource, client_state) = self.read_draft(None, version, draft)?;
        let id = Id::unchecked(uuid::Uuid::new_v4().simple().to_string());
        let webhook = Webhook {
            id,
            notification_url,
            resource,
            client_state,
            owner,
            expires: clock::now(),
            signing_secret: new_signing_secret()?,
        };

        let limit = self.settings.max_webhooks;
        self.handshake_and_save(actor, webhook, move |tx, _| {
            let has_room = tx.count::<Webhook>(&unexpired())? < limit.into();
            has_room.then_some(None).ok_or_else(|| {
                Error::rejected(format!(
                    "The limit of {limit} webhook subscriptions is reached. Delete one first."
                ))
            })
        })
        .await
    }

    pub async fn renew_webhook(
        &self,
        actor: &Actor,
        version: &str,
        id: Id,
        precondition: Precondition,
        draft: WebhookDraft,
    ) -> Result<Stored<Webhook>> {
        let current = self.webhook(actor, id).await?.entity;
        let (notification_url, resource, client_state) =
            self.read_draft(Some(&current), version, draft)?;
        let webhook = Webhook {
            notification_url,
            resource,
            client_state,
            ..current
        };

        self.handshake_and_save(actor, webhook, move |tx, webhook| {
            Ok(Some(
                owned(tx, &webhook.owner, &webhook.id, &precondition)?.entity,
            ))
        })
        .await
    }

    pub async fn delete_webhook(
        &self,
        actor: &Actor,
        id: Id,
        precondition: Precondition,
    ) -> Result<()> {
        let job = move |write: &mut Write<'_>, owner: String| {
            let webhook = owned(write, &owner, &id, &precondition)?;
            write.remove_webhook(&webhook, None)
        };
        self.service.write_as_subscriber(actor, job).await
    }

    fn read_draft(
        &self,
        current: Option<&Webhook>,
        version: &str,
        draft: WebhookDraft,
    ) -> Result<(BackendUrl, WatchedResource, Option<Secret>)> {
        let mut problems = Problems::default();
        let mut url = current.map(|current| current.notification_url.clone());
        let mut resource = current.map(|current| current.resource.clone());
        let mut client_state = current.and_then(|current| current.client_state.clone());
        draft
            .notification_url
            .parse("notificationUrl", &mut problems, |text| text.parse())
            .apply(&mut url);

        draft
            .resource
            .parse("resource", &mut problems, |text| {
                WatchedResource::parse(text.trim(), Some(version))
            })
            .apply(&mut resource);

        draft.client_state.apply(&mut client_state);
        problems.optional(
            "clientState",
            client_state.as_ref().map(Secret::expose),
            self.settings.max_client_state,
        );

        problems.finish()?;
        let required = |name| Error::invalid(name, "is required");
        Ok((
            url.ok_or_else(|| required("notificationUrl"))?,
            resource.ok_or_else(|| required("resource"))?,
            client_state,
        ))
    }

    /// `check` returns the version to replace. It runs before the handshake too, so that a request
    /// which is bound to fail makes no request.
    async fn handshake_and_save<Check>(
        &self,
        actor: &Actor,
        mut webhook: Webhook,
        check: Check,
    ) -> Result<Stored<Webhook>>
    where
        Check: Fn(&mut Tx, &Webhook) -> Result<Option<Webhook>> + Clone + Send + 'static,
    {
        let early_check = check.clone();
        let early_webhook = webhook.clone();
        self.service
            .read(move |tx: &mut Tx| {
                early_check(tx, &early_webhook)
                    .and_then(|_| check_parent(tx, &early_webhook.resource))
            })
            .await?;

        self.webhook_client
            .handshake(
                "notificationUrl",
                &webhook.notification_url,
                webhook.client_state.as_ref(),
                self.settings.handshake_timeout,
            )
            .await?;

        let lifetime = self.settings.webhook_lifetime;
        let job = move |write: &mut Write<'_>, _owner: String| {
            let before = check(write, &webhook)?;
            webhook.expires = write.now + lifetime;
            let stored = write.save(before.as_ref(), webhook)?;
            match before {
                None => write.set_cursor(stored.id.as_str(), stored.version)?,
                Some(before) if before.notification_url != stored.notification_url => {
                    rewind(write, &before)?
                }
                Some(_) => {}
            }

            // The handshake shows that the receiver is back.
            let channel = channel_of(write, &stored);
            retry_now(write, &channel)?;
            Ok(stored)
        };
        self.service.write_as_subscriber(actor, job).await
    }
}

fn unexpired() -> Filter {
    Filter::compare("expirationDateTime", Comparison::Gt, clock::now())
}

fn owned(
    tx: &mut Tx,
    owner: &str,
    id: &Id,
    precondition: &Precondition,
) -> Result<Stored<Webhook>> {
    let found = tx
        .find::<Webhook>(id)?
        .filter(|webhook| webhook.owner == owner && webhook.expires > clock::now());
    let found = found.ok_or(Error::NotFound(Kind::Webhook))?;
    if precondition.holds_for(found.version) {
        Ok(found)
    } else {
        Err(Error::PreconditionFailed)
    }
}

fn check_parent(tx: &mut Tx, resource: &WatchedResource) -> Result<()> {
    let Some((kind, id)) = &resource.parent else {
        return Ok(());
    };

    let exists = if *kind == Kind::User {
        tx.find::<User>(id)?.is_some()
    } else {
        tx.find::<Product>(id)?.is_some()
    };
    if !exists {
        return Err(Error::field(
            "resource",
            format!("{} '{id}' does not exist.", kind.title()),
        ));
    }
    Ok(())
}

/// What was still on its way to the old URL is read from the log again, for the new one.
fn rewind(write: &mut Write<'_>, before: &Webhook) -> Result<()> {
    let channel = channel_of(write, before);
    for delivery in write
        .pending_deliveries()?
        .iter()
        .filter(|delivery| delivery.channel == channel && !delivery.is_resent)
    {
        if let Some(part) = write
            .message_of(&delivery.id)?
            .parts
            .iter()
            .find(|part| part.source == before.id.as_str())
        {
            write.set_cursor(&part.source, part.after_seq)?;
        }
    }
    Ok(())
}
