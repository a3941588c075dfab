//! Values and responses as the cache holds them.

use bytes::Bytes;
use http::{HeaderName, HeaderValue, StatusCode};
use serde::{Deserialize, Serialize};

use super::bindings::HeldResponse;
use super::element::Element;
use super::refusal::{PolicyError, Refusal};
use crate::domain::Result;
use crate::expression::library::{from_stored, to_stored};
use crate::expression::{Budget, ByteArray, Heap, Value};
use crate::net::Headers;

pub const LONGEST_LIFETIME: i64 = 366 * 86_400;

/// Reads `caching-type`. The external cache is Redis, and a node without one uses its memory.
pub fn is_internal(element: Element<'_>) -> Result<bool> {
    let read = |text: &str| {
        matches!(text, "internal" | "external" | "prefer-external").then_some(text == "internal")
    };

    let given = element.optional("caching-type", |raw| {
        raw.read("internal, external or prefer-external", read)
    })?;
    Ok(given.unwrap_or(false))
}

#[derive(Serialize, Deserialize)]
enum Stored {
    /// The name of its type, and its text.
    Text(String, String),
    Bytes(Vec<u8>),
    Strings(Vec<String>),
    Response(StoredResponse),
}

#[derive(Serialize, Deserialize)]
pub struct StoredResponse {
    status: u16,
    headers: Vec<(String, Vec<u8>)>,
    body: Vec<u8>,
    /// The request's values for the headers that the response's `Vary` names.
    pub varied: Vec<(String, Option<Vec<u8>>)>,
    /// It is in microseconds since 1970.
    pub expires_at: i64,
}

impl StoredResponse {
    pub fn new(status: StatusCode, headers: &Headers, body: &[u8]) -> Self {
        Self {
            status: status.as_u16(),
            headers: headers
                .iter()
                .map(|(name, value)| (name.to_string(), value.as_bytes().to_vec()))
                .collect(),
            body: body.to_vec(),
            varied: Vec::new(),
            expires_at: 0,
        }
    }

    pub fn encode(&self) -> Bytes {
        postcard::to_stdvec(self).unwrap_or_default().into()
    }

    pub fn decode(bytes: &[u8]) -> Option<Self> {
        postcard::from_bytes(bytes).ok()
    }

    pub fn into_held(self) -> Option<HeldResponse> {
        let mut headers = Headers::default();
        for (name, value) in self.headers {
            headers.append(
                HeaderName::try_from(name).ok()?,
                HeaderValue::try_from(value).ok()?,
            );
        }

        Some(HeldResponse {
            status: StatusCode::from_u16(self.status).ok()?,
            headers,
            body: self.body.into(),
        })
    }
}

pub fn encode_value(value: &Value, budget: &Budget) -> Result<Bytes, Refusal> {
    let stored = if let Some(held) = value.as_object::<HeldResponse>() {
        Some(Stored::Response(StoredResponse::new(
            held.status,
            &held.headers,
            &held.body,
        )))
    } else if let Some(bytes) = value.as_object::<ByteArray>() {
        Some(Stored::Bytes(bytes.0.borrow().clone()))
    } else if value.type_of().to_string() == "string[]" {
        let texts = |items: Vec<Value>| {
            items
                .iter()
                .map(|item| Some(item.to_text(budget).ok()?.to_string()))
                .collect()
        };
        value
            .items(budget)
            .ok()
            .and_then(texts)
            .map(Stored::Strings)
    } else {
        to_stored(value, budget).map(|text| Stored::Text(value.type_of().name.into(), text))
    };

    match stored.and_then(|stored| postcard::to_stdvec(&stored).ok()) {
        Some(bytes) => Ok(bytes.into()),
        None => {
            let cause = format!("a value of the type {} cannot be cached", value.type_of());
            Err(PolicyError::internal("ValueNotCacheable", cause.clone())
                .logged_as(cause)
                .into())
        }
    }
}

/// What cannot be read counts as absent.
pub fn decode_value(bytes: &[u8], heap: &Heap) -> Option<Value> {
    heap.budget.allow_for(bytes.len());
    heap.budget.allocate(bytes.len()).ok()?;

    match postcard::from_bytes(bytes).ok()? {
        Stored::Text(ty, text) => from_stored(&ty, &text, heap),
        Stored::Bytes(bytes) => Some(bytes.into()),
        Stored::Strings(strings) => heap.strings(strings).ok(),
        Stored::Response(response) => response.into_held().map(Value::from),
    }
}
