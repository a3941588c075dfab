//! One JSON line per call, written by a thread of its own. If that falls behind, lines are dropped.

use std::fs::OpenOptions;
use std::io::{self, BufWriter, Write};
use std::net::IpAddr;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::Duration;

use serde::Serialize;

use super::Outcome;
use crate::domain::Timestamp;
use crate::gateway::call::Call;
use crate::gateway::decision::Inquiry;

const BACKLOG: usize = 16_384;

/// It has no query and no headers, which is where keys travel.
#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct AccessEntry {
    timestamp: Timestamp,
    request_id: String,
    client: Option<IpAddr>,
    method: String,
    path: String,
    status: u16,
    outcome: Option<Outcome>,
    api_id: Option<String>,
    subscription_id: Option<String>,
    user_id: Option<String>,
    product_id: Option<String>,
    bytes: u64,
    duration_ms: f64,
    backend_ms: Option<f64>,
}

impl AccessEntry {
    pub fn of(inquiry: Inquiry<'_>) -> Box<Self> {
        // A caller who forgets the `?` puts the key in the path.
        let path = inquiry.path.split(['&', '=']).next().unwrap_or_default();
        Box::new(Self { method: inquiry.method.into(), path: path.into(), ..Self::default() })
    }

    pub fn completed(mut self: Box<Self>, call: &Call, elapsed: Duration) -> Box<Self> {
        let milliseconds = |time: Duration| time.as_micros() as f64 / 1000.0;
        [self.subscription_id, self.user_id, self.product_id] =
            call.subject.ids().map(|id| id.map(str::to_owned));
        self.api_id = call.subject.api.as_ref().map(|api| api.id.to_string());
        (self.timestamp, self.request_id, self.client) =
            (call.now, String::from_utf8_lossy(&call.request_id).into_owned(), call.caller.address);
        (self.status, self.outcome, self.bytes) = (call.status, Some(call.outcome), call.bytes());
        (self.duration_ms, self.backend_ms) = (milliseconds(elapsed), call.service_time.map(milliseconds));
        self
    }
}

pub struct AccessLog {
    entries: SyncSender<Box<AccessEntry>>,
    dropped: AtomicU64,
}

impl AccessLog {
    /// Appends to a file, or for `-` writes to standard output.
    pub fn open(path: &Path) -> io::Result<Self> {
        let target: Box<dyn Write + Send> = match path.to_str() {
            Some("-") => Box::new(io::stdout()),
            _ => Box::new(OpenOptions::new().create(true).append(true).mode(0o640).open(path)?),
        };
        let (entries, queue) = sync_channel(BACKLOG);
        std::thread::spawn(move || write_all(&queue, BufWriter::new(target)));
        Ok(Self { entries, dropped: AtomicU64::new(0) })
    }

    pub fn write(&self, entry: Box<AccessEntry>) {
        if self.entries.try_send(entry).is_err() {
            self.dropped.fetch_add(1, Ordering::Relaxed);
        }
    }

    pub fn dropped(&self) -> u64 {
        self.dropped.load(Ordering::Relaxed)
    }
}

fn write_all(queue: &Receiver<Box<AccessEntry>>, mut target: impl Write) {
    let mut was_failing = false;
    while let Ok(first) = queue.recv() {
        let mut waiting = [first].into_iter().chain(queue.try_iter());
        let written = waiting.try_for_each(|entry| {
            serde_json::to_writer(&mut target, &entry)
                .map_err(io::Error::from)
                .and_then(|()| target.write_all(b"\n"))
        });
        let written = written.and_then(|()| target.flush());
        if let (Err(error), false) = (&written, was_failing) {
            tracing::error!(%error, "cannot write the access log");
        }
        was_failing = written.is_err();
    }
}
