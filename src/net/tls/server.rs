//! TLS on a listener.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Context;
use parking_lot::RwLock;
use rustls::client::danger::HandshakeSignatureValid;
use rustls::crypto::{verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::server::{
    ClientHello, NoServerSessionStorage, ResolvesServerCert, WebPkiClientVerifier,
};
use rustls::sign::CertifiedKey;
use rustls::{DigitallySignedStruct, DistinguishedName, Error, ServerConfig, SignatureScheme};
use tokio_rustls::TlsAcceptor;

use super::files::{PROVIDER, Reload, read_bundle, read_certificates};
use super::trust::Trust;

/// A listener's certificate, which can be replaced while it serves.
#[derive(Debug)]
pub struct ServerCertificate {
    chain_file: PathBuf,
    key_file: PathBuf,
    current: RwLock<Arc<CertifiedKey>>,
}

impl ServerCertificate {
    pub fn load(chain_file: &Path, key_file: &Path) -> anyhow::Result<Arc<Self>> {
        let current = RwLock::new(certified_key(chain_file, key_file)?);
        Ok(Arc::new(Self {
            chain_file: chain_file.into(),
            key_file: key_file.into(),
            current,
        }))
    }

    pub fn acceptor(
        self: Arc<Self>,
        client_auth: Option<ClientAuth>,
    ) -> anyhow::Result<TlsAcceptor> {
        let builder = ServerConfig::builder_with_provider(PROVIDER.clone())
            .with_safe_default_protocol_versions()?;
        let checks_clients = client_auth.is_some();
        let builder = match client_auth {
            Some(client_auth) => builder.with_client_cert_verifier(Arc::new(client_auth)),
            None => builder.with_no_client_auth(),
        };

        let mut config = builder.with_cert_resolver(self);
        config.alpn_protocols = vec![b"h2".into(), b"http/1.1".into(), b"http/1.0".into()];

        // A resumed session skips the check, so a certificate would outlive its dates and its CA.
        if checks_clients {
            config.session_storage = Arc::new(NoServerSessionStorage {});
            config.send_tls13_tickets = 0;
        }
        Ok(Arc::new(config).into())
    }
}

impl Reload for ServerCertificate {
    fn files(&self) -> Vec<&Path> {
        vec![&self.chain_file, &self.key_file]
    }

    fn reload(&self) -> anyhow::Result<()> {
        let fresh = certified_key(&self.chain_file, &self.key_file)?;
        *self.current.write() = fresh;
        Ok(())
    }
}

impl ResolvesServerCert for ServerCertificate {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(self.current.read().clone())
    }
}

fn certified_key(chain_file: &Path, key_file: &Path) -> anyhow::Result<Arc<CertifiedKey>> {
    let chain = read_certificates(chain_file)?;
    let key = read_bundle(key_file)?
        .key
        .with_context(|| format!("{} holds no PEM private key", key_file.display()))?;

    let certified = CertifiedKey::from_der(chain, key, &PROVIDER).with_context(|| {
        format!(
            "{} is not the key of {}",
            key_file.display(),
            chain_file.display()
        )
    })?;
    Ok(Arc::new(certified))
}

/// Asks clients for a certificate. One that is not trusted always fails the handshake.
#[derive(Debug)]
pub struct ClientAuth {
    pub trust: Arc<Trust>,
    pub is_required: bool,
}

impl ClientCertVerifier for ClientAuth {
    fn client_auth_mandatory(&self) -> bool {
        self.is_required
    }

    /// No issuers are named to the client, since they may change while the listener runs.
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        let roots = self.trust.roots();
        if roots.vouches_for(certificate, now)? {
            return Ok(ClientCertVerified::assertion());
        }

        WebPkiClientVerifier::builder_with_provider(roots.store.clone(), PROVIDER.clone())
            .build()
            .map_err(|error| Error::General(error.to_string()))?
            .verify_client_cert(certificate, intermediates, now)
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(
            message,
            certificate,
            signature,
            &PROVIDER.signature_verification_algorithms,
        )
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(
            message,
            certificate,
            signature,
            &PROVIDER.signature_verification_algorithms,
        )
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        PROVIDER
            .signature_verification_algorithms
            .supported_schemes()
    }
}
