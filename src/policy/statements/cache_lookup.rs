//! `cache-lookup`: answers a GET from the cache, in place of the backend.

use std::time::Duration;

use http::{HeaderName, Method, header};

use crate::clock;
use crate::domain::Result;
use crate::domain::{Timestamp, query};
use crate::net::header::text_value;
use crate::net::{Body, Headers, Response};
use crate::policy::bindings::{backend_url, original_url};
use crate::policy::cached::{StoredResponse, is_internal};
use crate::policy::context::RequestContext;
use crate::policy::element::Element;
use crate::policy::expression::Setting;
use crate::policy::raw::Raw;
use crate::policy::runtime::{CacheMiss, Runtime};
use crate::policy::services::{CacheKey, Services};
use crate::policy::statement::{Flow, INBOUND, Needs, Outcome, PolicyStatement, Syntax};

const ATTRIBUTES: [&str; 6] = [
    "vary-by-developer",
    "vary-by-developer-groups",
    "caching-type",
    "downstream-caching-type",
    "must-revalidate",
    "allow-private-response-caching",
];
/// A response to one sender of these may be no response for another.
static ALWAYS_VARIED: [HeaderName; 3] = [
    header::AUTHORIZATION,
    header::COOKIE,
    HeaderName::from_static("client-cert"),
];
/// With these the backend might answer with a part of the response, or with none.
static CONDITIONS: [HeaderName; 3] = [
    header::IF_NONE_MATCH,
    header::IF_MODIFIED_SINCE,
    header::IF_RANGE,
];

pub struct CacheLookup {
    /// There are no groups, so varying by them also means by subscriber.
    by_subscriber: [Setting<bool>; 2],
    allows_authorization: Setting<bool>,
    headers: Vec<HeaderName>,
    /// With none, the whole query counts.
    parameters: Vec<String>,
    /// It is `None` where downstream caches must keep nothing.
    downstream: Setting<Option<&'static str>>,
    must_revalidate: Setting<bool>,
    is_internal: bool,
}

impl PolicyStatement for CacheLookup {
    const SYNTAX: &[Syntax] = &[Syntax::new("cache-lookup", INBOUND)];

    fn parse(element: Element<'_>) -> Result<Self> {
        element.allow(&ATTRIBUTES, &["vary-by-header", "vary-by-query-parameter"])?;
        let flag = |name, default| element.setting_or(name, default, Raw::flag_setting);

        let mut parameters = Vec::new();
        for child in element.children_named("vary-by-query-parameter") {
            parameters.extend(child.text()?.split(';').map(|name| name.trim().to_owned()));
        }
        let read_downstream = |text: &str| match text {
            "none" => Some(None),
            "private" => Some(Some("private")),
            "public" => Some(Some("public")),
            _ => None,
        };

        let header = |child: Element<'_>| child.content(&[])?.header_name();
        Ok(Self {
            // A policy must say that subscribers share.
            by_subscriber: [
                flag("vary-by-developer", true)?,
                flag("vary-by-developer-groups", false)?,
            ],
            allows_authorization: flag("allow-private-response-caching", false)?,
            headers: element
                .children_named("vary-by-header")
                .map(header)
                .collect::<Result<_>>()?,
            parameters,
            downstream: element.setting_or("downstream-caching-type", None, |raw| {
                raw.setting("none, private or public", read_downstream)
            })?,
            must_revalidate: flag("must-revalidate", true)?,
            is_internal: is_internal(element)?,
        })
    }

    fn needs(&self) -> Needs {
        Needs::LIMITS.and_proxy("cache-lookup")
    }

    async fn run<'p>(
        &'p self,
        context: &mut RequestContext,
        runtime: &mut Runtime<'p, impl Services>,
    ) -> Outcome {
        let services = runtime.services;
        let sent = &context.request.head;
        let has_authorization = sent.headers.contains(&header::AUTHORIZATION);
        let is_plain_get = sent.method == Method::GET
            && context.outgoing_method() == Method::GET
            && !sent.headers.contains(&header::RANGE)
            && context.request.body.is_empty();
        if !is_plain_get
            || (has_authorization && !self.allows_authorization.get(context, services).await?)
        {
            return Ok(Flow::Continue);
        }

        let mut by_subscriber = false;
        for setting in &self.by_subscriber {
            by_subscriber |= setting.get(context, services).await?;
        }
        let is_private =
            has_authorization || (by_subscriber && context.identity.subscription.is_some());

        // A cache further on does not know who the subscriber is.
        let downstream = self.downstream.get(context, services).await?;
        let mut cache_control =
            downstream.map(|given| String::from(if is_private { "private" } else { given }));
        if let Some(directives) = &mut cache_control
            && self.must_revalidate.get(context, services).await?
        {
            directives.push_str(", must-revalidate");
        }

        let key = self.key(by_subscriber, context);
        let found = context
            .waiting(services.facilities()?.cached(key.clone()))
            .await;
        let found = found.and_then(|bytes| StoredResponse::decode(&bytes));

        if let Some(response) =
            found.and_then(|stored| usable(stored, cache_control.as_deref(), context))
        {
            context.trace_bytes(b"hit");
            context.response = response;
            runtime.later().is_cache_hit = true;
        } else {
            context.trace_bytes(b"miss");
            context
                .list_outgoing_headers()
                .retain(|name| !CONDITIONS.contains(name));
            runtime.later().cache_miss = Some(CacheMiss {
                key,
                is_private,
                cache_control,
                edited_headers: Vec::new(),
                lifetime: None,
            });
        }
        Ok(Flow::Continue)
    }
}

impl CacheLookup {
    fn key(&self, by_subscriber: bool, context: &RequestContext) -> CacheKey {
        let text = |text: Option<&str>| text.unwrap_or_default().as_bytes().to_vec();
        let subscription = context
            .identity
            .subscription
            .as_ref()
            .filter(|_| by_subscriber);
        let is_ignored = |name: &str| {
            !self.parameters.is_empty()
                && !self
                    .parameters
                    .iter()
                    .any(|known| query::is_named(name, known))
        };

        let mut parts = vec![
            b"response".to_vec(),
            text(context.route.api.as_ref().map(|api| api.folded_id.as_str())),
            text(
                context
                    .identity
                    .product
                    .as_ref()
                    .map(|product| product.folded_id.as_str()),
            ),
            subscription
                .map(|it| format!("{} {}", it.serial, it.id))
                .unwrap_or_default()
                .into_bytes(),
            original_url(context).without_query().into_bytes(),
            backend_url(context).without_query().into_bytes(),
            query::without(context.outgoing_query().unwrap_or_default(), is_ignored).into_bytes(),
        ];

        // A policy may have replaced what the client sent, so both count.
        let visible = context.visible_headers();
        for name in &ALWAYS_VARIED {
            parts.push(
                context
                    .request
                    .head
                    .headers
                    .joined(name)
                    .unwrap_or_default()
                    .into_owned(),
            );
        }
        for name in ALWAYS_VARIED
            .iter()
            .chain(&self.headers)
            .chain([&header::ACCEPT_ENCODING])
        {
            parts.push(visible.joined(name).unwrap_or_default().into_owned());
        }
        CacheKey {
            parts,
            is_internal: self.is_internal,
        }
    }
}

fn usable(
    stored: StoredResponse,
    cache_control: Option<&str>,
    context: &RequestContext,
) -> Option<Response> {
    let visible = context.visible_headers();
    for (name, value) in &stored.varied {
        if visible.joined(&name.parse().ok()?).as_deref() != value.as_deref() {
            return None;
        }
    }

    let left = Timestamp::from_micros(stored.expires_at).since(clock::now());
    let mut held = stored.into_held()?;
    tell_downstream(&mut held.headers, cache_control, left);
    Some(Response {
        status: held.status,
        headers: held.headers,
        body: Body::Full(held.body),
        ..Response::default()
    })
}

pub fn tell_downstream(headers: &mut Headers, cache_control: Option<&str>, left: Duration) {
    let value = match cache_control {
        Some(directives) => format!("{directives}, max-age={}", left.as_secs()),
        None => "no-store, must-revalidate, no-cache".into(),
    };
    headers.insert(header::CACHE_CONTROL, text_value(value));
}
