//! Turns the change log into webhook deliveries: one for each subscriber's URL.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use serde_json::{Value, json};

use super::Settings;
use crate::domain::change::{Action, Change};
use crate::domain::notifications::Webhook;
use crate::domain::notifications::{Delivery, DeliveryKind, Message, Part};
use crate::domain::path::escape;
use crate::domain::secret::hex;
use crate::domain::{Result, Secret, Stored, Timestamp, fold};
use crate::odata::Filter;
use crate::service::is_live;
use crate::store::{LogSlice, Tx, Write};

/// How much of the log one round reads.
const WINDOW: i64 = 20_000;
/// A cursor that has passed nothing of interest moves on only when that is this old, to save writes.
const IDLE_ADVANCE: Duration = Duration::from_secs(5);
/// Each webhook in a message signs it, in 48 bytes of one header. Servers refuse a header over 4 or 8 KiB.
const MAX_SIGNATURES: usize = 50;
/// Half of what nginx takes by default.
const MAX_MESSAGE_BYTES: usize = 512 * 1024;
/// A collection's filter starts this much early, as Business Central's does.
const OVERLAP: Duration = Duration::from_millis(50);

pub fn channel_of(tx: &Tx, webhook: &Webhook) -> String {
    hex(&tx
        .keyed_digest(&[
            b"channel",
            webhook.owner.as_bytes(),
            webhook.notification_url.url().as_str().as_bytes(),
        ])
        .fingerprint())
}

/// What one round found to do. It is worked out on a snapshot, and carried out under the lock.
#[derive(Default)]
pub struct BatchPlan {
    lapsed: Vec<(Webhook, &'static str)>,
    batches: Vec<Batch>,
    /// When changes that are still gathering will be due.
    pub next_due: Option<Timestamp>,
}

struct Batch {
    channel: String,
    /// Each member comes with its entries.
    members: Vec<(Member, Vec<Value>)>,
    last_seq: i64,
}

/// One of a channel's webhooks.
struct Member {
    webhook: Stored<Webhook>,
    cursor: i64,
}

impl BatchPlan {
    pub fn make(tx: &mut Tx, settings: &Settings, now: Timestamp) -> Result<Self> {
        let mut plan = Self::default();
        let webhooks = tx.all::<Webhook>(&Filter::Constant(true))?;
        if webhooks.is_empty() {
            return Ok(plan);
        }

        let cursors = tx.cursors()?;
        let busy = tx.busy_channels()?;
        let end = tx.log_end()?.seq;
        let mut channels = BTreeMap::<String, Vec<_>>::new();

        let mut live = HashMap::new();
        for stored in webhooks {
            if !live.contains_key(&stored.owner) {
                live.insert(stored.owner.clone(), is_live(tx, &stored.owner, now)?);
            }
            match (stored.expires <= now, live.get(&stored.owner)) {
                (true, _) => plan
                    .lapsed
                    .push((stored.entity, "it was not renewed in time")),
                (_, Some(false)) => plan.lapsed.push((stored.entity, "its token has expired")),
                _ => {
                    let cursor = cursors
                        .get(stored.id.as_str())
                        .copied()
                        .unwrap_or(stored.version);
                    channels
                        .entry(channel_of(tx, &stored))
                        .or_default()
                        .push(Member {
                            webhook: stored,
                            cursor,
                        });
                }
            }
        }

        // Channels that stand near each other, as most do, share one read of the log.
        let start_of = |members: &[Member]| {
            members
                .iter()
                .map(|member| member.cursor)
                .min()
                .unwrap_or(end)
        };
        let mut ready: Vec<_> = channels
            .into_iter()
            .filter(|(channel, members)| !busy.contains(channel) && start_of(members) < end)
            .collect();
        ready.sort_by_key(|(_, members)| start_of(members));

        let mut slice: Option<LogSlice> = None;
        for (channel, mut members) in ready {
            if slice
                .as_ref()
                .is_none_or(|slice| slice.last_seq <= start_of(&members))
            {
                slice = tx.changes_after(start_of(&members), WINDOW)?;
            }
            // One message may not have room for all, so those furthest behind go first.
            members.sort_by_key(|member| member.cursor);
            if let Some(slice) = &slice {
                plan.consider(channel, members, slice, settings, now);
            }
        }
        Ok(plan)
    }

    fn consider(
        &mut self,
        channel: String,
        members: Vec<Member>,
        slice: &LogSlice,
        settings: &Settings,
        now: Timestamp,
    ) {
        let changes = &slice.changes;
        let effects = |Member { webhook, cursor }: &Member| -> Vec<(&Change, Action)> {
            let unseen = changes
                .get(changes.partition_point(|change| change.seq <= *cursor)..)
                .unwrap_or_default();
            unseen
                .iter()
                .filter_map(|change| Some((change, webhook.resource.effect_of(change)?)))
                .collect()
        };
        let effects: Vec<_> = members.iter().map(effects).collect();

        let first = effects
            .iter()
            .filter_map(|effects| effects.first())
            .map(|(change, _)| change.timestamp)
            .min();
        let oldest_passed = members
            .iter()
            .filter_map(|Member { cursor, .. }| changes.iter().find(|change| change.seq > *cursor))
            .map(|change| change.timestamp)
            .min();

        let due = match (first, oldest_passed) {
            (Some(first), _) => first + settings.delay,
            (None, Some(oldest)) => oldest + IDLE_ADVANCE,
            // There are only changes that this release does not know.
            (None, None) => now,
        };
        if due > now {
            self.next_due = Some(self.next_due.map_or(due, |next| next.min(due)));
            return;
        }

        let with_entries = |(member, effects): (Member, Vec<_>)| {
            let entries = entries(&member.webhook, &effects, settings.max_entries);
            (member, entries)
        };
        let members = members.into_iter().zip(effects).map(with_entries).collect();
        self.batches.push(Batch {
            channel,
            members,
            last_seq: slice.last_seq,
        });
    }

    pub fn has_work(&self) -> bool {
        !self.lapsed.is_empty() || !self.batches.is_empty()
    }

    /// Passes over whatever another node, or a request, has got to first.
    pub fn carry_out(self, write: &mut Write<'_>) -> Result<()> {
        for (webhook, reason) in self.lapsed {
            if write
                .find::<Webhook>(&webhook.id)?
                .is_some_and(|current| current.expires == webhook.expires)
            {
                write.remove_webhook(&webhook, Some(reason))?;
            }
        }

        let cursors = write.cursors()?;
        let busy = write.busy_channels()?;
        for Batch {
            channel,
            members,
            last_seq,
        } in self
            .batches
            .into_iter()
            .filter(|batch| !busy.contains(&batch.channel))
        {
            let mut parts = Vec::new();
            let mut receiver = None;
            let mut size = 0;
            for (
                Member {
                    webhook:
                        Stored {
                            entity: webhook,
                            version,
                            ..
                        },
                    cursor,
                },
                entries,
            ) in members
            {
                let id = webhook.id.as_str();
                if cursors.get(id).unwrap_or(&version) != &cursor
                    || write
                        .find::<Webhook>(&webhook.id)?
                        .is_none_or(|current| current.version != version)
                {
                    continue;
                }

                size += entries
                    .iter()
                    .map(|entry| entry.to_string().len())
                    .sum::<usize>();
                let is_full =
                    parts.len() >= MAX_SIGNATURES || !parts.is_empty() && size > MAX_MESSAGE_BYTES;
                if is_full && !entries.is_empty() {
                    // Its cursor stays, so the channel's next message takes it.
                    continue;
                }

                write.set_cursor(id, last_seq.max(cursor))?;
                if !entries.is_empty() {
                    parts.push(Part {
                        source: id.to_owned(),
                        after_seq: cursor,
                        signing_secret: webhook.signing_secret,
                        entries,
                    });
                    receiver = Some((webhook.owner, webhook.notification_url));
                }
            }

            if let Some((owner, url)) = receiver {
                let delivery =
                    Delivery::new(DeliveryKind::Webhook, owner, channel, &url, write.now);
                write.add_delivery(
                    &delivery,
                    &Message {
                        url: Secret::new(url.expose()),
                        parts,
                    },
                )?;
            }
        }
        Ok(())
    }
}

/// Consecutive updates of one item become one. Too many entries become one `collection`.
fn entries(webhook: &Webhook, effects: &[(&Change, Action)], limit: usize) -> Vec<Value> {
    let mut merged: Vec<(&Change, Action)> = Vec::new();
    let mut latest_of = HashMap::<String, usize>::new();
    for &(change, action) in effects {
        let item = fold(webhook.resource.item_path(change));
        match latest_of
            .get(&item)
            .and_then(|position| merged.get_mut(*position))
        {
            Some(earlier) if earlier.1 == Action::Updated && action == Action::Updated => {
                earlier.0 = change
            }
            _ => {
                latest_of.insert(item, merged.len());
                merged.push((change, action));
            }
        }
    }

    let entry = |resource: String, change_type: &str, time: Timestamp| {
        json!({
            "subscriptionId": webhook.id,
            "clientState": webhook.client_state.as_ref().map_or("", Secret::expose),
            "expirationDateTime": webhook.expires,
            "resource": resource,
            "changeType": change_type,
            "lastModifiedDateTime": time,
        })
    };

    match (effects.first(), effects.last()) {
        (Some((first, _)), Some((last, _))) if merged.len() > limit => {
            let mut link = webhook.resource.list_link();
            // A change to an item's parts leaves its own date as it was.
            let is_dated = |(change, action): &(&Change, Action)| {
                *action != Action::Deleted && !webhook.resource.is_of_part(change)
            };
            if effects.iter().all(is_dated) {
                link = format!(
                    "{link}?$filter={}",
                    escape(&format!(
                        "lastModifiedDateTime gt {}",
                        first.timestamp - OVERLAP
                    ))
                )
                .replace("%3A", ":");
            }
            vec![entry(link, "collection", last.timestamp)]
        }
        _ => merged
            .into_iter()
            .map(|(change, action)| {
                entry(
                    webhook.resource.item_link(change),
                    action.as_str(),
                    change.timestamp,
                )
            })
            .collect(),
    }
}
