//! Import: everything in one transaction, which is kept only if every item is good.

mod catalogue;
mod items;
mod subscriptions;

pub use items::{ApiItem, Catalogue, Item, OperationItem, ProductItem, SubscriptionItem, UserItem};

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use serde::Serialize;
use utoipa::ToSchema;

use super::crud::save_built;
use super::{Managed, Service};
use crate::domain::draft::{Bounds, Edit, Patch};
use crate::domain::error::Problem;
use crate::domain::user::User;
use crate::domain::{Actor, Error, Id, Identifier, Kind, Result};
use crate::store::{Priority, Write};

#[derive(Clone, Copy)]
pub struct ImportOptions {
    pub overwrite: bool,
    pub dry_run: bool,
}

/// Counts every entity: operations, policies and a product's APIs too.
#[derive(Default, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct ImportSummary {
    pub dry_run: bool,
    pub created: u64,
    pub updated: u64,
    pub deleted: u64,
    pub unchanged: u64,
    pub warnings: Vec<String>,
}

impl Service {
    /// `done` counts the items checked so far.
    pub async fn import(
        &self,
        actor: &Actor,
        mut catalogue: Catalogue,
        options: ImportOptions,
        done: Arc<AtomicUsize>,
    ) -> Result<ImportSummary> {
        actor.require_admin()?;
        for user in &mut catalogue.users {
            if let Patch::Set(password) = std::mem::take(&mut user.content.draft.password) {
                let hash = self.hash_password(password).await;
                user.content.initial_password = hash
                    .map_err(|error| catalogue.problems.extend(error.problems_at(&user.position)))
                    .ok();
            }
        }

        let catalogue = Arc::new(catalogue);
        let job = {
            let catalogue = catalogue.clone();
            move |write: &mut Write<'_>| import(write, &catalogue, options, done)
        };
        let outcome = if options.dry_run {
            self.store.dry_run(actor, job).await
        } else {
            self.store
                .write_restartable(actor, Priority::Ordinary, job)
                .await
        };
        // Freeing a million items would hold up every request on this worker.
        tokio::task::spawn_blocking(move || drop(catalogue));

        let summary = outcome?;
        if !options.dry_run {
            let (tidied, caught_up) = tokio::join!(
                self.store.finish_bulk(),
                self.index.caught_up(Priority::Ordinary)
            );
            if let Err(error) = tidied {
                tracing::warn!(%error, "cannot tidy the database after an import");
            }
            caught_up?;
        }
        Ok(summary)
    }
}

fn import(
    write: &mut Write<'_>,
    catalogue: &Catalogue,
    options: ImportOptions,
    done: Arc<AtomicUsize>,
) -> Result<ImportSummary> {
    write.prepare_for_bulk()?;
    done.store(0, Ordering::Relaxed);

    let mut importer = Importer {
        write,
        overwrite: options.overwrite,
        summary: ImportSummary {
            dry_run: options.dry_run,
            warnings: catalogue.warnings.clone(),
            ..ImportSummary::default()
        },
        problems: catalogue.problems.clone(),
        conflicts: 0,
        seen: HashSet::new(),
        done,
    };
    importer.everything(catalogue)?;
    importer.finish()
}

struct Importer<'a, 'w> {
    write: &'a mut Write<'w>,
    overwrite: bool,
    summary: ImportSummary,
    problems: Vec<Problem>,
    /// How many of the problems `overwrite` would settle.
    conflicts: usize,
    seen: HashSet<(Kind, String)>,
    done: Arc<AtomicUsize>,
}

impl Importer<'_, '_> {
    fn finish(self) -> Result<ImportSummary> {
        match self.problems.len() {
            0 => Ok(self.summary),
            count if count == self.conflicts => Err(Error::Clashes(self.problems)),
            _ => Err(Error::Invalid(self.problems)),
        }
    }

    /// Notes what is wrong with an item and goes on. Only a failing database stops the import.
    fn attempt<T>(
        &mut self,
        position: &str,
        step: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<Option<T>> {
        self.write.yield_to_revocation()?;

        match step(self) {
            Ok(value) => Ok(Some(value)),
            Err(
                error @ (Error::Unavailable(_)
                | Error::Interrupted
                | Error::StorageFull
                | Error::Internal(_)),
            ) => Err(error),
            Err(error) => {
                self.conflicts += usize::from(matches!(error, Error::Conflict(_)));
                self.problems.extend(error.problems_at(position));
                Ok(None)
            }
        }
    }

    fn count_done(&self, items: usize) {
        self.done.fetch_add(items, Ordering::Relaxed);
    }

    fn edit(&self, is_new: bool) -> Edit {
        Edit {
            now: self.write.now,
            is_new,
            bounds: Bounds::Current,
        }
    }

    fn check_first_mention(&mut self, kind: Kind, id: &impl Identifier) -> Result<()> {
        self.seen
            .insert((kind, id.folded_id()))
            .then_some(())
            .ok_or_else(|| Error::field("id", "An earlier item has the same id."))
    }

    fn check_may_overwrite(&self, path: &str) -> Result<()> {
        self.overwrite.then_some(()).ok_or_else(|| {
            Error::Conflict(format!(
                "{path} exists with other content. Use overwrite to replace it."
            ))
        })
    }

    /// Lays a draft over whatever has this id. `restore` adds what a draft cannot say.
    fn put<T: Managed + PartialEq>(
        &mut self,
        id: T::Id,
        draft: T::Draft,
        restore: impl FnOnce(&mut T),
    ) -> Result<()> {
        self.check_first_mention(T::KIND, &id)?;
        let current = self.write.find::<T>(&id)?.map(|stored| stored.entity);
        let edit = self.edit(current.is_none());
        let mut entity = T::build(self.write, id, current.as_ref(), draft, edit)?;
        restore(&mut entity);
        match &current {
            Some(current) if *current == entity => self.summary.unchanged += 1,
            Some(current) => {
                self.check_may_overwrite(&current.path())?;
                save_built(self.write, Some(current), entity).map(|_| self.summary.updated += 1)?;
            }
            None => save_built(self.write, None, entity).map(|_| self.summary.created += 1)?,
        }
        Ok(())
    }

    fn user(&mut self, id: Id, item: UserItem) -> Result<()> {
        let UserItem {
            mut draft,
            registration_date,
            password_hash,
            initial_password,
        } = item;
        // Azure's administrator has no last name, which a new user here must have.
        let is_nameless = draft.last_name.value().is_some_and(String::is_empty);
        if is_nameless {
            draft.last_name = Patch::Set("-".into());
        }
        if initial_password.is_some()
            && self
                .write
                .find::<User>(&id)?
                .is_some_and(|user| user.password_hash.is_some())
        {
            self.summary.warnings.push(format!(
                "/users/{id} has a password already, and keeps it. PATCH changes one."
            ));
        }
        self.put::<User>(id, draft, |user| {
            user.registration_date = registration_date.unwrap_or(user.registration_date);
            user.password_hash = password_hash
                .or(user.password_hash.take())
                .or(initial_password);
            if is_nameless {
                user.last_name.clear();
            }
        })
    }
}
