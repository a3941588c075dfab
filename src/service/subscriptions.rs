use std::collections::HashMap;
use std::time::Duration;

use super::crud::{find_known, new_id, referenced};
use super::{Dependents, Managed, Mode, Service, developer};
use crate::domain::api::Api;
use crate::domain::change::{Action, deleted_with};
use crate::domain::draft::Edit;
use crate::domain::key::{KeyStorage, Slot};
use crate::domain::period::Period;
use crate::domain::product::Product;
use crate::domain::scope::Scope;
use crate::domain::secret::Digest;
use crate::domain::state::State;
use crate::domain::subscription::{Subscription, SubscriptionDraft};
use crate::domain::time::DAY;
use crate::domain::user::User;
use crate::domain::{Actor, Entity, Error, Id, Identifier, Kind, Result, Role, Stored, Timestamp};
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

/// Lays a draft over a subscription. Also returns the product that it is then scoped to.
pub(super) fn apply(
    write: &mut Write<'_>,
    id: Id,
    current: Option<&Subscription>,
    draft: SubscriptionDraft,
    edit: Edit,
) -> Result<(Subscription, Option<Product>)> {
    let (scope, product) = look_up_scope(
        write,
        &draft,
        draft.resolve_scope(current.map(|current| &current.scope))?,
    )?;
    let mut subscription = match current {
        Some(current) => Subscription {
            scope,
            ..current.clone()
        },
        None => Subscription::new(new_id(&id)?, write.next_serial(), scope, edit.now)?,
    };
    subscription.apply(draft, product.as_ref(), edit)?;
    Ok((subscription, product))
}

/// The scope as it was spelt at creation, and its product if it has one.
pub(super) fn look_up_scope(
    tx: &mut Tx,
    draft: &SubscriptionDraft,
    scope: Scope,
) -> Result<(Scope, Option<Product>)> {
    let field = if draft.product_id.value().is_some() {
        "productId"
    } else {
        "scope"
    };
    Ok(match scope {
        Scope::Product(id) => referenced::<Product>(tx, field, &id)
            .map(|product| (Scope::Product(product.id.clone()), Some(product)))?,
        Scope::Api(id) => (Scope::Api(referenced::<Api>(tx, field, &id)?.id), None),
        Scope::AllApis => (Scope::AllApis, None),
    })
}

/// `holders` has the folded id of whoever holds any of the subscription's keys now.
pub(super) fn check_keys(
    current: Option<&Subscription>,
    subscription: &Subscription,
    holders: &HashMap<Digest, String>,
) -> Result<()> {
    let own_id = subscription.id.folded_id();
    for slot in [Slot::Secondary, Slot::Primary] {
        let key = subscription.key(slot);
        let is_new =
            |digest: &Digest| current.is_none_or(|current| current.key(slot).digest != *digest);
        let is_taken = |digest: Digest| {
            holders.get(&digest).is_some_and(|holder| *holder != own_id)
                || subscription.digests().filter(|own| *own == digest).count() > 1
        };
        if [key.digest]
            .into_iter()
            .chain(key.grace.map(|grace| grace.digest))
            .filter(is_new)
            .any(is_taken)
        {
            return Err(Error::field(
                slot.field(),
                "This key is already in use. Choose another, or leave it out to have one generated.",
            ));
        }
    }
    Ok(())
}

/// The rules that involve other rows.
pub(super) fn check(
    tx: &mut Tx,
    current: Option<&Subscription>,
    mut subscription: Subscription,
    product: Option<&Product>,
) -> Result<Subscription> {
    subscription.user = subscription
        .user
        .map(|id| referenced::<User>(tx, "userId", &id).map(|user| user.id))
        .transpose()?;
    check_rotation_possible(tx, subscription.rotation_period())?;
    check_keys(
        current,
        &subscription,
        &tx.indexed_from_rows(subscription.digests())?,
    )?;
    let holds_place = |one: &Subscription| {
        one.state.is_live() && one.user == subscription.user && one.scope == subscription.scope
    };
    if let (Some(user), Some(product)) = (&subscription.user, product)
        && let Some(limit) = product.subscriptions_limit
        && holds_place(&subscription)
        && !current.is_some_and(holds_place)
    {
        let live = State::ALL
            .iter()
            .filter(|state| state.is_live())
            .map(|state| state.as_str().into());
        let live = Filter::In {
            field: "state".into(),
            values: live.collect(),
        };
        if tx.count::<Subscription>(&held_by(user, product).and(live))? >= limit.into() {
            return Err(Error::rejected("Subscriptions limit reached for same user"));
        }
    }
    Ok(subscription)
}

pub(super) fn held_by(user: &Id, product: &Product) -> Filter {
    Filter::eq("userId", user).and(Filter::eq("productId", &product.id))
}

pub(super) fn check_rotation_possible(tx: &Tx, period: Option<&Period>) -> Result<()> {
    if period.is_some() && tx.key_storage() == KeyStorage::Hashed {
        return Err(Error::field(
            "rotationPeriod",
            "Keys are stored hashed (--key-storage hashed), so nobody could collect a rotated one.",
        ));
    }
    Ok(())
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
            // Or by renewing the newer key again and again, a developer could keep the older for ever.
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
        Some(end) if end > now + longest => Err(Error::field(
            "gracePeriod",
            format!("'gracePeriod' must be at most {in_words}."),
        )),
        end => Ok(end.filter(|end| *end > now)),
    }
}
