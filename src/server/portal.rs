//! Sets up the portal and its mail from the settings. It reads files, and so blocks.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, bail, ensure};
use bytes::Bytes;
use http::HeaderValue;
use url::Url;

use super::certificates::CertificateFiles;
use crate::config::{self, Settings};
use crate::domain::Role;
use crate::domain::http::is_loopback;
use crate::domain::mail::{Mail, MailKind};
use crate::domain::sign_up::{SignUp, SignUpRules};
use crate::domain::user::is_email;
use crate::mail::{Inbox, Mailer, Smtp, Texts, Transport};
use crate::management::Site;
use crate::net::tls;
use crate::oidc::{self, Provider};
use crate::{input, portal};

const MAX_FILE_BYTES: u64 = 1 << 20;

pub struct PortalSetup {
    pub site: Arc<Site>,
    pub sign_up: SignUpRules,
    pub mailer: Option<Arc<Mailer>>,
    /// Those from which a browser may load the console.
    pub origins: Vec<HeaderValue>,
}

impl PortalSetup {
    pub fn new(
        settings: &Settings,
        management_url: &str,
        listener_url: Option<String>,
        files: &mut CertificateFiles,
    ) -> anyhow::Result<Self> {
        let options = &settings.portal;
        let site = Site {
            url: options.portal_url.clone(),
            listener_url,
            title: options.portal_title.clone(),
            logo: options.portal_logo.as_deref().map(logo).transpose()?,
            color: options.portal_color.clone(),
            home: options.portal_home.as_deref().map(home).transpose()?,
            provider: provider(&settings.oidc, files)?,
            inbox: (settings.demo && settings.mail.smtp_url.is_none()).then(Inbox::default),
            sign_in_path: portal::sign_in_path,
            sign_up_path: portal::sign_up_path,
        };
        let staff_url = match (&options.portal_staff_url, &site.listener_url) {
            (Some(url), _) => url.as_str().trim_end_matches('/').to_owned(),
            (None, Some(_)) => management_url.to_owned(),
            (None, None) => site
                .developers_url()
                .unwrap_or_else(|| management_url.to_owned()),
        };
        let mailer = mailer(&settings.mail, &site, &staff_url)?;

        let address = options
            .portal_addr
            .as_ref()
            .unwrap_or(&settings.management_addr);
        let is_everywhere = address
            .parse()
            .is_ok_and(|address: SocketAddr| address.ip().is_unspecified());
        ensure!(
            settings.mail.smtp_url.is_none() || site.url.is_some() || !is_everywhere,
            "--smtp-url needs --portal-url, since {address} is no address for a link in a mail"
        );

        ensure!(
            options.sign_up != SignUp::Open || mailer.is_some() || site.provider.is_some(),
            "--sign-up open needs --smtp-url or --oidc-issuer, to confirm addresses"
        );
        warn_of_idle_settings(settings, mailer.is_some());

        let sign_up = SignUpRules {
            mode: options.sign_up,
            domains: options
                .sign_up_domain
                .iter()
                .map(|domain| domain.trim().trim_start_matches('@').to_owned())
                .collect(),
            sends_mail: mailer.is_some(),
        };

        let urls = [
            Some(management_url.to_owned()),
            Some(staff_url),
            site.listener_url.clone(),
            site.developers_url(),
        ];
        let origins = urls
            .iter()
            .flatten()
            .flat_map(|url| origins_of(url))
            .collect();
        Ok(Self {
            site: Arc::new(site),
            sign_up,
            mailer: mailer.map(Arc::new),
            origins,
        })
    }
}

fn warn_of_idle_settings(settings: &Settings, sends_mail: bool) {
    let Settings {
        portal, mail, oidc, ..
    } = settings;

    if !sends_mail && (!mail.mail_approver.is_empty() || mail.mail_texts.is_some()) {
        tracing::warn!("--mail-approver and --mail-texts do nothing without --smtp-url");
    }
    if oidc.oidc_issuer.is_none()
        && !(oidc.oidc_admin_group.is_empty() && oidc.oidc_reader_group.is_empty())
    {
        tracing::warn!(
            "--oidc-admin-group and --oidc-reader-group do nothing without --oidc-issuer"
        );
    }
    if portal.sign_up != SignUp::Open && !portal.sign_up_domain.is_empty() {
        tracing::warn!("--sign-up-domain does nothing without --sign-up open");
    }
}

/// People type `localhost` for a loopback address, which to a browser is another origin.
fn origins_of(url: &str) -> Vec<HeaderValue> {
    let Ok(mut url) = url.parse::<Url>() else {
        return Vec::new();
    };

    let mut origins = vec![url.origin()];
    if is_loopback(url.as_str()) && url.set_host(Some("localhost")).is_ok() {
        origins.push(url.origin());
    }
    origins
        .iter()
        .filter_map(|origin| origin.ascii_serialization().try_into().ok())
        .collect()
}

fn read(path: &Path) -> anyhow::Result<Vec<u8>> {
    ensure!(
        path.metadata()?.len() <= MAX_FILE_BYTES,
        "it is larger than 1 MiB"
    );
    Ok(std::fs::read(path)?)
}

fn logo(path: &Path) -> anyhow::Result<(&'static str, Bytes)> {
    let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
    let media_type = match extension.to_str() {
        Some("svg") => "image/svg+xml",
        Some("png") => "image/png",
        Some("jpg" | "jpeg") => "image/jpeg",
        Some("webp") => "image/webp",
        _ => bail!("--portal-logo must end in .svg, .png, .jpg or .webp"),
    };

    let content =
        read(path).with_context(|| format!("cannot use {} (--portal-logo)", path.display()))?;
    Ok((media_type, content.into()))
}

fn home(path: &Path) -> anyhow::Result<String> {
    let text = || anyhow::Ok(input::text(&read(path)?)?.into_owned());
    text().with_context(|| format!("cannot use {} (--portal-home)", path.display()))
}

fn provider(
    options: &config::Oidc,
    files: &mut CertificateFiles,
) -> anyhow::Result<Option<Provider>> {
    let (issuer, client_id) = match (&options.oidc_issuer, &options.oidc_client_id) {
        (Some(issuer), Some(client_id)) => (issuer.clone(), client_id.clone()),
        (None, None) => return Ok(None),
        _ => bail!("--oidc-issuer and --oidc-client-id need each other"),
    };
    let is_safe = issuer
        .parse()
        .is_ok_and(|url: Url| url.scheme() == "https" || is_loopback(url.as_str()));
    ensure!(is_safe, "--oidc-issuer must be an https URL");

    let admins = options
        .oidc_admin_group
        .iter()
        .map(|group| (group.clone(), Role::Admin));
    let readers = options
        .oidc_reader_group
        .iter()
        .map(|group| (group.clone(), Role::Reader));
    let settings = oidc::Settings {
        issuer,
        client_id,
        client_secret: options.oidc_client_secret.clone(),
        scopes: options.oidc_scope.clone(),
        groups_claim: options.oidc_groups_claim.clone(),
        roles: admins.chain(readers).collect(),
    };

    let trust = files.system_roots_and(options.oidc_ca.as_deref())?;
    Provider::new(settings, tls::client_config(trust)?).map(Some)
}

fn mailer(options: &config::Mail, site: &Site, staff_url: &str) -> anyhow::Result<Option<Mailer>> {
    let transport = match (&options.smtp_url, &options.mail_from, &site.inbox) {
        (Some(url), Some(from), _) => Transport::Smtp(Box::new(Smtp::new(url, from)?)),
        (None, _, Some(inbox)) => Transport::Demo(inbox.clone()),
        (None, None, None) => return Ok(None),
        _ => bail!("--smtp-url and --mail-from need each other"),
    };
    ensure!(
        options
            .mail_approver
            .iter()
            .all(|address| is_email(address)),
        "--mail-approver must be an address such as ada@example.com"
    );

    // A link never comes from a request's Host header, which a stranger could point at their own site.
    let staff_url = staff_url.to_owned();
    let developers_url = site.developers_url().unwrap_or_else(|| staff_url.clone());
    let link_of = move |mail: &Mail| {
        let base = if mail.kind == MailKind::Request {
            &staff_url
        } else {
            &developers_url
        };
        format!("{base}{}", portal::path_for(mail))
    };

    Ok(Some(Mailer {
        transport,
        texts: Texts::load(&site.title, options.mail_texts.as_deref())?,
        approvers: options.mail_approver.as_slice().into(),
        link_of: Box::new(link_of),
    }))
}
