//! One JSON line per request, written by a thread of its own. If that falls behind, lines are dropped.

use std::fs::{File, OpenOptions, Permissions};
use std::io::{self, BufWriter, Write};
use std::net::IpAddr;
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::Duration;

use serde::Serialize;
use tokio::sync::watch;

use super::Outcome;
use crate::domain::Timestamp;
use crate::domain::backend_url::REDACTED;
use crate::domain::secret::Digest;
use crate::gateway::call::Call;
use crate::gateway::decision::RequestView;
use crate::gateway::index::IndexData;

const BACKLOG: usize = 16_384;
const SHORTEST_HIDDEN_KEY: usize = 16;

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
    pub fn of(inquiry: RequestView<'_>, index: &IndexData) -> Box<Self> {
        let path = without_keys(before_any_query(inquiry.path), index);
        Box::new(Self {
            method: inquiry.method.into(),
            path,
            ..Self::default()
        })
    }

    pub fn completed(mut self: Box<Self>, call: &Call, elapsed: Duration) -> Box<Self> {
        let milliseconds = |time: Duration| time.as_micros() as f64 / 1000.0;
        [self.subscription_id, self.user_id, self.product_id] =
            call.subject.ids().map(|id| id.map(str::to_owned));
        self.api_id = call.subject.api.as_ref().map(|api| api.id.to_string());
        (self.timestamp, self.request_id, self.client) = (
            call.now,
            String::from_utf8_lossy(&call.request_id).into_owned(),
            call.caller.address,
        );
        (self.status, self.outcome, self.bytes) = (call.status, Some(call.outcome), call.bytes());
        (self.duration_ms, self.backend_ms) =
            (milliseconds(elapsed), call.service_time.map(milliseconds));
        self
    }
}

/// A caller who forgets the `?`, or escapes the whole URL once or more, puts the key in the path.
fn before_any_query(path: &str) -> &str {
    let starts_query = |(at, found): &(usize, &str)| {
        let escaped = path
            .get(at + 1..)
            .unwrap_or_default()
            .trim_start_matches("25");
        *found != "%"
            || ["3F", "3f", "3D", "3d", "26"]
                .iter()
                .any(|code| escaped.starts_with(code))
    };

    let end = path
        .match_indices(['&', '=', '%'])
        .find(starts_query)
        .map_or(path.len(), |(at, _)| at);
    path.get(..end).unwrap_or_default()
}

/// Hides each segment that is a subscription's key. Short ones are left, to spare most calls the digests.
fn without_keys(path: &str, index: &IndexData) -> String {
    let is_key = |segment: &str| {
        segment.len() >= SHORTEST_HIDDEN_KEY
            && index
                .keys
                .with_key(&Digest::of(segment.as_bytes()).fingerprint())
                .is_some()
    };

    if !path.split('/').any(is_key) {
        return path.into();
    }
    path.split('/')
        .map(|segment| if is_key(segment) { REDACTED } else { segment })
        .collect::<Vec<_>>()
        .join("/")
}

pub struct AccessLog {
    entries: SyncSender<Box<AccessEntry>>,
    dropped: AtomicU64,
    /// The writer's thread holds the sender.
    writer_alive: watch::Receiver<()>,
}

impl AccessLog {
    /// Appends to a file, or for `-` writes to standard output.
    pub fn open(path: &Path) -> io::Result<Self> {
        let target: Box<dyn Write + Send> = match path.to_str() {
            Some("-") => Box::new(io::stdout()),
            _ => Box::new(open_private(path)?),
        };
        let (entries, queue) = sync_channel(BACKLOG);
        let (alive, writer_alive) = watch::channel(());
        std::thread::Builder::new().spawn(move || {
            let _alive = alive;
            write_all(&queue, BufWriter::new(target));
        })?;

        Ok(Self {
            entries,
            dropped: AtomicU64::new(0),
            writer_alive,
        })
    }

    pub fn writer_ended(&self) -> impl Future<Output = ()> + use<> {
        let mut alive = self.writer_alive.clone();
        async move { drop(alive.changed().await) }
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

/// The log names callers and what they asked for, so a file that everyone may read is closed to them.
fn open_private(path: &Path) -> io::Result<File> {
    let file = OpenOptions::new()
        .create(true)
        .append(true)
        .mode(0o640)
        .open(path)?;

    // A name such as /dev/stdout stands for a file that someone else has opened.
    let metadata = path.symlink_metadata()?;
    let mode = metadata.permissions().mode();
    if metadata.is_file()
        && mode & 0o007 != 0
        && file
            .set_permissions(Permissions::from_mode(mode & !0o007))
            .is_err()
    {
        tracing::warn!(path = %path.display(), "the access log is open to every user, and its mode cannot be changed");
    }
    Ok(file)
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
