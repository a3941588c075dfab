//! Keeps the index in step with the change log.
//!
//! A change only says which entity to read again. All are read from one snapshot and applied
//! under one lock, so no request sees a mixture that the database never held. Only subscriptions
//! that are new to the index may come later, since a revocation must not wait for an import's.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::mpsc;

use super::indexed::{Update, find_difference};
use super::shared::{Index, IndexData};
use super::update::load;
use super::verifier::Verifier;
use crate::domain::{Error, Kind, Result};
use crate::store::{BarrierRequest, LogPosition, Priority, Store, Tx};

/// Stands in for lost notifications, and shows that the index is current.
const POLL: Duration = Duration::from_millis(500);
const VERIFY_INTERVAL: Duration = Duration::from_secs(2);
/// How many new subscriptions one round takes from the log, and as many from the backlog.
const ADDITIONS_PER_ROUND: usize = 5000;

pub struct Follower {
    store: Store,
    index: Arc<Index>,
    position: LogPosition,
    /// The folded ids of subscriptions that were logged before `position` and are not yet read.
    backlog: Vec<String>,
    verifier: Verifier,
    next_verification: Instant,
    is_out_of_step: bool,
}

enum IndexChange {
    None,
    Changes {
        update: Box<Update>,
        deferred: Vec<String>,
    },
    Everything(Box<IndexData>),
}

impl Follower {
    pub async fn load(store: Store) -> Result<Self> {
        let read = |tx: &mut Tx| {
            tx.check_integrity()?;
            Ok((load(tx)?, tx.log_end()?))
        };
        let (contents, position) = store.follow(read).await?;

        Ok(Self {
            store,
            index: Arc::new(Index::new(contents)),
            position,
            backlog: Vec::new(),
            verifier: Verifier::default(),
            next_verification: Instant::now() + VERIFY_INTERVAL,
            is_out_of_step: false,
        })
    }

    pub fn index(&self) -> Arc<Index> {
        self.index.clone()
    }

    pub async fn run(mut self, mut requests: mpsc::UnboundedReceiver<BarrierRequest>) {
        let mut changed = self.store.changed();
        let mut waiting = Vec::new();
        let mut has_more = false;

        loop {
            if !has_more {
                tokio::select! {
                    Some(request) = requests.recv() => waiting.push(request),
                    Ok(()) = changed.changed() => {}
                    () = tokio::time::sleep(POLL) => {}
                }
            }
            changed.mark_unchanged();
            while let Ok(request) = requests.try_recv() {
                waiting.push(request);
            }

            let mut outcome = self.catch_up().await;
            let is_done = outcome.is_err() || self.backlog.is_empty();
            for request in waiting.extract_if(.., |request| {
                is_done || request.priority == Priority::Revocation
            }) {
                drop(request.answer.send(outcome.clone()));
            }

            if outcome.is_ok() && is_done && Instant::now() >= self.next_verification {
                outcome = self.verify().await;
            }
            if let Err(error @ Error::Internal(_)) = &outcome {
                tracing::error!(%error, "cannot follow the change log");
            }
            has_more = outcome.is_ok() && (!is_done || self.is_out_of_step);
        }
    }

    async fn catch_up(&mut self) -> Result<()> {
        let started = Instant::now();
        let position = Some(self.position).filter(|_| !self.is_out_of_step);
        let backlog_left = self.backlog.len().saturating_sub(ADDITIONS_PER_ROUND);
        let from_backlog = self
            .backlog
            .get(backlog_left..)
            .unwrap_or_default()
            .to_vec();

        let index = self.index();
        let read = move |tx: &mut Tx| {
            Ok((
                read_change(tx, position, from_backlog, &index)?,
                tx.log_end()?,
            ))
        };
        let (change, position) = self.store.follow(read).await?;

        // The news is applied only here, since a job that was given up on may still finish, with old news.
        match change {
            IndexChange::None => {}
            IndexChange::Changes { update, deferred } => {
                self.change_index(move |index| update.apply(index)).await?;
                self.backlog.truncate(backlog_left);
                self.backlog.extend(deferred);
                self.backlog.shrink_to(2 * self.backlog.len());
            }
            IndexChange::Everything(contents) => {
                self.change_index(move |index| index.replace(*contents))
                    .await?;
                self.backlog = Vec::new();
                self.is_out_of_step = false;
                tracing::warn!(
                    "the change log did not account for what the database holds; reloaded the index"
                );
            }
        }

        self.position = position;
        self.index.was_current_at(started);
        Ok(())
    }

    async fn change_index(&self, change: impl FnOnce(&Index) + Send + 'static) -> Result<()> {
        let index = self.index();
        tokio::task::spawn_blocking(move || change(&index))
            .await
            .map_err(Error::internal)
    }

    /// Compares the next slice of the tables with the index, unless a write has come in between.
    async fn verify(&mut self) -> Result<()> {
        let position = self.position;
        let index = self.index();
        let mut verifier = self.verifier.clone();
        let compare = move |tx: &mut Tx| {
            if tx.log_end()? != position {
                return Ok(None);
            }
            tx.check_integrity()?;
            let difference = find_difference(&mut verifier, tx, &index)?;
            Ok(Some((verifier, difference)))
        };

        let Some((verifier, difference)) = self.store.follow(compare).await? else {
            return Ok(());
        };
        self.verifier = verifier;
        self.next_verification = Instant::now() + VERIFY_INTERVAL;
        if let Some(kind) = difference {
            tracing::error!(%kind, "the index differs from the database, which was changed without keygate");
            self.is_out_of_step = true;
        }
        Ok(())
    }
}

/// With no `position`, or one that the log does not lead on from, it reads everything.
fn read_change(
    tx: &mut Tx,
    position: Option<LogPosition>,
    from_backlog: Vec<String>,
    index: &Index,
) -> Result<IndexChange> {
    let changes = match position {
        Some(position) => tx.changed_since(position)?,
        None => None,
    };
    if changes.as_ref().is_some_and(Vec::is_empty) && from_backlog.is_empty() {
        return Ok(IndexChange::None);
    }

    tx.check_integrity()?;
    let Some(mut changes) = changes else {
        return Ok(IndexChange::Everything(Box::new(load(tx)?)));
    };

    let contents = index.read();
    let additions = changes.extract_if(.., |(kind, id)| {
        *kind == Kind::Subscription && !contents.subscriptions.contains(id)
    });
    let mut deferred: Vec<String> = additions.map(|(_, id)| id).collect();
    drop(contents);

    let latest = deferred.split_off(deferred.len().saturating_sub(ADDITIONS_PER_ROUND));
    changes.extend(
        latest
            .into_iter()
            .chain(from_backlog)
            .map(|id| (Kind::Subscription, id)),
    );

    Ok(IndexChange::Changes {
        update: Box::new(Update::read(tx, changes, index)?),
        deferred,
    })
}
