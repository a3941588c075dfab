//! Certificate files, which may be replaced while the server runs.

use std::path::Path;
use std::sync::{Arc, LazyLock};

use anyhow::{Context, anyhow, ensure};
use rustls::crypto::{CryptoProvider, aws_lc_rs};
use rustls::pki_types::CertificateDer;

use crate::input::Bundle;

pub static PROVIDER: LazyLock<Arc<CryptoProvider>> =
    LazyLock::new(|| Arc::new(aws_lc_rs::default_provider()));

pub trait Reload: Send + Sync {
    fn files(&self) -> Vec<&Path>;

    /// After a failure, what was loaded before stays in use.
    fn reload(&self) -> anyhow::Result<()>;
}

pub fn read_bundle(file: &Path) -> anyhow::Result<Bundle> {
    let bytes = std::fs::read(file).with_context(|| format!("cannot read {}", file.display()))?;
    Bundle::read(&bytes, "").map_err(|reason| anyhow!("{} {reason}", file.display()))
}

pub fn read_certificates(file: &Path) -> anyhow::Result<Vec<CertificateDer<'static>>> {
    let chain = read_bundle(file)?.chain;
    ensure!(
        !chain.is_empty(),
        "{} holds no PEM certificate",
        file.display()
    );
    Ok(chain)
}
