//! One JSON line per request, written by a thread of its own. If that falls behind, lines are dropped.

use std::fs::{File, OpenOptions, Permissions};
use std::io::{self, BufWriter, Write};
use std::net::IpAddr;
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use serde::Serialize;
use tokio::sync::watch;

use super::outcome::{Completion, Outcome, milliseconds};
use crate::domain::Timestamp;
use crate::domain::backend_url::REDACTED;
use crate::domain::calls::{Failure, Reason};
use crate::policy::context::RequestContext;

const BACKLOG: usize = 16_384;
const SHORTEST_HIDDEN_KEY: usize = 16;

/// It has no query and no headers, which is where keys travel.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct AccessEntry {
    timestamp: Timestamp,
    request_id: String,
    client: Option<IpAddr>,
    method: String,
    path: String,
    status: u16,
    outcome: Outcome,
    reason: Option<Reason>,
    detail: Option<String>,
    api_id: Option<String>,
    subscription_id: Option<String>,
    user_id: Option<String>,
    product_id: Option<String>,
    bytes: u64,
    duration_ms: f64,
    backend_ms: Option<f64>,
}

impl AccessEntry {
    /// `path` must come from [`Self::path_without_keys`].
    pub fn new(context: &RequestContext, path: String, completion: &Completion) -> Box<Self> {
        let request = &context.request;
        let failure = completion.failure.as_ref();
        let [subscription_id, user_id, product_id] =
            context.identity.ids().map(|id| id.map(str::to_owned));

        Box::new(Self {
            timestamp: request.received_at,
            request_id: String::from_utf8_lossy(&request.id).into_owned(),
            client: request.client.address,
            method: request.head.method.as_str().into(),
            path,
            status: completion.status,
            outcome: completion.outcome,
            reason: failure.map(|failure| failure.reason),
            detail: failure.and_then(Failure::detail),
            api_id: context.route.api.as_ref().map(|api| api.id.to_string()),
            subscription_id,
            user_id,
            product_id,
            bytes: completion.bytes,
            duration_ms: milliseconds(completion.elapsed),
            backend_ms: completion.backend_time.map(milliseconds),
        })
    }

    /// Hides each segment that is a subscription's key. Short ones are left, to spare most requests the digests.
    pub fn path_without_keys(path: &str, is_key: impl Fn(&str) -> bool) -> String {
        let path = before_any_query(path);
        let is_hidden = |segment: &str| segment.len() >= SHORTEST_HIDDEN_KEY && is_key(segment);
        if !path.split('/').any(is_hidden) {
            return path.into();
        }

        let segments: Vec<&str> = path
            .split('/')
            .map(|segment| {
                if is_hidden(segment) {
                    REDACTED
                } else {
                    segment
                }
            })
            .collect();
        segments.join("/")
    }
}

/// A client that forgets the `?`, or escapes the whole URL once or more, puts the key in the path.
fn before_any_query(path: &str) -> &str {
    for (position, found) in path.match_indices(['&', '=', '%']) {
        let (before, rest) = path.split_at(position);

        let escaped = rest.get(1..).unwrap_or_default().trim_start_matches("25");
        let is_escaped_separator = ["3F", "3f", "3D", "3d", "26"]
            .iter()
            .any(|code| escaped.starts_with(code));
        if found != "%" || is_escaped_separator {
            return before;
        }
    }
    path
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

/// The log names clients and what they asked for, so a file that everyone may read is closed to them.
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
        let written = write_lines([first].into_iter().chain(queue.try_iter()), &mut target);
        if let Err(error) = &written
            && !was_failing
        {
            tracing::error!(%error, "cannot write the access log");
        }
        was_failing = written.is_err();
    }
}

fn write_lines(
    entries: impl Iterator<Item = Box<AccessEntry>>,
    target: &mut impl Write,
) -> io::Result<()> {
    for entry in entries {
        serde_json::to_writer(&mut *target, &entry)?;
        target.write_all(b"\n")?;
    }
    target.flush()
}
