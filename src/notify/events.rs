//! Event subscriptions, their push URL, and the subject types that APIs publish under.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Notifier, RETENTION, check_still_live, fan_out, subscriber};
use crate::clock;
use crate::domain::backend_url::BackendUrl;
use crate::domain::change::Fields;
use crate::domain::notifications::{
    Condition, Event, EventSubscription, EventSubscriptionDraft, Notification, PushTarget, SubjectType,
    SubjectTypeDraft, new_signing_secret,
};
use crate::domain::{Actor, Error, Id, Identifier, Kind, Result};
use crate::odata::{Filter, ListQuery};
use crate::store::{Pull, Tx, Write};

const MAX_PER_SUBSCRIBER: i64 = 200;

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Publication {
    subject_type: String,
    #[schema(value_type = Object)]
    content: Fields,
    /// A repeat within 7 days is accepted and has no effect.
    idempotency_key: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Published {
    /// How many subscriptions it matched.
    notifications: usize,
    duplicate: bool,
}

impl Notifier {
    pub async fn event_subscriptions(
        &self,
        actor: &Actor,
        query: ListQuery,
    ) -> Result<Vec<EventSubscription>> {
        let query = query.narrowed(Filter::eq("subscriberId", subscriber(actor)?.as_str()));
        Ok(self.store.read(move |tx: &mut Tx| tx.list(&query)).await?.map(|stored| stored.entity).items)
    }

    pub async fn event_subscription(&self, actor: &Actor, id: Id) -> Result<EventSubscription> {
        let owner = subscriber(actor)?;
        self.store.read(move |tx: &mut Tx| owned(tx, &owner, &id)).await
    }

    /// Replaces the subscription `id`, or with none creates one.
    pub async fn save_event_subscription(
        &self,
        actor: &Actor,
        id: Option<Id>,
        draft: EventSubscriptionDraft,
    ) -> Result<EventSubscription> {
        let owner = subscriber(actor)?;
        let job = move |write: &mut Write<'_>| {
            let now = write.now;
            check_still_live(write, &owner, now)?;
            let before = id.map(|id| owned(write, &owner, &id)).transpose()?;
            let subject =
                subject_type(write, &Id::unchecked(draft.subject_type.value().map_or("", String::as_str)))?;
            let own = Filter::eq("subscriberId", owner.as_str());
            if before.is_none() && write.count::<EventSubscription>(&own)? >= MAX_PER_SUBSCRIBER {
                return Err(Error::rejected(format!(
                    "The limit of {MAX_PER_SUBSCRIBER} event subscriptions is reached. Delete one first."
                )));
            }
            let subscription = EventSubscription::new(
                before.as_ref().map_or_else(Id::generate, |before| before.id.clone()),
                owner,
                draft,
                &subject,
            )?;
            let namesake =
                write.first::<EventSubscription>(&own.and(Filter::eq("name", subscription.name.as_str())))?;
            if namesake.is_some_and(|other| other.id != subscription.id) {
                return Err(Error::field("name", "You already have a subscription with this 'name'."));
            }
            fan_out::catch_up(write)?;
            Ok(write.save(before.as_ref(), subscription)?.entity)
        };
        self.store.write(actor, job).await
    }

    pub async fn delete_event_subscription(&self, actor: &Actor, id: Id) -> Result<()> {
        let owner = subscriber(actor)?;
        let job = move |write: &mut Write<'_>| {
            let subscription = owned(write, &owner, &id)?;
            fan_out::catch_up(write).and_then(|()| write.remove(&subscription, None))
        };
        self.store.write(actor, job).await
    }

    pub async fn push_target(&self, actor: &Actor) -> Result<Option<PushTarget>> {
        let id = Id::unchecked(subscriber(actor)?);
        Ok(self.store.read(move |tx: &mut Tx| tx.find::<PushTarget>(&id)).await?.map(|stored| stored.entity))
    }

    /// Each URL that is set gets a new signing secret. `None` turns pushing off.
    pub async fn set_push_url(&self, actor: &Actor, url: Option<BackendUrl>) -> Result<Option<PushTarget>> {
        let id = Id::unchecked(subscriber(actor)?);
        if let Some(url) = &url {
            self.courier.handshake("pushUrl", url, None, self.settings.handshake_timeout).await?;
        }
        let job = move |write: &mut Write<'_>| {
            let now = write.now;
            check_still_live(write, id.as_str(), now)?;
            fan_out::catch_up(write)?;
            let before = write.find::<PushTarget>(&id)?;
            let Some(push_url) = url else {
                before.map_or(Ok(()), |before| write.remove(&before.entity, None))?;
                return write.stop_pushing(id.as_str()).map(|()| None);
            };
            super::deliveries::hasten(write, &fan_out::push_channel(id.as_str()))?;
            Ok(Some(
                write
                    .save(
                        before.as_deref(),
                        PushTarget { id, push_url, signing_secret: new_signing_secret()? },
                    )?
                    .entity,
            ))
        };
        self.store.write(actor, job).await
    }

    /// Also returns how many match in all.
    pub async fn pull(&self, actor: &Actor, mut pull: Pull) -> Result<(Vec<Notification>, i64)> {
        let owner = subscriber(actor)?;
        pull.start = pull.start.max(clock::now() - RETENTION);
        // Under the lock, so that a notification dated before now cannot still be on its way in.
        self.store.write(actor, |write: &mut Write<'_>| fan_out::step(write)).await?;
        self.store.read(move |tx: &mut Tx| tx.pull(&owner, &pull)).await
    }

    /// The built-in ones, then the declared.
    pub async fn subject_types(&self, actor: &Actor) -> Result<Vec<SubjectType>> {
        actor.require_reader()?;
        let declared = self.store.read(|tx: &mut Tx| tx.all::<SubjectType>(&Filter::Constant(true))).await?;
        Ok(SubjectType::built_in().chain(declared.into_iter().map(|stored| stored.entity)).collect())
    }

    /// Also returns whether it is new.
    pub async fn declare_subject_type(
        &self,
        actor: &Actor,
        id: Id,
        draft: SubjectTypeDraft,
    ) -> Result<(SubjectType, bool)> {
        actor.require_admin()?;
        let job = move |write: &mut Write<'_>| {
            let before = write.find::<SubjectType>(&id)?;
            let declared =
                SubjectType::declare(before.as_ref().map_or(id, |before| before.id.clone()), draft)?;
            for subscription in write.all::<EventSubscription>(&Filter::eq("subjectType", &declared.id))? {
                let survives = |used: &&crate::domain::notifications::FieldMapping| {
                    declared
                        .fields
                        .iter()
                        .any(|field| field.name == used.name && field.content_type == used.content_type)
                };
                if let Some(lost) =
                    Condition::fields(&subscription.specifications).into_iter().find(|used| !survives(used))
                {
                    return Err(Error::field(
                        "fields",
                        format!(
                            "A subscription filters on '{}', so that field must stay as it is.",
                            lost.name
                        ),
                    ));
                }
            }
            Ok((write.save(before.as_deref(), declared)?.entity, before.is_none()))
        };
        self.store.write(actor, job).await
    }

    pub async fn delete_subject_type(&self, actor: &Actor, id: Id) -> Result<()> {
        actor.require_admin()?;
        let job = move |write: &mut Write<'_>| {
            let declared = write.get::<SubjectType>(&id)?;
            match write.count::<EventSubscription>(&Filter::eq("subjectType", &id))? {
                0 => write.remove(&declared.entity, None),
                count => Err(Error::rejected(format!(
                    "'{id}' still has subscriptions ({count}). Their owners must delete them first."
                ))),
            }
        };
        self.store.write(actor, job).await
    }

    /// The event's notifications are stored when this returns.
    pub async fn publish(
        &self,
        actor: &Actor,
        Publication { subject_type: name, content, idempotency_key }: Publication,
    ) -> Result<Published> {
        actor.require_admin()?;
        if idempotency_key.as_ref().is_some_and(|key| !(1..=255).contains(&key.len())) {
            return Err(Error::field("idempotencyKey", "'idempotencyKey' must be 1 to 255 bytes long."));
        }
        let job = move |write: &mut Write<'_>| {
            let undeclared = || {
                Error::field(
                    "subjectType",
                    format!("'{name}' is not a declared subject type. Built-in ones cannot be published."),
                )
            };
            let subject = write.find::<SubjectType>(&Id::unchecked(&name))?.ok_or_else(undeclared)?.entity;
            subject.check_content(&content)?;
            let now = write.now;
            if let Some(key) = &idempotency_key
                && !write.claim_idempotency_key(&subject.id.key(), key, now)?
            {
                return Ok(Published { notifications: 0, duplicate: true });
            }
            Ok(Published {
                notifications: fan_out::notify(
                    write,
                    &[Event { subject: subject.id, content, idempotency_key }],
                )?,
                duplicate: false,
            })
        };
        self.store.write(actor, job).await.inspect(|_| self.wake.notify_one())
    }
}

fn owned(tx: &mut Tx, owner: &str, id: &Id) -> Result<EventSubscription> {
    tx.find::<EventSubscription>(id)?
        .map(|stored| stored.entity)
        .filter(|found| found.owner == owner)
        .ok_or(Error::NotFound(Kind::EventSubscription))
}

fn subject_type(tx: &mut Tx, id: &Id) -> Result<SubjectType> {
    let found = tx
        .find::<SubjectType>(id)?
        .map(|stored| stored.entity)
        .or_else(|| SubjectType::built_in().find(|built_in| built_in.id == *id));
    found.ok_or_else(|| {
        Error::field("subjectType", "'subjectType' must be one of those in GET /events/subjectTypes.")
    })
}
