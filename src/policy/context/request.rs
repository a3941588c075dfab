//! The request as it arrived.

use http::{HeaderName, HeaderValue};
use smallvec::SmallVec;
use uuid::fmt::Hyphenated;

use crate::clock;
use crate::domain::Timestamp;
use crate::net::{Body, ClientInfo, Headers, RequestHead};

pub static REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");

/// It is printable ASCII.
pub type RequestId = SmallVec<[u8; Hyphenated::LENGTH]>;

pub struct Request {
    pub head: RequestHead,
    pub body: Body,
    pub client: ClientInfo,
    pub id: RequestId,
    pub received_at: Timestamp,
}

impl Request {
    /// `random` is asked only if the client has given no id that is fit to pass on.
    pub fn new(
        head: RequestHead,
        body: Body,
        client: ClientInfo,
        random: impl FnOnce() -> u128,
    ) -> Self {
        Self {
            id: clients_id(&head.headers).unwrap_or_else(|| new_id(random())),
            head,
            body,
            client,
            received_at: clock::now(),
        }
    }
}

fn clients_id(headers: &Headers) -> Option<RequestId> {
    let id = headers.get(&REQUEST_ID).map(HeaderValue::as_bytes)?;
    let is_usable = (1..=128).contains(&id.len()) && id.iter().all(u8::is_ascii_graphic);
    is_usable.then(|| id.into())
}

fn new_id(random: u128) -> RequestId {
    let uuid = uuid::Builder::from_random_bytes(random.to_ne_bytes()).into_uuid();

    let mut text = [0; Hyphenated::LENGTH];
    uuid.hyphenated().encode_lower(&mut text);
    text.into()
}
