//! Whose certificates are believed.

use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock};

use anyhow::Context;
use parking_lot::RwLock;
use rustls::pki_types::{CertificateDer, UnixTime};
use rustls::{CertificateError, RootCertStore};

use super::files::{Reload, read_certificates};
use crate::input::CertificateFacts;

static SYSTEM_ROOTS: LazyLock<RootCertStore> = LazyLock::new(|| {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    roots
});

#[derive(Debug)]
pub struct Trust {
    file: Option<PathBuf>,
    includes_system: bool,
    current: RwLock<Arc<Roots>>,
}

#[derive(Debug)]
pub(super) struct Roots {
    pub store: Arc<RootCertStore>,
    /// The certificates that the operator has given.
    listed: Vec<CertificateDer<'static>>,
}

impl Trust {
    /// Trusts the system's roots, and those in the file.
    pub fn system_and(file: Option<&Path>) -> anyhow::Result<Arc<Self>> {
        Self::load(file, true)
    }

    pub fn only_file(file: &Path) -> anyhow::Result<Arc<Self>> {
        Self::load(Some(file), false)
    }

    pub fn only(certificates: Vec<CertificateDer<'static>>) -> Result<Arc<Self>, rustls::Error> {
        let roots = Roots::new(RootCertStore::empty(), certificates)?;
        Ok(Arc::new(Self {
            file: None,
            includes_system: false,
            current: RwLock::new(roots),
        }))
    }

    fn load(file: Option<&Path>, includes_system: bool) -> anyhow::Result<Arc<Self>> {
        let current = RwLock::new(read_roots(file, includes_system)?);
        Ok(Arc::new(Self {
            file: file.map(Into::into),
            includes_system,
            current,
        }))
    }

    pub(super) fn roots(&self) -> Arc<Roots> {
        self.current.read().clone()
    }
}

impl Reload for Trust {
    fn files(&self) -> Vec<&Path> {
        self.file.as_deref().into_iter().collect()
    }

    fn reload(&self) -> anyhow::Result<()> {
        let fresh = read_roots(self.file.as_deref(), self.includes_system)?;
        *self.current.write() = fresh;
        Ok(())
    }
}

fn read_roots(file: Option<&Path>, includes_system: bool) -> anyhow::Result<Arc<Roots>> {
    let store = if includes_system {
        SYSTEM_ROOTS.clone()
    } else {
        RootCertStore::empty()
    };
    let Some(file) = file else {
        return Ok(Roots::new(store, Vec::new())?);
    };

    Roots::new(store, read_certificates(file)?)
        .with_context(|| format!("cannot trust a certificate in {}", file.display()))
}

impl Roots {
    fn new(
        mut store: RootCertStore,
        listed: Vec<CertificateDer<'static>>,
    ) -> Result<Arc<Self>, rustls::Error> {
        for certificate in &listed {
            store.add(certificate.clone())?;
        }
        Ok(Arc::new(Self {
            store: Arc::new(store),
            listed,
        }))
    }

    /// Whether the operator has listed this very certificate. It fails for one that is out of date.
    ///
    /// `openssl req -x509` marks its certificate as a CA, and webpki refuses a CA's as a peer's own.
    pub fn vouches_for(
        &self,
        certificate: &CertificateDer<'_>,
        now: UnixTime,
    ) -> Result<bool, rustls::Error> {
        if !self.listed.iter().any(|listed| listed == certificate) {
            return Ok(false);
        }

        let facts = CertificateFacts::of(certificate).ok_or(CertificateError::BadEncoding)?;
        let now = i64::try_from(now.as_secs())
            .unwrap_or(i64::MAX)
            .saturating_mul(1_000_000);
        if now < facts.not_before.micros() {
            return Err(CertificateError::NotValidYet.into());
        }
        if now > facts.not_after.micros() {
            return Err(CertificateError::Expired.into());
        }
        Ok(true)
    }
}
