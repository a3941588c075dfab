//! A backend URL, taken apart once so that requests need not parse it.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use percent_encoding::percent_decode_str;
use url::{Host, Position};

use crate::domain::Secret;
use crate::domain::backend_url::BackendUrl;
use crate::domain::secret::Digest;

pub struct Backend {
    /// A digest of the scheme, host and port: connections with the same origin are interchangeable.
    pub origin: u128,
    pub host: String,
    pub port: u16,
    pub is_tls: bool,
    /// The value of `Host`.
    pub authority: String,
    pub path: String,
    /// It goes before the client's query.
    pub query: Secret,
    /// The value of `Authorization`, from the URL's user part.
    pub authorization: Option<Secret>,
}

impl Backend {
    pub fn new(url: &BackendUrl) -> Self {
        let url = url.url();
        let is_tls = matches!(url.scheme(), "https" | "wss");
        let authority = url[Position::BeforeHost..Position::AfterPort].to_owned();
        let credentials = (!url.username().is_empty() || url.password().is_some()).then(|| {
            let pair = format!("{}:{}", url.username(), url.password().unwrap_or_default());
            Secret::new(format!(
                "Basic {}",
                STANDARD.encode(percent_decode_str(&pair).collect::<Vec<u8>>())
            ))
        });

        let origin = format!("{}://{authority}", if is_tls { "https" } else { "http" });
        Self {
            origin: u128::from_ne_bytes(Digest::of(origin.as_bytes()).fingerprint()),
            host: match url.host() {
                Some(Host::Ipv6(address)) => address.to_string(),
                _ => url.host_str().unwrap_or_default().to_owned(),
            },
            port: url.port_or_known_default().unwrap_or(80),
            is_tls,
            authority,
            path: url.path().to_owned(),
            query: Secret::new(url.query().unwrap_or_default()),
            authorization: credentials,
        }
    }
}
