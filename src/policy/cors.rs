//! `cors`: which origins a browser may call from, and the headers that tell it so.

use http::header::{self, HeaderName, HeaderValue};
use url::Url;

use super::element::Element;
use crate::domain::Result;
use crate::domain::http::is_token;

pub struct Cors {
    origins: List,
    methods: List,
    headers: List,
    exposed: List,
    credentials: bool,
    max_age: i64,
    /// Whether a request from another origin ends here, with an empty 200.
    pub terminates_unmatched: bool,
}

#[derive(Default)]
struct List(Vec<String>);

impl List {
    fn is_any(&self) -> bool {
        self.0.iter().any(|item| item == "*")
    }

    fn has(&self, wanted: &[u8]) -> bool {
        self.is_any()
            || self
                .0
                .iter()
                .any(|item| item.as_bytes().eq_ignore_ascii_case(wanted))
    }

    /// What to answer a preflight with. `*` means nothing to a browser that sends credentials,
    /// so what it asked for is repeated instead.
    fn granted(&self, asked: Option<&HeaderValue>) -> Option<HeaderValue> {
        if self.is_any() {
            asked.cloned()
        } else {
            self.joined()
        }
    }

    fn joined(&self) -> Option<HeaderValue> {
        HeaderValue::try_from(self.0.join(","))
            .ok()
            .filter(|value| !value.is_empty())
    }
}

type Headers = Vec<(HeaderName, HeaderValue)>;

impl Cors {
    pub fn allows(&self, origin: &HeaderValue) -> bool {
        self.origins.has(origin.as_bytes())
    }

    /// For a response to an allowed origin.
    pub fn reply_headers(&self, origin: &HeaderValue) -> Headers {
        self.with_origin(
            origin,
            [(header::ACCESS_CONTROL_EXPOSE_HEADERS, self.exposed.joined())],
        )
    }

    /// For a preflight from an allowed origin. Empty if the method is not allowed.
    pub fn preflight_headers(
        &self,
        origin: &HeaderValue,
        method: &HeaderValue,
        headers: Option<&HeaderValue>,
    ) -> Headers {
        if !self.methods.has(method.as_bytes()) {
            return Vec::new();
        }
        let granted = [
            (
                header::ACCESS_CONTROL_ALLOW_METHODS,
                self.methods.granted(Some(method)),
            ),
            (
                header::ACCESS_CONTROL_ALLOW_HEADERS,
                self.headers.granted(headers),
            ),
            (header::ACCESS_CONTROL_MAX_AGE, Some(self.max_age.into())),
        ];
        self.with_origin(origin, granted)
    }

    fn with_origin(
        &self,
        origin: &HeaderValue,
        others: impl IntoIterator<Item = (HeaderName, Option<HeaderValue>)>,
    ) -> Headers {
        let allowed = if self.origins.is_any() {
            HeaderValue::from_static("*")
        } else {
            origin.clone()
        };
        let common = [
            (header::ACCESS_CONTROL_ALLOW_ORIGIN, Some(allowed)),
            (
                header::ACCESS_CONTROL_ALLOW_CREDENTIALS,
                self.credentials.then(|| HeaderValue::from_static("true")),
            ),
        ];
        common
            .into_iter()
            .chain(others)
            .filter_map(|(name, value)| Some((name, value?)))
            .collect()
    }
}

pub(super) fn read(element: Element<'_>) -> Result<Cors> {
    const MAX_AGE: &str = "preflight-result-max-age";
    let lists = [
        "allowed-origins",
        "allowed-methods",
        "allowed-headers",
        "expose-headers",
    ];
    element.allow(
        &["allow-credentials", "terminate-unmatched-request"],
        &lists,
    )?;
    let token = |text: &str| is_token(text).then(|| text.to_owned());
    let origins = list(element, "allowed-origins", &[], "origin", origin)?
        .filter(|origins| !origins.0.is_empty());
    let methods = list(element, "allowed-methods", &[MAX_AGE], "method", |text| {
        token(&text.to_ascii_uppercase())
    })?;
    let max_age = element
        .only_child("allowed-methods")?
        .map(|methods| methods.number(MAX_AGE, 0..=i64::MAX))
        .transpose()?;
    let cors = Cors {
        origins: origins
            .ok_or_else(|| element.error("needs <allowed-origins> with at least one <origin>"))?,
        methods: methods.unwrap_or_else(|| List(vec!["GET".into(), "POST".into()])),
        headers: list(element, "allowed-headers", &[], "header", token)?.unwrap_or_default(),
        exposed: list(element, "expose-headers", &[], "header", token)?.unwrap_or_default(),
        credentials: element.flag("allow-credentials")?.unwrap_or(false),
        max_age: max_age.flatten().unwrap_or(0),
        terminates_unmatched: element
            .flag("terminate-unmatched-request")?
            .unwrap_or(false),
    };
    if cors.credentials && cors.origins.is_any() {
        return Err(element.error(
            "cannot allow credentials from every origin, which browsers forbid; list the origins",
        ));
    }
    Ok(cors)
}

fn list(
    cors: Element<'_>,
    name: &str,
    attributes: &[&str],
    item: &str,
    parse: impl Fn(&str) -> Option<String>,
) -> Result<Option<List>> {
    let Some(list) = cors.only_child(name)? else {
        return Ok(None);
    };
    let read = |child: Element<'_>| {
        parse(&child.text()?).ok_or_else(|| child.error(format_args!("must hold one {item}, or *")))
    };
    list.allow(attributes, &[item])?
        .children()
        .map(read)
        .collect::<Result<_>>()
        .map(|items| Some(List(items)))
}

/// As a browser spells it: no default port and no trailing slash.
fn origin(text: &str) -> Option<String> {
    if text == "*" {
        return Some(text.into());
    }
    let url = Url::parse(text)
        .ok()
        .filter(|url| matches!(url.path(), "" | "/") && !text.contains('*'))?;
    Some(format!(
        "{}://{}{}",
        url.scheme(),
        url.host_str()?,
        url.port()
            .map(|port| format!(":{port}"))
            .unwrap_or_default()
    ))
}
