//! What is done to a request to a model before it is sent.

use std::collections::BTreeMap;

use bytes::Bytes;
use http::{HeaderValue, header};
use serde_json::value::{RawValue, to_raw_value};
use serde_json::{Value, json};

use super::estimate;
use crate::domain::path;
use crate::policy::bindings::backend_url;
use crate::policy::body;
use crate::policy::context::{RequestContext, Side};
use crate::policy::refusal::Refusal;
use crate::policy::services::Facilities;

/// The fields that hold a prompt, in any of the formats.
const PROMPT_FIELDS: [&str; 6] = [
    "messages",
    "input",
    "prompt",
    "system",
    "instructions",
    "tools",
];

/// The body, if it is small enough to read. A larger one is passed on as it is.
async fn readable_body(
    context: &mut RequestContext,
    facilities: &dyn Facilities,
) -> Result<Option<Bytes>, Refusal> {
    match body::buffer_if_it_fits(Side::Request, context, facilities).await? {
        Some(_) if !context.outgoing.is_body_spent => {
            body::read(Side::Request, context, facilities)
                .await
                .map(Some)
        }
        _ => Ok(None),
    }
}

fn estimate_of(request: &Value) -> u64 {
    PROMPT_FIELDS
        .iter()
        .map(|field| estimate::of_value(&request[field]))
        .sum()
}

/// Returns the request as JSON, or null, and an estimate of its prompt.
async fn read(
    context: &mut RequestContext,
    facilities: &dyn Facilities,
) -> Result<(Value, u64), Refusal> {
    let Some(bytes) = readable_body(context, facilities).await? else {
        let limit = facilities.shared().settings.max_body as u64;
        return Ok((Value::Null, estimate::of_length(limit)));
    };

    // What only the backend's parser accepts must not be free.
    Ok(match serde_json::from_slice(&bytes) {
        Ok(request) => {
            let estimate = estimate_of(&request);
            (request, estimate)
        }
        Err(_) => (Value::Null, estimate::of_length(bytes.len() as u64)),
    })
}

pub async fn estimate_prompt(
    context: &mut RequestContext,
    facilities: &dyn Facilities,
) -> Result<u64, Refusal> {
    Ok(read(context, facilities).await?.1)
}

/// Makes sure that the response will tell of its tokens, in a form that can be read. Returns the prompt's estimate.
pub async fn prepare(
    context: &mut RequestContext,
    facilities: &dyn Facilities,
) -> Result<u64, Refusal> {
    let identity = HeaderValue::from_static("identity");
    context
        .list_outgoing_headers()
        .insert(header::ACCEPT_ENCODING, identity);

    let (request, prompt_estimate) = read(context, facilities).await?;

    // The other APIs always report their usage, and refuse this option.
    let path = backend_url(context).path;
    let is_completion = path::segments(&path)
        .last()
        .is_some_and(|last| last.normal == "completions");

    // Some backends take 1 or "true" for true.
    let streams = !matches!(request["stream"], Value::Null | Value::Bool(false));
    let lacks_usage = streams && request["stream_options"]["include_usage"] != true;

    if is_completion
        && lacks_usage
        && let Some(edited) = context
            .readable_body(Side::Request)
            .and_then(|bytes| asking_for_usage(&bytes, &request))
    {
        body::replace(Side::Request, context, edited);
        context.meter_tokens().has_added_usage = true;
    }

    Ok(prompt_estimate)
}

/// The other fields keep their bytes, since a number may have more digits than would be read.
fn asking_for_usage(body: &[u8], request: &Value) -> Option<Bytes> {
    let mut options = request["stream_options"]
        .as_object()
        .cloned()
        .unwrap_or_default();
    options.insert("include_usage".into(), json!(true));
    let options = to_raw_value(&options).ok()?;

    let mut fields: BTreeMap<String, &RawValue> = serde_json::from_slice(body).ok()?;
    fields.insert("stream_options".into(), &options);
    serde_json::to_vec(&fields).ok().map(Bytes::from)
}
