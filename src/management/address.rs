//! The address by which a request reached us, for the links in its answer.

use actix_web::http::header::HeaderValue;
use url::{Position, Url};

use super::request::Request;
use super::state::ListenerKind;
use crate::net::ClientInfo;

impl Request {
    /// Scheme, host and any path that a proxy has taken off.
    pub fn base_url(&self) -> String {
        let origin = match self.own_portal_url() {
            Some(url) => Some(url.origin().ascii_serialization()),
            None => self.caller().and_then(|caller| origin_of(&caller)),
        };
        origin.unwrap_or_default() + &self.path_prefix()
    }

    /// The same for a link that a developer is to open.
    pub fn developers_url(&self) -> String {
        self.management()
            .site
            .developers_url()
            .unwrap_or_else(|| self.base_url())
    }

    /// It is empty or starts with a slash, and is safe in a header, a cookie and a page.
    pub fn path_prefix(&self) -> String {
        let prefix = match self.own_portal_url() {
            Some(url) => url.path().trim_end_matches('/').to_owned(),
            None => self
                .caller()
                .and_then(|caller| caller.prefix)
                .unwrap_or_default()
                .into(),
        };

        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"/-._~%".contains(&byte);
        if prefix.bytes().all(is_plain) {
            prefix
        } else {
            String::new()
        }
    }

    /// `--portal-url`, if this request came by it.
    fn own_portal_url(&self) -> Option<&Url> {
        let site = &self.management().site;
        let url = site.url.as_ref()?;

        let came_by_it = match self.listener() {
            ListenerKind::Portal => true,
            ListenerKind::Management if site.listener_url.is_some() => false,
            ListenerKind::Management => first(self.caller()?.host.as_ref()?)?
                .eq_ignore_ascii_case(&url[Position::BeforeHost..Position::AfterPort]),
        };
        came_by_it.then_some(url)
    }
}

fn origin_of(caller: &ClientInfo) -> Option<String> {
    Some(format!(
        "{}://{}",
        first(&caller.scheme)?,
        first(caller.host.as_ref()?)?
    ))
}

/// A chain of proxies may have made a list of it.
fn first(value: &HeaderValue) -> Option<&str> {
    Some(value.to_str().ok()?.split(',').next()?.trim())
}
