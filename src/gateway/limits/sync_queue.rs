//! The quota counters that have something to ask or tell the database.

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::quota::{QuotaCounter, Urgency};
use crate::domain::usage::CounterId;

#[derive(Default)]
pub struct SyncQueue {
    urgent: Mutex<Vec<CounterId>>,
    routine: Mutex<Vec<CounterId>>,
    wake: Notify,
}

impl SyncQueue {
    pub fn add(&self, id: CounterId, counter: &mut QuotaCounter, urgency: Urgency) {
        if urgency <= counter.queued {
            return;
        }

        counter.queued = urgency;
        if urgency == Urgency::Urgent {
            self.urgent.lock().push(id);
            self.wake.notify_one();
        } else {
            self.routine.lock().push(id);
        }
    }

    pub async fn became_urgent(&self) {
        self.wake.notified().await;
    }

    pub fn take_urgent(&self) -> Vec<CounterId> {
        std::mem::take(&mut self.urgent.lock())
    }

    pub fn take_routine(&self) -> Vec<CounterId> {
        std::mem::take(&mut self.routine.lock())
    }
}
