//! Loads the certificate files that the settings name, and loads them again when they change.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::bail;
use tokio::signal::unix::Signal;

use crate::domain::secret::Digest;
use crate::net::tls::{Reload, ServerCertificate, Trust};

const POLL: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct CertificateFiles(Vec<Watched>);

struct Watched {
    user: Arc<dyn Reload>,
    /// The digests of its files when they were last loaded. One is absent if its file could not be read.
    seen: Vec<Option<Digest>>,
}

impl CertificateFiles {
    /// `name` is the listener's, as its flags have it.
    pub fn server(
        &mut self,
        name: &str,
        chain: &Option<PathBuf>,
        key: &Option<PathBuf>,
    ) -> anyhow::Result<Option<Arc<ServerCertificate>>> {
        match (chain, key) {
            (Some(chain), Some(key)) => self
                .watch(&[chain, key], || ServerCertificate::load(chain, key))
                .map(Some),
            (None, None) => Ok(None),
            _ => bail!("--{name}-tls-cert and --{name}-tls-key must be given together"),
        }
    }

    pub fn system_roots_and(&mut self, file: Option<&Path>) -> anyhow::Result<Arc<Trust>> {
        match file {
            Some(path) => self.watch(&[path], || Trust::system_and(file)),
            None => Trust::system_and(None),
        }
    }

    pub fn only_roots(&mut self, file: &Path) -> anyhow::Result<Arc<Trust>> {
        self.watch(&[file], || Trust::only_file(file))
    }

    fn watch<T: Reload + 'static>(
        &mut self,
        files: &[&Path],
        load: impl FnOnce() -> anyhow::Result<Arc<T>>,
    ) -> anyhow::Result<Arc<T>> {
        // The digests are taken first, so that a change during the load is not missed.
        let seen = digests(files);
        let loaded = load()?;

        self.0.push(Watched {
            user: loaded.clone(),
            seen,
        });
        Ok(loaded)
    }

    /// The contents are compared and not the times, since Kubernetes swaps a link above the files.
    pub async fn keep_fresh(mut self, mut hangup: Signal) {
        loop {
            let is_forced = tokio::select! {
                _ = hangup.recv() => true,
                () = tokio::time::sleep(POLL), if !self.0.is_empty() => false,
            };

            let reload = tokio::task::spawn_blocking(move || {
                self.reload_changed(is_forced);
                self
            });
            let Ok(files) = reload.await else { return };
            self = files;
        }
    }

    fn reload_changed(&mut self, is_forced: bool) {
        for watched in &mut self.0 {
            let now = digests(&watched.user.files());
            if now == watched.seen && !is_forced {
                continue;
            }

            watched.seen = now;
            match watched.user.reload() {
                Ok(()) => tracing::info!(files = ?watched.user.files(), "reloaded a certificate"),
                Err(error) => tracing::error!("keeping the old certificate: {error:#}"),
            }
        }
    }
}

fn digests(files: &[&Path]) -> Vec<Option<Digest>> {
    let digest = |file: &&Path| Some(Digest::of(&std::fs::read(file).ok()?));
    files.iter().map(digest).collect()
}
