//! `cache-store`: keeps the response under the key that `cache-lookup` has missed.

use std::time::Duration;

use http::{HeaderName, StatusCode, header};

use super::cache_lookup::tell_downstream;
use crate::clock;
use crate::domain::Result;
use crate::net::Headers;
use crate::net::header::list_members;
use crate::policy::body;
use crate::policy::cached::{LONGEST_LIFETIME, StoredResponse};
use crate::policy::context::{RequestContext, Side};
use crate::policy::element::Element;
use crate::policy::expression::Setting;
use crate::policy::raw::Raw;
use crate::policy::refusal::Refusal;
use crate::policy::runtime::{CacheMiss, Runtime};
use crate::policy::section::Section;
use crate::policy::services::{Facilities, Services};
use crate::policy::statement::{Flow, Needs, Outcome, PolicyStatement, Syntax};
use crate::policy::template_data::has_media_type;

pub enum CacheStore {
    /// The statement as it is written, which only decides.
    Decide {
        duration: Setting<Duration>,
        /// Unless it is given, only a 200 is kept.
        is_wanted: Option<Setting<bool>>,
    },
    /// The chain puts this where a hit goes on, so that a hit lacks no edit and gets none twice.
    Write {
        /// Whether a statement before it reads who the subscriber is.
        is_personal: bool,
    },
}

impl PolicyStatement for CacheStore {
    const SYNTAX: &[Syntax] = &[Syntax::new("cache-store", &[Section::Outbound])];

    fn parse(element: Element<'_>) -> Result<Self> {
        element.allow(&["duration", "cache-response"], &[])?;

        Ok(Self::Decide {
            duration: element
                .required("duration", |raw| raw.seconds_setting(0..=LONGEST_LIFETIME))?,
            is_wanted: element.optional("cache-response", Raw::flag_setting)?,
        })
    }

    fn needs(&self) -> Needs {
        Needs::LIMITS.and_proxy("cache-store")
    }

    async fn run<'p>(
        &'p self,
        context: &mut RequestContext,
        runtime: &mut Runtime<'p, impl Services>,
    ) -> Outcome {
        let services = runtime.services;
        let Some(miss) = &mut runtime.later().cache_miss else {
            return Ok(Flow::Continue);
        };

        match self {
            Self::Decide {
                duration,
                is_wanted,
            } => {
                let is_wanted = match is_wanted {
                    Some(setting) => setting.get(context, services).await?,
                    None => context.response.status == StatusCode::OK,
                };
                if is_wanted && miss.lifetime.is_none() {
                    miss.lifetime = Some(duration.get(context, services).await?);
                }
            }
            Self::Write { is_personal } => {
                if let Some(lifetime) = miss.lifetime
                    && (miss.is_private || !is_personal)
                {
                    write(miss, lifetime, context, services.facilities()?).await?;
                }
            }
        }
        Ok(Flow::Continue)
    }
}

async fn write(
    miss: &CacheMiss,
    lifetime: Duration,
    context: &mut RequestContext,
    facilities: &dyn Facilities,
) -> Result<(), Refusal> {
    let headers = &context.response.headers;
    let varied = varied(headers, &context.visible_headers(), &miss.edited_headers);
    let Some(varied) = varied.filter(|_| may_be_kept(headers, miss.is_private)) else {
        return Ok(());
    };
    let Some(bytes) = body::buffer_if_it_fits(Side::Response, context, facilities).await? else {
        return Ok(());
    };

    // The gateway's own headers are about this one request.
    let mut headers = context.response.headers.clone();
    headers.retain(|name| !context.is_added_to_response(name));
    let mut stored = StoredResponse::new(context.response.status, &headers, &bytes);
    stored.varied = varied;
    stored.expires_at = (clock::now() + lifetime).micros();

    context
        .waiting(facilities.cache(miss.key.clone(), stored.encode(), lifetime))
        .await;
    tell_downstream(
        &mut context.response.headers,
        miss.cache_control.as_deref(),
        lifetime,
    );
    Ok(())
}

fn may_be_kept(headers: &Headers, is_key_private: bool) -> bool {
    let directives = headers
        .joined(&header::CACHE_CONTROL)
        .unwrap_or_default()
        .to_ascii_lowercase();
    let has =
        |wanted: &[u8]| list_members(&directives).any(|directive| directive.starts_with(wanted));

    let is_private = has(b"private") || has(b"no-store");
    !headers.contains(&header::SET_COOKIE)
        && !has_media_type(headers, "event-stream")
        && (is_key_private || !is_private)
}

/// It is `None` if the response varies by something that a look-up cannot compare.
fn varied(
    response: &Headers,
    request: &Headers,
    edited: &[HeaderName],
) -> Option<Vec<(String, Option<Vec<u8>>)>> {
    let names = response.joined(&header::VARY).unwrap_or_default();

    let with_value = |name: &[u8]| {
        let name = HeaderName::from_bytes(name)
            .ok()
            .filter(|name| name != "*" && !edited.contains(name))?;
        Some((name.to_string(), request.joined(&name).map(Vec::from)))
    };
    list_members(&names).map(with_value).collect()
}
