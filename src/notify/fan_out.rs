//! Turns events into notifications, and waiting notifications into pushes.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use crate::clock;
use crate::domain::notifications::{Delivery, DeliveryKind, Message, Part};
use crate::domain::notifications::{
    Event, EventSubscription, Notification, PushStatus, PushTarget,
};
use crate::domain::{Error, Id, Result, Secret, Timestamp};
use crate::odata::Filter;
use crate::service::is_live;
use crate::store::{Signal, Tx, Write};

/// The cursor that all event subscriptions share. It exists only while some do.
const READER: &str = "events";
const CHANGES_PER_STEP: i64 = 2000;
const MAX_PUSHED: i64 = 100;
const MAX_PUSH_BYTES: usize = 1 << 20;

pub fn is_reading(tx: &mut Tx) -> Result<bool> {
    Ok(tx.cursors()?.contains_key(READER))
}

pub fn is_behind(tx: &mut Tx) -> Result<bool> {
    let cursor = tx.cursors()?.get(READER).copied();
    Ok(cursor.is_some() && cursor < Some(tx.log_end()?.seq))
}

/// Whether the notifications of every change up to `seq` are stored, and no others are on their way in.
pub fn has_settled(tx: &mut Tx, seq: i64) -> Result<bool> {
    let is_behind = tx
        .cursors()?
        .get(READER)
        .is_some_and(|cursor| *cursor < seq);
    Ok(!is_behind && !tx.is_raised(Signal::Notifying)?)
}

/// Reads on a little. Returns whether there may be more.
pub fn step(write: &mut Write<'_>) -> Result<bool> {
    let Some(&cursor) = write.cursors()?.get(READER) else {
        return Ok(false);
    };
    let Some(slice) = write.changes_after(cursor, CHANGES_PER_STEP)? else {
        return Ok(false);
    };

    notify(
        write,
        &slice
            .changes
            .iter()
            .flat_map(Event::all_of)
            .collect::<Vec<_>>(),
    )?;

    if write
        .first::<EventSubscription>(&Filter::Constant(true))?
        .is_some()
    {
        write.set_cursor(READER, slice.last_seq)?
    } else {
        write.drop_cursor(READER)?
    };
    Ok(slice.is_full)
}

/// Call this before a filter changes, so that each change meets the filters of its own time.
pub fn catch_up(write: &mut Write<'_>) -> Result<()> {
    while step(write)? {}
    let end = write.next_seq() - 1;
    write.set_cursor(READER, end)
}

/// Returns how many notifications were made.
pub fn notify(write: &mut Write<'_>, events: &[Event]) -> Result<usize> {
    if events.is_empty() {
        return Ok(0);
    }
    // The time is read after the signal is up, so whoever sees it down has every notification dated before then.
    write.raise(Signal::Notifying)?;
    let now = clock::now();

    let subscriptions = write.all::<EventSubscription>(&Filter::eq("active", true))?;
    let mut statuses = HashMap::new();
    for owner in subscriptions
        .iter()
        .map(|subscription| &subscription.owner)
        .collect::<HashSet<_>>()
    {
        if is_live(write, owner, now)? {
            let pushes = write.find::<PushTarget>(&Id::unchecked(owner))?.is_some();
            statuses.insert(
                owner,
                if pushes {
                    PushStatus::Pending
                } else {
                    PushStatus::NotApplicable
                },
            );
        }
    }

    let matches = events.iter().flat_map(|event| {
        subscriptions
            .iter()
            .filter(|subscription| subscription.wants(event))
            .map(move |subscription| (event, subscription))
    });
    let notifications = matches.filter_map(|(event, subscription)| {
        let notification = Notification {
            subject: event.subject.to_string(),
            subscription_name: subscription.name.clone(),
            push_status: *statuses.get(&subscription.owner)?,
            created_timestamp: now.floor(Duration::from_millis(1), Timestamp::default()),
            idempotency_key: event.idempotency_key.clone(),
            content: event.content.clone(),
        };
        Some((subscription.owner.clone(), notification))
    });
    let notifications: Vec<_> = notifications.collect();
    let count = notifications.len();
    write.add_notifications(notifications)?;
    Ok(count)
}

pub fn push_channel(owner: &str) -> String {
    format!("push/{owner}")
}

/// Each target that has notifications waiting and no push under way, with when the next is due.
pub fn waiting_pushes(tx: &mut Tx, delay: Duration) -> Result<Vec<(PushTarget, Timestamp)>> {
    let mut waiting = Vec::new();
    let targets = tx.all::<PushTarget>(&Filter::Constant(true))?;
    let busy = if targets.is_empty() {
        HashSet::new()
    } else {
        tx.busy_channels()?
    };

    for target in targets
        .into_iter()
        .filter(|target| !busy.contains(&push_channel(target.id.as_str())))
    {
        let oldest = tx.waiting_notifications(target.id.as_str(), 1)?.pop();
        waiting.extend(oldest.map(|(_, oldest)| (target.entity, oldest.created_timestamp + delay)));
    }
    Ok(waiting)
}

pub fn start_due_pushes(write: &mut Write<'_>, delay: Duration) -> Result<()> {
    let now = write.now;
    for (target, _) in waiting_pushes(write, delay)?
        .into_iter()
        .filter(|(_, due)| *due <= now)
    {
        let owner = target.id.to_string();
        let mut ids = Vec::new();
        let mut entries = Vec::new();
        let mut size = 0;
        for (id, notification) in write.waiting_notifications(&owner, MAX_PUSHED)? {
            let entry = serde_json::to_value(notification).map_err(Error::internal)?;
            size += entry.to_string().len();
            if size > MAX_PUSH_BYTES && !ids.is_empty() {
                break;
            }
            ids.push(id);
            entries.push(entry);
        }

        let delivery = Delivery::new(
            DeliveryKind::Push,
            owner.clone(),
            push_channel(&owner),
            &target.push_url,
            now,
        );

        let parts = vec![Part {
            source: owner,
            after_seq: 0,
            signing_secret: target.signing_secret,
            entries,
        }];
        write.add_delivery(
            &delivery,
            &Message {
                url: Secret::new(target.push_url.expose()),
                parts,
            },
        )?;
        write.assign_notifications(&ids, &delivery.id)?;
    }
    Ok(())
}
