//! Import: everything in one transaction, which is kept only if every item is good.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use super::catalogue::{Catalogue, Transferable};
use super::importer::{ImportOptions, ImportSummary, Importer};
use crate::domain::draft::Patch;
use crate::domain::registry::for_each_entity;
use crate::domain::user::User;
use crate::domain::{Actor, Result};
use crate::service::Service;
use crate::store::{Priority, Write};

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
        self.hash_passwords(&mut catalogue).await;

        let catalogue = Arc::new(catalogue);
        let job = {
            let catalogue = catalogue.clone();
            move |write: &mut Write<'_>| import_all(write, &catalogue, options, done)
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

    /// Hashing is slow, so it is done before the write takes its turn.
    async fn hash_passwords(&self, catalogue: &mut Catalogue) {
        let mut problems = Vec::new();

        for user in catalogue.items_mut::<User>() {
            if let Patch::Set(password) = std::mem::take(&mut user.content.draft.password) {
                match self.hash_password(password).await {
                    Ok(hash) => user.content.initial_password = Some(hash),
                    Err(error) => problems.extend(error.problems_at(&user.position)),
                }
            }
        }
        catalogue.problems.extend(problems);
    }
}

fn import_all(
    write: &mut Write<'_>,
    catalogue: &Catalogue,
    options: ImportOptions,
    done: Arc<AtomicUsize>,
) -> Result<ImportSummary> {
    fn import<T: Transferable>(
        importer: &mut Importer<'_, '_>,
        catalogue: &Catalogue,
    ) -> Result<()> {
        T::import(importer, catalogue)
    }

    let mut importer = Importer::begin(write, options, done)?;
    importer.summary.warnings = catalogue.warnings.clone();
    importer.problems = catalogue.problems.clone();

    for_each_entity!(import(&mut importer, catalogue)?);
    importer.finish()
}
