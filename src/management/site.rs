//! What the operator has chosen for the portal: its address, its look and its ways in.

use bytes::Bytes;
use url::Url;

use crate::domain::Secret;
use crate::mail::Inbox;
use crate::oidc::Provider;

pub struct Site {
    /// `--portal-url`.
    pub url: Option<Url>,
    /// The address of the listener for developers, if there is one.
    pub listener_url: Option<String>,
    pub title: String,
    /// Its media type and its content.
    pub logo: Option<(&'static str, Bytes)>,
    pub color: Option<String>,
    pub home: Option<String>,
    pub provider: Option<Provider>,
    /// It has the mail of a demo.
    pub inbox: Option<Inbox>,
    /// Gives the path in the portal of a sign-in link.
    pub sign_in_path: fn(&Secret) -> String,
    /// Gives that of an invitation.
    pub sign_up_path: fn(&Secret) -> String,
}

impl Site {
    /// Where developers reach the portal. It is `None` if that is wherever admins do.
    pub fn developers_url(&self) -> Option<String> {
        let given = self
            .url
            .as_ref()
            .map(|url| url.as_str().trim_end_matches('/').to_owned());
        given.or_else(|| self.listener_url.clone())
    }
}
