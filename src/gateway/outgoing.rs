//! The request as the backend will get it.

use std::time::Duration;

use actix_web::dev::RequestHead;
use http::{HeaderName, header};

use super::call::Call;
use super::forward::Backend;
use super::headers::{self, Headers};
use crate::net::header::{
    FORWARDED_FOR, FORWARDED_HOST, FORWARDED_PROTO, header_text, join, list_members, text_value,
};

/// What is absent is as the API and the caller have it.
#[derive(Default)]
pub struct Outgoing {
    /// Listed only for a policy to read or edit. Otherwise they go straight to the wire.
    pub headers: Option<Headers>,
    pub path: Option<String>,
    pub query: Option<String>,
    pub backend: Option<Box<Backend>>,
    pub timeout: Option<Duration>,
}

impl Call {
    pub fn list_outgoing_headers(&mut self, head: &RequestHead) {
        let mut list = Headers(Vec::with_capacity(head.headers.len() + 8));
        self.each_outgoing_header(head, |name, value| list.push(name.clone(), text_value(value)));
        self.outgoing.headers = Some(list);
    }

    /// The caller's headers, less the key and what belongs to its connection, plus the gateway's own.
    pub fn each_outgoing_header(&self, head: &RequestHead, mut visit: impl FnMut(&HeaderName, &[u8])) {
        if let Some(edited) = &self.outgoing.headers {
            return edited.0.iter().for_each(|(name, value)| visit(name, value.as_bytes()));
        }
        let key_header = self.subject.api.as_ref().filter(|api| !api.forwards_key).map(|api| &api.key_header);
        let connection = join(head.headers.get_all(header::CONNECTION), b",").unwrap_or_default();
        // HTTP/2 may split this header, and HTTP/1 may not.
        let mut cookies = self.link.is_http2.then(|| join(head.headers.get_all(header::COOKIE), b"; "));
        for (name, value) in &head.headers {
            let text = name.as_str();
            let is_dropped = matches!(text, "host" | "expect")
                || Some(name) == key_header
                || headers::is_hop_by_hop(text)
                || headers::is_gateways_own(text)
                || list_members(&connection).any(|listed| listed.eq_ignore_ascii_case(text.as_bytes()));
            match &mut cookies {
                _ if is_dropped => {}
                Some(unsent) if name == header::COOKIE => {
                    unsent.take().iter().for_each(|all| visit(name, all))
                }
                _ => visit(name, value.as_bytes()),
            }
        }
        for (name, id) in headers::IDENTITY.iter().zip(self.subject.ids()) {
            id.iter().for_each(|id| visit(name, &header_text(id.as_bytes())));
        }
        visit(&FORWARDED_FOR, self.caller.forwarded_for.as_bytes());
        visit(&FORWARDED_PROTO, self.caller.scheme.as_bytes());
        self.caller.host.iter().for_each(|host| visit(&FORWARDED_HOST, host.as_bytes()));
        visit(&headers::REQUEST_ID, self.request_id.as_bytes());
    }
}
