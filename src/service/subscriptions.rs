use super::subscription_rules::{apply, check};
use super::{Dependents, Managed, Mode, developer};
use crate::domain::change::deleted_with;
use crate::domain::draft::Edit;
use crate::domain::key::Slot;
use crate::domain::state::State;
use crate::domain::subscription::{Subscription, SubscriptionDraft};
use crate::domain::{Actor, Entity, Error, Id, Result, Role};
use crate::odata::{Filter, ListQuery};
use crate::store::{BatchScan, Journal, Tx, Write};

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
            || draft.product_id.value().is_some()
            || draft.allowed_addresses.value().is_some();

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
        let is_shared = self
            .group
            .as_ref()
            .is_some_and(|group| actor.groups.contains(group));
        is_shared || actor.may_know_of(self.user.as_ref())
    }

    fn restrict(actor: &Actor, mut query: ListQuery) -> Result<ListQuery> {
        let mut names_key = false;
        query.for_each_field(|name| names_key |= Slot::is_field(name));
        if names_key {
            require_key_access(actor)?;
        }
        Ok(match &actor.user {
            Some(user) => {
                let mut owners = vec![Filter::eq("userId", user)];
                owners.extend(
                    actor
                        .groups
                        .iter()
                        .map(|group| Filter::eq("groupId", group)),
                );
                query.narrowed(if actor.groups.is_empty() {
                    owners.remove(0)
                } else {
                    Filter::Or(owners)
                })
            }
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
pub(super) fn require_key_access(actor: &Actor) -> Result<()> {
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
