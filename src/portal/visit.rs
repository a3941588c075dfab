//! One request to the portal: who is signed in, what they posted, and the page around the answer.

use actix_web::HttpResponse;
use actix_web::http::header::{self, HeaderValue};
use actix_web::http::{Method, StatusCode};
use askama::Template;

use super::ROOT;
use super::view::{Layout, NavItem, render};
use crate::domain::{Actor, Error, Result, Role, Secret};
use crate::management::{BodyLimit, Failure, Request, Route};
use crate::service::{SIGN_IN_LIFETIME, Service, Visitor};

const COOKIE: &str = "keygate_portal";
pub const FORM_TOKEN: &str = "_token";
const CONFIRMED: &str = "_confirmed";
const POLICY: &str = "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'";

/// What a redirect may have the next page say. Only these, so that a link cannot put words on our page.
const NOTICES: [(&str, &str); 7] = [
    ("saved", "Saved."),
    ("created", "Created."),
    ("deleted", "Deleted."),
    ("requested", "Your request was sent. Its keys will work once an admin approves it."),
    ("subscribed", "You are subscribed. Your keys work now."),
    ("password", "Your password is set."),
    ("resent", "The delivery will be tried again now."),
];

pub struct Visit {
    pub request: Request,
    /// `None` only on the sign-in pages.
    pub visitor: Option<Visitor>,
    pub cookie: Secret,
    pub posted: Vec<(String, String)>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Audience {
    Anyone,
    SignedIn,
    Admins,
}

pub fn get<F: Future<Output = Result<HttpResponse>> + 'static>(
    path: &str,
    handler: impl Fn(Visit) -> F + Clone + 'static,
) -> Route {
    route(Method::GET, path, Audience::SignedIn, handler)
}

pub fn post<F: Future<Output = Result<HttpResponse>> + 'static>(
    path: &str,
    handler: impl Fn(Visit) -> F + Clone + 'static,
) -> Route {
    route(Method::POST, path, Audience::SignedIn, handler)
}

/// The service refuses others anyway. This tells them so before any fault in what they typed.
pub fn admin_post<F: Future<Output = Result<HttpResponse>> + 'static>(
    path: &str,
    handler: impl Fn(Visit) -> F + Clone + 'static,
) -> Route {
    route(Method::POST, path, Audience::Admins, handler)
}

pub fn route<F>(
    method: Method,
    path: &str,
    audience: Audience,
    handler: impl Fn(Visit) -> F + Clone + 'static,
) -> Route
where
    F: Future<Output = Result<HttpResponse>> + 'static,
{
    let serve = move |request: Request| {
        let handler = handler.clone();
        async move {
            let sent = cookie_of(&request);
            // A stranger gets a cookie too, which the sign-in form's token is tied to.
            let cookie = sent.clone().map_or_else(Secret::random_hex::<32>, Ok)?;
            let mut visit = Visit { request, visitor: None, cookie, posted: Vec::new() };
            let admitted = visit.admit(audience, sent.is_some()).await;
            let (frame, fresh_cookie) =
                (visit.layout(""), sent.is_none().then(|| visit.set_cookie(&visit.cookie)));
            let answered = match admitted {
                Ok(()) => handler(visit).await,
                Err(error) => Err(error),
            };
            let mut response = answered.unwrap_or_else(|error| failure_page(frame, error));
            let headers = response.headers_mut();
            if let Some(cookie) = fresh_cookie.filter(|_| !headers.contains_key(header::SET_COOKIE)) {
                headers.insert(header::SET_COOKIE, cookie);
            }
            headers.insert(header::CONTENT_SECURITY_POLICY, HeaderValue::from_static(POLICY));
            headers.insert(header::REFERRER_POLICY, HeaderValue::from_static("same-origin"));
            Ok(response)
        }
    };
    Route::new(method, format!("{ROOT}{path}"), serve).without_token()
}

/// So that a mistyped address gets a page and not the REST API's JSON.
pub fn fallback() -> impl Iterator<Item = Route> {
    ["/{a}", "/{a}/{b}", "/{a}/{b}/{c}"].into_iter().map(|path| {
        get(
            path,
            |visit| async move { visit.page_with(StatusCode::NOT_FOUND, "Page not found", String::new()) },
        )
    })
}

pub fn redirect(path: &str) -> HttpResponse {
    HttpResponse::SeeOther().insert_header((header::LOCATION, format!("{ROOT}{path}"))).finish()
}

fn cookie_of(request: &Request) -> Option<Secret> {
    let pairs = request
        .http
        .headers()
        .get_all(header::COOKIE)
        .flat_map(|value| value.as_bytes().split(|byte| *byte == b';'));
    let value = pairs
        .filter_map(|pair| std::str::from_utf8(pair).ok()?.trim().split_once('='))
        .find(|(name, _)| *name == COOKIE);
    value.map(|(_, value)| Secret::new(value))
}

fn html(status: StatusCode, layout: &Layout) -> Result<HttpResponse> {
    Ok(HttpResponse::build(status).content_type("text/html; charset=utf-8").body(render(layout)?))
}

fn failure_page(frame: Layout, error: Error) -> HttpResponse {
    if matches!(error, Error::Unauthenticated(_)) {
        return redirect("/sign-in");
    }
    let Failure { status, error, .. } = error.into();
    let layout = Layout {
        title: status.canonical_reason().unwrap_or_default().into(),
        alert: Some(error.in_words()),
        ..frame
    };
    html(status, &layout).unwrap_or_else(|_| HttpResponse::InternalServerError().finish())
}

#[derive(Template)]
#[template(path = "confirm.html")]
struct Confirmation<'a> {
    consequence: &'a str,
    button: &'a str,
    fields: &'a [(String, String)],
    back: String,
}

impl Visit {
    async fn admit(&mut self, audience: Audience, has_cookie: bool) -> Result<()> {
        if audience != Audience::Anyone {
            let visitor = if has_cookie {
                self.service().visitor(&self.cookie).await?
            } else {
                return Err(Error::Unauthenticated(""));
            };
            self.request.actor = visitor.actor.clone();
            self.visitor = Some(visitor);
        }
        if audience == Audience::Admins {
            self.actor().require_admin()?;
        }
        if self.request.http.method() == Method::POST {
            // An admin may paste an API description, which grows when it is escaped.
            let limit = if self.actor().is_admin() {
                BodyLimit(13 << 20, "4 MiB")
            } else {
                BodyLimit(64 << 10, "64 KiB")
            };
            self.posted = form_urlencoded::parse(&self.request.body(limit).await?).into_owned().collect();
            if self.visitor.is_some() {
                // A slow body must not carry a sign-in past its end.
                self.service().visitor(&self.cookie).await?;
            }
            if Secret::new(self.value(FORM_TOKEN)) != self.service().form_token(&self.cookie) {
                return Err(Error::Forbidden(
                    "This form is out of date, or came from another site. Reload the page and try again.",
                ));
            }
        }
        Ok(())
    }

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
        self.posted.iter().find(|(name, _)| name == wanted).map_or("", |(_, value)| value)
    }

    pub fn query(&self, name: &str) -> &str {
        self.request.query_value(name).unwrap_or_default().trim()
    }

    pub fn form_token(&self) -> String {
        self.service().form_token(&self.cookie).expose().to_owned()
    }

    /// Lax, so that a sign-in link works when it is opened from a mail or a chat.
    pub fn set_cookie(&self, secret: &Secret) -> HeaderValue {
        let secure = if self.request.origin().starts_with("https:") { "; Secure" } else { "" };
        let cookie = format!(
            "{COOKIE}={}; Path={ROOT}; Max-Age={}; HttpOnly; SameSite=Lax{secure}",
            secret.expose(),
            SIGN_IN_LIFETIME.as_secs()
        );
        HeaderValue::try_from(cookie).unwrap_or(HeaderValue::from_static(""))
    }

    pub fn redirect_signed_in(&self, sign_in: &Secret, path: &str) -> HttpResponse {
        let mut response = redirect(path);
        response.headers_mut().insert(header::SET_COOKIE, self.set_cookie(sign_in));
        response
    }

    fn layout(&self, title: &str) -> Layout {
        const STAFF: &[(&str, &str)] = &[
            ("", "Overview"),
            ("subscriptions", "Subscriptions"),
            ("apis", "APIs"),
            ("products", "Products"),
            ("users", "Users"),
            ("tokens", "Tokens"),
            ("audit", "Audit"),
        ];
        let items = match self.visitor.as_ref().map(|visitor| visitor.actor.role) {
            None => Vec::new(),
            Some(Role::Developer) => {
                vec![("subscriptions", "My subscriptions"), ("catalog", "Products"), ("account", "Account")]
            }
            Some(Role::Reader) => STAFF.to_vec(),
            Some(Role::Subscriber) => [STAFF, &[("deliveries", "Webhooks")]].concat(),
            Some(Role::Admin) => [
                STAFF,
                &[("deliveries", "Webhooks"), ("tenant/policy", "Global policy"), ("check", "Check a key")],
            ]
            .concat(),
        };
        let section = self
            .request
            .http
            .path()
            .split('/')
            .skip(2)
            .find(|segment| !["new", "tenant"].contains(segment))
            .unwrap_or_default();
        Layout {
            title: title.into(),
            nav: items
                .into_iter()
                .map(|(path, label)| NavItem {
                    path,
                    label,
                    is_current: path.trim_start_matches("tenant/") == section,
                })
                .collect(),
            who: self.visitor.as_ref().map(|visitor| (visitor.display_name.clone(), visitor.actor.role)),
            form_token: self.form_token(),
            notice: NOTICES.iter().find(|(code, _)| *code == self.query("done")).map(|(_, text)| *text),
            alert: None,
            body: String::new(),
        }
    }

    pub fn page(&self, title: &str, body: &impl Template) -> Result<HttpResponse> {
        self.page_with(StatusCode::OK, title, render(body)?)
    }

    /// `body` must be markup from a template.
    pub fn page_with(&self, status: StatusCode, title: &str, body: String) -> Result<HttpResponse> {
        html(status, &Layout { body, ..self.layout(title) })
    }

    /// The page that asks first, or `None` if this request is its answer.
    pub fn ask_first(
        &self,
        question: &str,
        consequence: &str,
        button: &str,
        back: &str,
    ) -> Option<Result<HttpResponse>> {
        let confirmation =
            Confirmation { consequence, button, fields: &self.posted, back: format!("{ROOT}{back}") };
        self.value(CONFIRMED).is_empty().then(|| self.page(question, &confirmation))
    }
}
