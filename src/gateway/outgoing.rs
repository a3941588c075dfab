//! The request as the backend will get it.

use std::time::Duration;

use actix_web::dev::RequestHead;
use actix_web::http::header::HeaderMap;
use http::{HeaderName, header};

use super::call::Call;
use super::forward::Backend;
use super::headers;
use crate::domain::http::is_hop_by_hop;
use crate::net::header::{
    FORWARDED_FOR, FORWARDED_HOST, FORWARDED_PROTO, header_text, join, list_members, text_value,
};
use crate::policy::statements::{ExistsAction, SetHeader};

/// What is absent is as the API and the caller have it.
#[derive(Default)]
pub struct Outgoing {
    /// Listed only for a policy to read or edit. Otherwise they go straight to the wire.
    pub headers: Option<HeaderMap>,
    pub path: Option<String>,
    pub query: Option<String>,
    pub backend: Option<Box<Backend>>,
    pub timeout: Option<Duration>,
    /// Whether a policy has decided on `Authorization`, which then beats the backend URL's user part.
    pub overrides_authorization: bool,
}

impl Outgoing {
    /// Carries out a `set-header`, whose expressions gave these values.
    pub fn assign_header(&mut self, set: &SetHeader, values: Vec<Vec<u8>>) {
        let list = self.headers.get_or_insert_default();
        if matches!(set.action, ExistsAction::Override | ExistsAction::Delete) {
            self.overrides_authorization |= set.name == header::AUTHORIZATION;
            list.retain(|name, _| !headers::is_alias_of(name.as_str(), set.name.as_str()));
        }
        headers::assign(list, set, values);
    }
}

/// Takes the headers of the request to the backend, one by one.
pub trait HeaderSink {
    fn put(&mut self, name: &HeaderName, value: &[u8]);
}

impl HeaderSink for HeaderMap {
    fn put(&mut self, name: &HeaderName, value: &[u8]) {
        self.append(name.clone(), text_value(value));
    }
}

impl Call {
    pub fn list_outgoing_headers(&mut self, head: &RequestHead) {
        let mut list = HeaderMap::with_capacity(head.headers.len() + 8);
        self.put_callers_headers(head, &mut list);
        self.put_own_headers(&mut list);
        self.outgoing.headers = Some(list);
    }

    /// Less the key, what belongs to its connection, and what only the gateway may set.
    pub fn put_callers_headers(&self, head: &RequestHead, sink: &mut impl HeaderSink) {
        let key_header = self
            .subject
            .api
            .as_ref()
            .filter(|api| !api.forwards_key)
            .map(|api| &api.key_header);
        let connection = headers::joined(&head.headers, &header::CONNECTION).unwrap_or_default();
        // HTTP/2 may split this header, and HTTP/1 may not.
        let mut cookies = self
            .link
            .is_http2
            .then(|| join(head.headers.get_all(header::COOKIE), b"; "));
        for (name, value) in &head.headers {
            let text = name.as_str();
            let is_dropped = matches!(text, "host" | "expect")
                || Some(name) == key_header
                || is_hop_by_hop(text)
                || headers::is_gateways_own(text)
                || list_members(&connection)
                    .any(|listed| listed.eq_ignore_ascii_case(text.as_bytes()));
            match &mut cookies {
                _ if is_dropped => {}
                Some(unsent) if name == header::COOKIE => {
                    unsent.take().iter().for_each(|all| sink.put(name, all))
                }
                _ => sink.put(name, value.as_bytes()),
            }
        }
    }

    pub fn put_own_headers(&self, sink: &mut impl HeaderSink) {
        for (name, id) in headers::IDENTITY.iter().zip(self.subject.ids()) {
            id.iter()
                .for_each(|id| sink.put(name, &header_text(id.as_bytes())));
        }
        sink.put(&FORWARDED_FOR, self.caller.forwarded_for.as_bytes());
        sink.put(&FORWARDED_PROTO, self.caller.scheme.as_bytes());
        self.caller
            .host
            .iter()
            .for_each(|host| sink.put(&FORWARDED_HOST, host.as_bytes()));
        sink.put(&headers::REQUEST_ID, &self.request_id);
    }
}
