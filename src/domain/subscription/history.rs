//! The fields that keygate otherwise keeps itself, as an export carries them.

use serde::{Deserialize, Serialize};

use super::Subscription;
use crate::domain::draft::{Patch, draft};
use crate::domain::key::{Grace, Slot, SubscriptionKey};
use crate::domain::secret::Digest;
use crate::domain::{Secret, Timestamp};

draft! {
    pub struct History ignoring [] {
        created_date: Timestamp,
        start_date: Timestamp,
        end_date: Timestamp,
        next_rotation_date: Timestamp,
        quota_reset_date: Timestamp,
        primary_key_created_date: Timestamp,
        secondary_key_created_date: Timestamp,
        last_used_date: Timestamp,
        primary_key_last_used_date: Timestamp,
        secondary_key_last_used_date: Timestamp,
        primary_key_grace_end_date: Timestamp,
        secondary_key_grace_end_date: Timestamp,
    }
}

/// What an export adds to a subscription's classic shape.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct HiddenFields {
    /// These two stand in for keys that cannot be read back.
    #[serde(skip_serializing_if = "Option::is_none")]
    primary_key_digest: Option<Digest>,
    #[serde(skip_serializing_if = "Option::is_none")]
    secondary_key_digest: Option<Digest>,
    #[serde(skip_serializing_if = "Option::is_none")]
    primary_key_grace_digest: Option<Digest>,
    #[serde(skip_serializing_if = "Option::is_none")]
    secondary_key_grace_digest: Option<Digest>,
    #[serde(skip_serializing_if = "Option::is_none")]
    rotation_period_inherited: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    cancelled_while_barred: Option<bool>,
    /// An import that finds the subscription there takes this only with `overwrite`, and never lowers a count.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub prepaid_calls_used: Option<u64>,
}

impl HiddenFields {
    pub const FIELDS: &[&str] = &[
        "primaryKeyDigest",
        "secondaryKeyDigest",
        "primaryKeyGraceDigest",
        "secondaryKeyGraceDigest",
        "rotationPeriodInherited",
        "cancelledWhileBarred",
        "prepaidCallsUsed",
    ];

    pub fn of(subscription: &Subscription, with_secrets: bool) -> Self {
        let keys = Slot::BOTH.map(|slot| Some(subscription.key(slot)).filter(|_| with_secrets));
        let [primary_key_digest, secondary_key_digest] =
            keys.map(|key| key.filter(|key| key.text.is_none()).map(|key| key.digest));
        let [primary_key_grace_digest, secondary_key_grace_digest] =
            keys.map(|key| Some(key?.grace?.digest));
        Self {
            primary_key_digest,
            secondary_key_digest,
            primary_key_grace_digest,
            secondary_key_grace_digest,
            rotation_period_inherited: subscription
                .rotation
                .as_ref()
                .map(|rotation| rotation.inherited),
            cancelled_while_barred: subscription.ended_barred.then_some(true),
            prepaid_calls_used: None,
        }
    }

    /// Whether the item gave this slot's key in either form.
    pub fn has_key(&self, slot: Slot, text: &Patch<Secret>) -> bool {
        text.value().is_some()
            || [&self.primary_key_digest, &self.secondary_key_digest][slot as usize].is_some()
    }
}

impl Subscription {
    pub fn restore(&mut self, history: History, hidden_fields: HiddenFields) {
        self.created = history
            .created_date
            .value()
            .copied()
            .unwrap_or(self.created);
        history.start_date.apply(&mut self.start);
        history.end_date.apply(&mut self.end);
        history.quota_reset_date.apply(&mut self.terms.quota_reset);

        self.ended_barred = hidden_fields
            .cancelled_while_barred
            .unwrap_or(self.ended_barred);
        if let Some(rotation) = &mut self.rotation {
            rotation.inherited = hidden_fields
                .rotation_period_inherited
                .unwrap_or(rotation.inherited);
            rotation.next = rotation
                .next
                .map(|next| history.next_rotation_date.value().copied().unwrap_or(next));
        }

        let dates = [
            history.primary_key_created_date,
            history.primary_key_last_used_date,
            history.primary_key_grace_end_date,
        ];
        self.primary.restore(
            hidden_fields.primary_key_digest,
            hidden_fields.primary_key_grace_digest,
            dates,
        );

        let dates = [
            history.secondary_key_created_date,
            history.secondary_key_last_used_date,
            history.secondary_key_grace_end_date,
        ];
        self.secondary.restore(
            hidden_fields.secondary_key_digest,
            hidden_fields.secondary_key_grace_digest,
            dates,
        );

        let uses = [
            self.last_used,
            history.last_used_date.value().copied(),
            self.primary.last_used,
            self.secondary.last_used,
        ];
        self.last_used = uses.into_iter().flatten().max();
    }

    /// Whether an import would bring nothing but what the passing of time has changed since.
    pub fn is_same_as_imported(&self, imported: &Self, now: Timestamp) -> bool {
        let settled = |subscription: &Self| {
            let mut settled = subscription.clone();
            if settled.expiry_due().is_some_and(|due| due <= now) {
                settled.enter(crate::domain::state::State::Expired, now);
            }
            settled.expiry_announced = false;
            settled.last_used = None;
            for slot in Slot::BOTH {
                let key = settled.key_mut(slot);
                (key.text, key.last_used, key.grace) =
                    (None, None, key.grace.filter(|grace| grace.ends > now));
            }
            settled
        };
        settled(self) == settled(imported)
    }
}

impl SubscriptionKey {
    fn restore(
        &mut self,
        digest: Option<Digest>,
        grace_digest: Option<Digest>,
        [created, last_used, grace_end]: [Patch<Timestamp>; 3],
    ) {
        if let Some(digest) = digest.filter(|digest| *digest != self.digest) {
            self.text = None;
            self.digest = digest;
            self.last_used = None;
            self.grace = None;
        }

        self.created = created.value().copied().unwrap_or(self.created);
        self.last_used = self.last_used.max(last_used.value().copied());
        match (grace_digest, grace_end) {
            (Some(digest), Patch::Set(ends)) => self.grace = Some(Grace { digest, ends }),
            (_, Patch::Clear) => self.grace = None,
            _ => {}
        }
    }
}
