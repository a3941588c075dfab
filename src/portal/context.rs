//! One request to the portal: who is signed in, and what they posted.

use actix_web::HttpResponse;
use actix_web::http::header::{self, HeaderValue};
use cookie::Cookie;

use crate::domain::{Actor, Role, Secret};
use crate::management::Request;
use crate::service::{CurrentUser, SIGN_IN_LIFETIME, Service};

pub const ROOT: &str = "/portal";
pub const COOKIE: &str = "keygate_portal";
pub const FORM_TOKEN: &str = "_token";

pub struct PageContext {
    pub request: Request,
    /// It is `None` only on the sign-in pages.
    pub current_user: Option<CurrentUser>,
    pub cookie: Secret,
    pub posted: Vec<(String, String)>,
}

pub fn redirect(path: &str) -> HttpResponse {
    HttpResponse::SeeOther()
        .insert_header((header::LOCATION, format!("{ROOT}{path}")))
        .finish()
}

impl PageContext {
    pub fn service(&self) -> &Service {
        self.request.service()
    }

    pub fn actor(&self) -> &Actor {
        &self.request.actor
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
        let cookie = Cookie::build((COOKIE, secret.expose()))
            .path(ROOT)
            .max_age(lifetime);

        // The flags come last, as the first release sent them. The crate would put them first.
        let mut header = format!("{cookie}; HttpOnly; SameSite=Lax");
        if self.request.origin().starts_with("https:") {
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
