//! The audit trail's entries for reads of secrets.
//!
//! A read must not wait for the change log's lock, so its entry is queued and written by a task.

use std::collections::HashMap;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{Notify, oneshot};
use tokio::time::{sleep, timeout};

use super::Service;
use crate::clock;
use crate::domain::change::Action;
use crate::domain::time::HOUR;
use crate::domain::{Actor, Entity, Kind, Timestamp};
use crate::store::Write;
use crate::tasks::Stop;

/// How long an export or a reveal waits for its entry before it goes ahead.
const WAIT_FOR_ENTRY: Duration = Duration::from_secs(1);
/// A script that polls would otherwise fill the trail.
const SAME_READ_ONCE_IN: Duration = HOUR;
const RETRY: Duration = Duration::from_secs(1);
const MAX_QUEUED: usize = 10_000;
const ENTRIES_PER_WRITE: usize = 200;

#[derive(Default)]
pub struct Disclosures {
    queue: Mutex<Vec<(Disclosure, oneshot::Sender<()>)>>,
    /// When each actor's plain read of each resource was last queued.
    recent: Mutex<HashMap<(String, String), Timestamp>>,
    wake: Notify,
}

#[derive(Clone)]
struct Disclosure {
    actor: Actor,
    action: Action,
    kind: Kind,
    resource: String,
    reason: Option<&'static str>,
}

impl Disclosure {
    fn of_secrets(actor: &Actor, kind: Kind, resource: String) -> Self {
        Self {
            actor: actor.clone(),
            action: Action::SecretsRead,
            kind,
            resource,
            reason: None,
        }
    }

    fn log_instead(&self) {
        let Self {
            actor,
            action,
            resource,
            ..
        } = self;
        tracing::warn!(actor = actor.name, %action, resource, "a read could not be put in the audit trail");
    }
}

impl Disclosures {
    /// The receiver resolves once the entry is stored.
    fn add(&self, disclosure: Disclosure) -> oneshot::Receiver<()> {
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

    fn is_repeat(&self, actor: &Actor, resource: &str) -> bool {
        let (mut recent, now) = (self.recent.lock(), clock::now());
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

impl Service {
    /// For a plain read whose response holds these entities as they are. It adds no wait.
    pub fn record_shown<'a, T: Entity>(
        &self,
        actor: &Actor,
        resource: String,
        shown: impl IntoIterator<Item = &'a T>,
    ) {
        // A developer's own keys are no secret from them.
        if actor.is_admin()
            && shown.into_iter().any(T::has_secrets)
            && !self.disclosures.is_repeat(actor, &resource)
        {
            self.disclosures
                .add(Disclosure::of_secrets(actor, T::KIND, resource));
        }
    }

    /// For a request that asks for the entity's secrets by name. Each gets an entry.
    pub async fn record_reveal<T: Entity>(&self, actor: &Actor, entity: &T) {
        if actor.is_admin() && entity.has_secrets() {
            let stored =
                self.disclosures
                    .add(Disclosure::of_secrets(actor, T::KIND, entity.path()));
            drop(timeout(WAIT_FOR_ENTRY, stored).await);
        }
    }

    pub(super) async fn record_export(&self, actor: &Actor, with_secrets: bool) {
        let stored = self.disclosures.add(Disclosure {
            actor: actor.clone(),
            action: Action::Exported,
            kind: Kind::Catalogue,
            resource: "/export".into(),
            reason: Some(if with_secrets {
                "with secrets"
            } else {
                "without secrets"
            }),
        });
        drop(timeout(WAIT_FOR_ENTRY, stored).await);
    }

    /// Runs until it is told to stop, and then stores what is left.
    pub async fn run_disclosure_log(self, mut stop: Stop) {
        loop {
            let is_empty = self.store_disclosures().await;
            tokio::select! {
                () = self.disclosures.wake.notified(), if is_empty => {}
                () = sleep(RETRY), if !is_empty => {}
                _ = stop.changed() => break,
            }
        }

        self.store_disclosures().await;
        for (disclosure, _) in self.disclosures.queue.lock().iter() {
            disclosure.log_instead();
        }
    }

    /// Returns whether the queue is now empty.
    async fn store_disclosures(&self) -> bool {
        loop {
            let oldest: Vec<Disclosure> = self
                .disclosures
                .queue
                .lock()
                .iter()
                .take(ENTRIES_PER_WRITE)
                .map(|(disclosure, _)| disclosure.clone())
                .collect();
            let count = oldest.len();
            if count == 0 {
                return true;
            }

            let append = move |write: &mut Write<'_>| {
                for Disclosure {
                    actor,
                    action,
                    kind,
                    resource,
                    reason,
                } in oldest
                {
                    write.actor = actor;
                    write.note_read(kind, resource, action, reason)?;
                }
                Ok(())
            };
            if self.store.write(&Actor::system(), append).await.is_err() {
                return false;
            }

            // Dropping the senders is what ends the readers' waits.
            self.disclosures.queue.lock().drain(..count);
        }
    }
}
