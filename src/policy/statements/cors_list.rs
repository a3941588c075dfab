//! The lists of a `cors`: origins, methods and headers.

use std::borrow::Cow;

use http::HeaderValue;
use url::Url;

use crate::domain::Result;
use crate::domain::http::is_token;
use crate::policy::context::RequestContext;
use crate::policy::element::Element;
use crate::policy::expression::Setting;
use crate::policy::refusal::Refusal;

#[derive(Default)]
pub struct List {
    pub fixed: Vec<String>,
    /// Code that gives no valid item adds none.
    computed: Vec<Setting<Option<String>>>,
}

impl List {
    pub fn of(fixed: &[&str]) -> Self {
        Self {
            fixed: fixed.iter().map(|item| (*item).into()).collect(),
            computed: Vec::new(),
        }
    }

    pub fn parse(
        cors: Element<'_>,
        name: &str,
        attributes: &[&str],
        item: &str,
        parse_item: fn(&str) -> Option<String>,
    ) -> Result<Option<Self>> {
        let Some(element) = cors.only_child(name)? else {
            return Ok(None);
        };

        let mut list = Self::default();
        for child in element.allow(attributes, &[item])?.children() {
            match child
                .content(&[])?
                .setting(item, move |text| Some(parse_item(text)))?
            {
                Setting::Fixed(Some(item)) => list.fixed.push(item),
                Setting::Fixed(None) => {
                    return Err(child.error(format_args!("must hold one {item}, or *")));
                }
                code => list.computed.push(code),
            }
        }
        Ok(Some(list))
    }

    pub fn is_empty(&self) -> bool {
        self.fixed.is_empty() && self.computed.is_empty()
    }

    pub fn get(&self, context: &RequestContext) -> Result<Items<'_>, Refusal> {
        let mut items = Cow::Borrowed(self.fixed.as_slice());
        for code in &self.computed {
            items.to_mut().extend(code.get_now(context)?);
        }

        Ok(Items(items))
    }
}

/// A list as it stands for one request.
pub struct Items<'a>(Cow<'a, [String]>);

impl Items<'_> {
    pub fn has_origin(&self, origin: &HeaderValue) -> bool {
        let is_subdomain = |pattern: &String| {
            origin
                .to_str()
                .is_ok_and(|origin| matches_wildcard(pattern, origin))
        };
        self.has(origin) || self.0.iter().any(is_subdomain)
    }

    pub fn is_any(&self) -> bool {
        self.0.iter().any(|item| item == "*")
    }

    pub fn has(&self, wanted: &HeaderValue) -> bool {
        let is_wanted = |item: &String| item.as_bytes().eq_ignore_ascii_case(wanted.as_bytes());
        self.is_any() || self.0.iter().any(is_wanted)
    }

    /// What to answer a preflight with. `*` means nothing to a browser that sends credentials,
    /// so what it asked for is repeated instead.
    pub fn granted(&self, asked: Option<HeaderValue>) -> Option<HeaderValue> {
        if self.is_any() { asked } else { self.joined() }
    }

    pub fn joined(&self) -> Option<HeaderValue> {
        HeaderValue::try_from(self.0.join(","))
            .ok()
            .filter(|value| !value.is_empty())
    }
}

pub fn token(text: &str) -> Option<String> {
    is_token(text).then(|| text.to_owned())
}

/// Spells it as a browser does, with no default port and no trailing slash.
pub fn origin(text: &str) -> Option<String> {
    if text == "*" {
        return Some(text.into());
    }

    let is_wildcard = text.contains("://*.");
    let plain = text.replacen("://*.", "://", 1);
    let url = Url::parse(&plain).ok()?;
    if !matches!(url.path(), "" | "/")
        || plain.contains('*')
        || (is_wildcard && url.domain().is_none())
    {
        return None;
    }

    let subdomains = if is_wildcard { "*." } else { "" };
    let port = url
        .port()
        .map(|port| format!(":{port}"))
        .unwrap_or_default();
    Some(format!(
        "{}://{subdomains}{}{port}",
        url.scheme(),
        url.host_str()?
    ))
}

/// `https://*.example.com` takes subdomains at any depth, and not `example.com` itself.
fn matches_wildcard(pattern: &str, origin: &str) -> bool {
    let Some((scheme, domain)) = pattern.split_once('*') else {
        return false;
    };
    let Some(subdomain) = origin
        .strip_prefix(scheme)
        .and_then(|rest| rest.strip_suffix(domain))
    else {
        return false;
    };

    let is_label = |label: &str| {
        !label.is_empty()
            && label
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    };
    subdomain.split('.').all(is_label)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wildcard_takes_subdomains() {
        for origin in ["https://a.example.com", "https://a.b.example.com"] {
            assert!(
                matches_wildcard("https://*.example.com", origin),
                "{origin}"
            );
        }
    }

    #[test]
    fn a_wildcard_takes_no_look_alike() {
        for origin in [
            "https://example.com",
            "https://.example.com",
            "https://badexample.com",
            "http://a.example.com",
            "https://a.example.com:444",
            "https://a.example.com.test",
            "https://other.test/.example.com",
        ] {
            assert!(
                !matches_wildcard("https://*.example.com", origin),
                "{origin}"
            );
        }
    }
}
