//! One request to the portal: who is signed in, and what they posted.

use std::net::IpAddr;

use actix_web::HttpResponse;
use actix_web::http::header::{self, HeaderValue};
use cookie::Cookie;

use super::links::{checked_next, root};
use crate::domain::draft::Bounds;
use crate::domain::{Actor, Error, Result, Role, Secret};
use crate::management::{ListenerKind, Request, Site};
use crate::service::{CurrentUser, Managed, Mode, SIGN_IN_LIFETIME, Saved, Service};

pub const FORM_TOKEN: &str = "_token";

pub struct PageContext {
    pub request: Request,
    /// It is `None` for a guest.
    pub current_user: Option<CurrentUser>,
    pub cookie: Secret,
    pub posted: Vec<(String, String)>,
}

pub fn redirect(path: &str) -> HttpResponse {
    HttpResponse::SeeOther()
        .insert_header((header::LOCATION, root() + path))
        .finish()
}

/// Browsers share cookies between ports, and the two listeners' sign-ins must not replace each other.
pub fn cookie_name(request: &Request) -> &'static str {
    match request.listener() {
        ListenerKind::Management => "keygate_portal",
        ListenerKind::Portal => "keygate_developer",
    }
}

impl PageContext {
    pub fn service(&self) -> &Service {
        self.request.service()
    }

    pub fn site(&self) -> &Site {
        &self.request.management().site
    }

    /// Where the person was going before they had to sign in.
    pub fn next_page(&self) -> &str {
        checked_next(match self.value("next") {
            "" => self.query("next"),
            posted => posted,
        })
    }

    pub fn actor(&self) -> &Actor {
        &self.request.actor
    }

    /// What a guest cannot find may be there once they have signed in.
    pub fn or_sign_in<T>(&self, found: Result<T>) -> Result<T> {
        match found {
            Err(Error::NotFound(_)) if self.actor().is_guest() => Err(Error::Unauthenticated("")),
            found => found,
        }
    }

    pub fn address(&self) -> Option<IpAddr> {
        self.request.caller()?.address
    }

    /// Saves as whoever is signed in, within the bounds that every form has.
    pub async fn save<T: Managed>(
        &self,
        id: T::Id,
        mode: Mode,
        draft: T::Draft,
    ) -> Result<Saved<T>> {
        self.service()
            .save(self.actor(), id, mode, draft, Bounds::Current)
            .await
    }

    pub fn is_developer(&self) -> bool {
        self.actor().role == Role::Developer
    }

    /// A posted field; empty if absent.
    pub fn value(&self, wanted: &str) -> &str {
        self.posted
            .iter()
            .find(|(name, _)| name == wanted)
            .map_or("", |(_, value)| value)
    }

    pub fn query(&self, name: &str) -> &str {
        self.request.query_value(name).unwrap_or_default().trim()
    }

    pub fn form_token(&self) -> String {
        self.service().form_token(&self.cookie).expose().to_owned()
    }

    /// It is `Lax`, so that a sign-in link works when it is opened from a mail or a chat.
    pub fn set_cookie(&self, secret: &Secret) -> HeaderValue {
        let lifetime = SIGN_IN_LIFETIME.try_into().unwrap_or_default();
        let cookie = Cookie::build((cookie_name(&self.request), secret.expose()))
            .path(root())
            .max_age(lifetime);

        // The flags come last, as the first release sent them. The crate would put them first.
        let mut header = format!("{cookie}; HttpOnly; SameSite=Lax");
        if self.request.base_url().starts_with("https:") {
            header.push_str("; Secure");
        }
        HeaderValue::try_from(header).unwrap_or(HeaderValue::from_static(""))
    }

    pub fn redirect_signed_in(&self, sign_in: &Secret, path: &str) -> HttpResponse {
        let mut response = redirect(path);
        response
            .headers_mut()
            .insert(header::SET_COOKIE, self.set_cookie(sign_in));
        response
    }
}
