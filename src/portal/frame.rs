//! The page around an answer: navigation, notices, and asking before a deed.

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use askama::Template;

use super::context::PageContext;
use super::view::{Layout, NavItem, href, render};
use crate::domain::{Result, Role};

const CONFIRMED: &str = "_confirmed";

/// What a redirect may have the next page say. Only these, so that a link cannot put words on our page.
const NOTICES: [(&str, &str); 9] = [
    ("saved", "Saved."),
    ("created", "Created."),
    ("deleted", "Deleted."),
    ("revoked", "The key is revoked."),
    ("added", "The calls are added."),
    (
        "requested",
        "Your request was sent. Its keys will work once an admin approves it.",
    ),
    ("subscribed", "You are subscribed. Your keys work now."),
    ("password", "Your password is set."),
    ("resent", "The delivery will be tried again now."),
];

pub fn html(status: StatusCode, layout: &Layout) -> Result<HttpResponse> {
    Ok(HttpResponse::build(status)
        .content_type("text/html; charset=utf-8")
        .body(render(layout)?))
}

#[derive(Template)]
#[template(path = "confirm.html")]
struct Confirmation<'a> {
    consequence: &'a str,
    button: &'a str,
    fields: &'a [(String, String)],
    back: String,
}

impl PageContext {
    pub fn layout(&self, title: &str) -> Layout {
        const STAFF: &[(&str, &str)] = &[
            ("", "Overview"),
            ("subscriptions", "Subscriptions"),
            ("apis", "APIs"),
            ("backends", "Backends"),
            ("certificates", "Certificates"),
            ("products", "Products"),
            ("users", "Users"),
            ("tokens", "Tokens"),
            ("bill", "Bill"),
            ("audit", "Audit"),
        ];

        let items = match self
            .current_user
            .as_ref()
            .map(|current_user| current_user.actor.role)
        {
            None => Vec::new(),
            Some(Role::Developer) => {
                vec![
                    ("subscriptions", "My subscriptions"),
                    ("catalog", "Products"),
                    ("account", "Account"),
                ]
            }
            Some(Role::Reader) => STAFF.to_vec(),
            Some(Role::Subscriber) => [STAFF, &[("deliveries", "Webhooks")]].concat(),
            Some(Role::Admin) => [
                STAFF,
                &[
                    ("deliveries", "Webhooks"),
                    ("tenant/policy", "Global policy"),
                    ("policyFragments", "Fragments"),
                    ("check", "Check a key"),
                    ("trace", "Trace"),
                ],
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
            who: self
                .current_user
                .as_ref()
                .map(|current_user| (current_user.display_name.clone(), current_user.actor.role)),
            form_token: self.form_token(),
            notice: NOTICES
                .iter()
                .find(|(code, _)| *code == self.query("done"))
                .map(|(_, text)| *text),
            alert: None,
            body: String::new(),
        }
    }

    pub fn page(&self, title: &str, body: &impl Template) -> Result<HttpResponse> {
        self.page_with(StatusCode::OK, title, render(body)?)
    }

    /// `body` must be markup from a template.
    pub fn page_with(&self, status: StatusCode, title: &str, body: String) -> Result<HttpResponse> {
        html(
            status,
            &Layout {
                body,
                ..self.layout(title)
            },
        )
    }

    /// The page that asks first, or `None` if this request is its answer.
    pub fn ask_first(
        &self,
        question: &str,
        consequence: &str,
        button: &str,
        back: &str,
    ) -> Option<Result<HttpResponse>> {
        let confirmation = Confirmation {
            consequence,
            button,
            fields: &self.posted,
            back: href(back),
        };
        self.value(CONFIRMED)
            .is_empty()
            .then(|| self.page(question, &confirmation))
    }
}
