//! Reads of secrets, on their way to the audit trail.

use crate::clock;
use crate::domain::change::Action;
use crate::domain::time::HOUR;
use crate::domain::{Actor, Kind, Timestamp};
use parking_lot::Mutex;
use std::collections::HashMap;
use std::time::Duration;
use tokio::sync::{Notify, oneshot};

/// A script that polls would otherwise fill the trail.
const SAME_READ_ONCE_IN: Duration = HOUR;

const MAX_QUEUED: usize = 10_000;

#[derive(Default)]
pub struct DisclosureQueue {
    pub queue: Mutex<Vec<(Disclosure, oneshot::Sender<()>)>>,
    /// When each actor's plain read of each resource was last queued.
    recent: Mutex<HashMap<(String, String), Timestamp>>,
    pub wake: Notify,
}

#[derive(Clone)]
pub struct Disclosure {
    pub actor: Actor,
    pub action: Action,
    pub kind: Kind,
    pub resource: String,
    pub reason: Option<&'static str>,
}

impl Disclosure {
    pub fn of_secrets(actor: &Actor, kind: Kind, resource: String) -> Self {
        Self {
            actor: actor.clone(),
            action: Action::SecretsRead,
            kind,
            resource,
            reason: None,
        }
    }

    pub fn log_instead(&self) {
        let Self {
            actor,
            action,
            resource,
            ..
        } = self;
        tracing::warn!(actor = actor.name, %action, resource, "a read could not be put in the audit trail");
    }
}

impl DisclosureQueue {
    /// The receiver resolves once the entry is stored.
    pub fn add(&self, disclosure: Disclosure) -> oneshot::Receiver<()> {
        let (stored, receiver) = oneshot::channel();
        let mut queue = self.queue.lock();
        if queue.len() < MAX_QUEUED {
            queue.push((disclosure, stored));
            self.wake.notify_one();
        } else {
            disclosure.log_instead();
        }
        receiver
    }

    pub fn is_repeat(&self, actor: &Actor, resource: &str) -> bool {
        let now = clock::now();
        let mut recent = self.recent.lock();
        if recent.len() >= MAX_QUEUED {
            recent.clear();
        }

        let last = recent
            .entry((actor.name.clone(), resource.to_owned()))
            .or_insert(Timestamp::MIN);
        let is_repeat = now.since(*last) < SAME_READ_ONCE_IN;
        if !is_repeat {
            *last = now;
        }
        is_repeat
    }
}
