//! Subscriptions, which come by the million, so they are looked up and written a batch at a time.

use std::collections::HashMap;

use super::{Importer, Item, SubscriptionItem};
use crate::domain::draft::Patch;
use crate::domain::key::Slot;
use crate::domain::product::Product;
use crate::domain::scope::Scope;
use crate::domain::state::State;
use crate::domain::subscription::Subscription;
use crate::domain::user::User;
use crate::domain::{Entity, Id, Identifier, Kind, Result, fold};
use crate::service::crud::{missing, new_id};
use crate::service::subscription_rules::{check_keys, check_rotation_possible, look_up_scope};

const BATCH: usize = 500;
/// How many ids a warning names.
const EXAMPLES: usize = 20;

#[derive(Default)]
struct SubscriptionFindings {
    /// By folded scope.
    scopes: HashMap<String, (Scope, Option<Product>)>,
    without_keys: Vec<Id>,
    past_expiry: Vec<Id>,
}

impl Importer<'_, '_> {
    pub(super) fn subscriptions(&mut self, items: &[Item<SubscriptionItem>]) -> Result<()> {
        let mut notes = SubscriptionFindings::default();
        for batch in items.chunks(BATCH) {
            self.batch(batch.to_vec(), &mut notes)?;
        }
        self.warn(
            &notes.without_keys,
            "came without keys, so new ones were generated",
        );
        self.warn(
            &notes.past_expiry,
            "are active but past their expirationDate, which Azure ignores and keygate enforces",
        );
        Ok(())
    }

    fn warn(&mut self, ids: &[Id], what: &str) {
        if !ids.is_empty() {
            let named = ids
                .iter()
                .take(EXAMPLES)
                .map(Id::as_str)
                .collect::<Vec<_>>()
                .join(", ");
            self.summary.warnings.push(format!(
                "Subscriptions that {what} ({}): {named}{}",
                ids.len(),
                if ids.len() > EXAMPLES { ", ..." } else { "" }
            ));
        }
    }

    fn batch(
        &mut self,
        items: Vec<Item<SubscriptionItem>>,
        notes: &mut SubscriptionFindings,
    ) -> Result<()> {
        self.count_done(items.len());
        let keys: Vec<String> = items.iter().map(|item| item.id.folded_id()).collect();
        let existing: HashMap<_, _> = self
            .write
            .find_many::<Subscription>(&keys)?
            .into_iter()
            .map(|stored| (stored.id.folded_id(), stored.entity))
            .collect();
        let mut built = Vec::with_capacity(items.len());
        for (
            Item {
                position,
                id,
                content,
            },
            key,
        ) in items.into_iter().zip(&keys)
        {
            let current = existing.get(key);
            let subscription =
                self.attempt(&position, |this| this.build(id, current, content, notes))?;
            built.extend(subscription.map(|subscription| (position, current, subscription)));
        }

        let owners: Vec<String> = built
            .iter()
            .filter_map(|(.., subscription)| subscription.user.as_ref().map(Id::folded_id))
            .collect();
        let users: HashMap<_, _> = self
            .write
            .find_many::<User>(&owners)?
            .into_iter()
            .map(|user| (user.id.folded_id(), user.entity.id))
            .collect();
        let mut holders = self.write.indexed_from_rows(
            built
                .iter()
                .flat_map(|(.., subscription)| subscription.digests()),
        )?;
        let mut new = Vec::new();
        for (position, current, mut subscription) in built {
            self.attempt(&position, |this| {
                let user = subscription.user.take().map(|id| {
                    users
                        .get(&id.folded_id())
                        .cloned()
                        .ok_or_else(|| missing(Kind::User, "userId", &id))
                });
                subscription.user = user.transpose()?;
                if current.is_some_and(|current| {
                    current.is_same_as_imported(&subscription, this.write.now)
                }) {
                    this.summary.unchanged += 1;
                    return Ok(());
                }
                current.map_or(Ok(()), |current| this.check_may_overwrite(&current.path()))?;
                check_keys(current, &subscription, &holders)?;
                // The old keys are free again for the items that follow.
                current
                    .into_iter()
                    .flat_map(Subscription::digests)
                    .for_each(|digest| drop(holders.remove(&digest)));
                holders.extend(
                    subscription
                        .digests()
                        .map(|digest| (digest, subscription.id.folded_id())),
                );
                match current {
                    Some(current) => this
                        .write
                        .save(Some(current), subscription)
                        .map(|_| this.summary.updated += 1)?,
                    None => new.push(subscription),
                }
                Ok(())
            })?;
        }
        self.summary.created += new.len() as u64;
        self.write.create_subscriptions(new)
    }

    /// An import records what was, so neither the state machine nor `subscriptionsLimit` applies.
    fn build(
        &mut self,
        id: Id,
        current: Option<&Subscription>,
        item: SubscriptionItem,
        notes: &mut SubscriptionFindings,
    ) -> Result<Subscription> {
        let SubscriptionItem {
            mut draft,
            history,
            hidden_fields,
        } = item;
        self.check_first_mention(Kind::Subscription, &id)?;
        let wanted = draft.resolve_scope(current.map(|current| &current.scope))?;
        let (scope, product) = match notes.scopes.entry(fold(&wanted.to_string())) {
            std::collections::hash_map::Entry::Occupied(known) => known.into_mut(),
            std::collections::hash_map::Entry::Vacant(unknown) => {
                unknown.insert(look_up_scope(self.write, &draft, wanted)?)
            }
        };
        let mut subscription = match current {
            Some(current) => Subscription {
                scope: scope.clone(),
                ..current.clone()
            },
            None => Subscription::new(new_id(&id)?, 0, scope.clone(), self.write.now)?,
        };
        let mut has_keys = false;
        for (slot, text) in Slot::BOTH
            .into_iter()
            .zip([&mut draft.primary_key, &mut draft.secondary_key])
        {
            has_keys |= hidden_fields.has_key(slot, text);
            if *text == Patch::Clear {
                *text = Patch::Keep;
            }
        }
        let (state, notification) = (
            std::mem::take(&mut draft.state),
            draft.notification_date.value().copied(),
        );
        subscription.apply(draft, product.as_ref(), self.edit(current.is_none()))?;
        subscription.notification = notification.or(subscription.notification);
        if let Some(state) = state.value().filter(|state| **state != subscription.state) {
            subscription.enter(*state, self.write.now);
        }
        subscription.restore(history, *hidden_fields);
        check_rotation_possible(self.write, subscription.rotation_period())?;

        if current.is_none() && !has_keys {
            notes.without_keys.push(id.clone());
        }
        if subscription.state == State::Active && subscription.is_past_expiry(self.write.now) {
            notes.past_expiry.push(id);
        }
        Ok(subscription)
    }
}
