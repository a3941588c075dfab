//! Binds the listeners, as the settings have them.

use std::io::ErrorKind;

use anyhow::{Context, bail, ensure};

use super::certificates::CertificateFiles;
use crate::config::{ClientAuthMode, Settings};
use crate::management::NodeRole;
use crate::net::tls::ClientAuth;
use crate::net::{AcceptOptions, Listener};

pub fn gateway(settings: &Settings, files: &mut CertificateFiles) -> anyhow::Result<Listener> {
    let tls = &settings.tls;
    let certificate = files.server("gateway", &tls.gateway_tls_cert, &tls.gateway_tls_key)?;
    let is_required = tls.gateway_tls_client_auth == ClientAuthMode::Required;

    let mut client_auth = None;
    if let Some(file) = &tls.gateway_tls_client_ca {
        ensure!(
            certificate.is_some(),
            "--gateway-tls-client-ca needs --gateway-tls-cert"
        );
        client_auth = Some(ClientAuth {
            trust: files.only_roots(file)?,
            is_required,
        });
    }
    ensure!(
        client_auth.is_some() || !is_required,
        "--gateway-tls-client-auth required needs --gateway-tls-client-ca"
    );

    let proxying = &settings.proxying;
    ensure!(
        !proxying.proxy_protocol || !proxying.trusted_proxy.is_empty(),
        "--proxy-protocol needs --trusted-proxy, the ranges whose connections begin with the header"
    );

    let options = AcceptOptions {
        asks_for_certificate: client_auth.is_some(),
        tls: certificate
            .map(|certificate| certificate.acceptor(client_auth))
            .transpose()?,
        proxy_protocol_from: if proxying.proxy_protocol {
            proxying.trusted_proxy.as_slice().into()
        } else {
            [].into()
        },
    };
    bind("gateway", &settings.gateway_addr, options)
}

pub fn management(settings: &Settings, files: &mut CertificateFiles) -> anyhow::Result<Listener> {
    let tls = &settings.tls;
    let certificate = files.server(
        "management",
        &tls.management_tls_cert,
        &tls.management_tls_key,
    )?;

    let options = AcceptOptions {
        tls: certificate
            .map(|certificate| certificate.acceptor(None))
            .transpose()?,
        ..AcceptOptions::default()
    };
    bind("management", &settings.management_addr, options)
}

/// It is `None` without `--portal-addr`.
pub fn portal(
    settings: &Settings,
    files: &mut CertificateFiles,
) -> anyhow::Result<Option<Listener>> {
    let portal = &settings.portal;
    let certificate = files.server("portal", &portal.portal_tls_cert, &portal.portal_tls_key)?;
    let Some(address) = &portal.portal_addr else {
        ensure!(
            certificate.is_none(),
            "--portal-tls-cert needs --portal-addr"
        );
        return Ok(None);
    };
    ensure!(
        settings.cluster.role == NodeRole::All,
        "--portal-addr needs --role all"
    );

    let options = AcceptOptions {
        tls: certificate
            .map(|certificate| certificate.acceptor(None))
            .transpose()?,
        ..AcceptOptions::default()
    };
    bind("portal", address, options).map(Some)
}

fn bind(name: &str, address: &str, options: AcceptOptions) -> anyhow::Result<Listener> {
    match Listener::bind(address, options) {
        Err(error) if error.kind() == ErrorKind::AddrInUse => {
            bail!("the address {address} is already in use; choose another with --{name}-addr")
        }
        bound => bound.with_context(|| format!("cannot listen on {address} (--{name}-addr)")),
    }
}
