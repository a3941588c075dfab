use std::time::Duration;

use super::crud::find_known;
use super::subscription_rules::{apply, check};
use super::{Dependents, Managed, Mode, Service, developer};
use crate::domain::change::{Action, deleted_with};
use crate::domain::draft::Edit;
use crate::domain::key::{KeyStorage, Slot};
use crate::domain::period::Period;
use crate::domain::state::State;
use crate::domain::subscription::{Subscription, SubscriptionDraft};
use crate::domain::time::DAY;
use crate::domain::{Actor, Entity, Error, Id, Kind, Result, Role, Stored, Timestamp};
use crate::odata::{Filter, ListQuery};
use crate::store::{BatchScan, Journal, Priority, Tx, Write};

impl Managed for Subscription {
    type Draft = SubscriptionDraft;

    fn journal_behind(query: &mut ListQuery) -> Option<Journal> {
        let mut names_use = false;
        query.for_each_field(|name| {
            names_use |= name.to_ascii_lowercase().ends_with("lastuseddate")
        });
        names_use.then_some(Journal::KeyUse)
    }

    fn complete<'a>(
        tx: &mut Tx,
        subscriptions: impl IntoIterator<Item = &'a mut Self>,
    ) -> Result<()> {
        tx.add_recent_key_use(subscriptions)
    }

    fn may_revoke(draft: &SubscriptionDraft, mode: &Mode) -> bool {
        let stops = draft
            .state
            .value()
            .is_some_and(|state| !matches!(state, State::Active | State::Submitted));
        let has_keys = draft.primary_key.value().is_some() || draft.secondary_key.value().is_some();
        let narrows = draft.expiration_date.value().is_some()
            || draft.scope.value().is_some()
            || draft.product_id.value().is_some();

        // An upsert with keys or a scope is most often a creation.
        stops || matches!(mode, Mode::Update(_)) && (has_keys || narrows)
    }

    fn authorize_read(_: &Actor, _: Option<&Id>) -> Result<()> {
        Ok(())
    }

    fn authorize_write(actor: &Actor, _: &Id) -> Result<()> {
        require_key_access(actor)
    }

    fn authorize_delete(&self, actor: &Actor) -> Result<()> {
        actor.require_admin()
    }

    fn is_known_to(&self, actor: &Actor) -> bool {
        actor.may_know_of(self.user.as_ref())
    }

    fn restrict(actor: &Actor, mut query: ListQuery) -> Result<ListQuery> {
        let mut names_key = false;
        query.for_each_field(|name| names_key |= Slot::is_field(name));
        if names_key {
            require_key_access(actor)?;
        }
        Ok(match &actor.user {
            Some(user) => query.narrowed(Filter::eq("userId", user)),
            None => query,
        })
    }

    fn shown_to(self, actor: &Actor) -> Self {
        if require_key_access(actor).is_ok() {
            self
        } else {
            self.without_secrets()
        }
    }

    fn build(
        write: &mut Write<'_>,
        id: Id,
        current: Option<&Self>,
        draft: SubscriptionDraft,
        edit: Edit,
    ) -> Result<Self> {
        match (write.actor.user.clone(), current) {
            (Some(user), None) => developer::request(write, id, &user, draft, edit),
            (Some(_), Some(current)) => developer::change(write, current, draft, edit),
            (None, _) => {
                write.actor.require_admin()?;
                let (subscription, product) = apply(write, id, current, draft, edit)?;
                check(write, current, subscription, product.as_ref())
            }
        }
    }

    fn remove(&self, write: &mut Write<'_>, reason: Option<&str>) -> Result<()> {
        write.remove_subscriptions(std::slice::from_ref(self), reason)
    }
}

/// Admins hold every key and developers their own. Readers hold none.
fn require_key_access(actor: &Actor) -> Result<()> {
    if actor.role == Role::Developer {
        Ok(())
    } else {
        actor.require_admin()
    }
}

pub(super) fn delete_subscriptions_of(
    write: &mut Write<'_>,
    parent: &impl Entity,
    filter: &Filter,
    dependents: Dependents,
) -> Result<()> {
    if dependents == Dependents::Refuse && write.first::<Subscription>(filter)?.is_some() {
        let path = parent.path();
        return Err(Error::rejected(format!(
            "{path} has subscriptions. Delete them first, or add deleteSubscriptions=true."
        )));
    }

    let reason = deleted_with(&parent.path());
    let mut walk = BatchScan::<Subscription>::new(filter.clone());
    while let Some(batch) = walk.next_batch(write)? {
        let subscriptions: Vec<_> = batch.into_iter().map(|stored| stored.entity).collect();
        write.remove_subscriptions(&subscriptions, Some(&reason))?;
    }
    Ok(())
}

impl Service {
    pub async fn regenerate_key(
        &self,
        actor: &Actor,
        id: Id,
        slot: Slot,
        grace: Option<Period>,
    ) -> Result<Stored<Subscription>> {
        require_key_access(actor)?;
        self.write_at(Priority::Revocation, actor, move |write: &mut Write<'_>| {
            let actor = write.actor.clone();
            let before = find_known::<Subscription>(write, &actor, &id)?
                .ok_or(Error::NotFound(Kind::Subscription))?
                .entity;
            let mut subscription = before.clone();
            subscription.regenerate(
                slot,
                grace_end(grace.as_ref(), &actor, write.now)?,
                write.now,
            )?;

            // Without this rule, a developer could keep the older key for ever by renewing the
            // newer one again and again.
            if !actor.is_admin() && slot != before.older_slot() {
                subscription.rotation.clone_from(&before.rotation);
            }

            write.save_as(
                Action::Updated,
                Some(&format!("{} was regenerated", slot.field())),
                Some(&before),
                subscription,
            )
        })
        .await
    }

    /// The subscription with both of its keys.
    pub async fn readable_keys(&self, actor: &Actor, id: Id) -> Result<Stored<Subscription>> {
        require_key_access(actor)?;
        let subscription = self.get::<Subscription>(actor, id).await?;
        self.require_readable_keys()?;

        self.record_reveal(actor, &subscription.entity).await;
        Ok(subscription)
    }

    /// For callers that have no way to show a key at the moment it is made.
    pub fn require_readable_keys(&self) -> Result<()> {
        match self.key_storage() {
            KeyStorage::Encrypted => Ok(()),
            KeyStorage::Hashed => Err(Error::rejected(
                "Keys are stored hashed (--key-storage hashed) and cannot be read back. \
                 POST /subscriptions/{sid}/regeneratePrimaryKey in the classic dialect shows a new key once.",
            )),
        }
    }

    pub fn key_storage(&self) -> KeyStorage {
        self.store.key_storage()
    }
}

fn grace_end(grace: Option<&Period>, actor: &Actor, now: Timestamp) -> Result<Option<Timestamp>> {
    let (longest, in_words): (Duration, _) = if actor.is_admin() {
        (DAY * 30, "30 days")
    } else {
        (DAY, "24 hours")
    };
    match grace.map(|grace| grace.after(now)) {
        Some(end) if end > now + longest => Err(Error::invalid(
            "gracePeriod",
            format!("must be at most {in_words}"),
        )),
        end => Ok(end.filter(|end| *end > now)),
    }
}
