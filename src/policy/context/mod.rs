//! All that is known of one request, in parts that each have a type. It knows no server library.

mod extra_headers;
mod identity;
mod outgoing;
mod request;
mod route;
mod variables;

pub use extra_headers::ExtraHeaders;
pub use identity::{IDENTITY_HEADERS, Identity, KeySlot, ProductEntry, SubscriptionRef};
pub use outgoing::{Outgoing, OutgoingHeaders, may_be_request_trailer, public_prefix};
pub use request::Request;
pub use route::{ApiEntry, OperationEntry, Route};

use http::{HeaderValue, header};
use smallvec::SmallVec;

use self::request::REQUEST_ID;
use crate::domain::usage::{CounterId, Window};
use crate::net::header::text_value;
use crate::net::{Headers, Response};

pub struct RequestContext {
    /// The request as the client sent it.
    pub request: Request,
    pub route: Route,
    pub identity: Identity,
    /// How the backend's request differs from the client's.
    pub outgoing: Outgoing,
    /// It is an empty 200 until the backend has answered or the request has been refused.
    pub response: Response,
    pub extra_headers: ExtraHeaders,
    /// The quotas that both bodies count against once they have ended.
    pub bandwidth_quotas: SmallVec<[(CounterId, Window); 1]>,
}

impl RequestContext {
    pub fn new(request: Request) -> Self {
        Self {
            request,
            route: Route::default(),
            identity: Identity::default(),
            outgoing: Outgoing::default(),
            response: Response::default(),
            extra_headers: ExtraHeaders::default(),
            bandwidth_quotas: SmallVec::new(),
        }
    }

    /// The headers that the backend would get now.
    pub fn outgoing_headers(&self) -> OutgoingHeaders<'_> {
        OutgoingHeaders {
            request: &self.request,
            route: &self.route,
            identity: &self.identity,
            listed: self.outgoing.headers.as_ref(),
        }
    }

    /// Lists those headers, for policies to read and edit.
    pub fn list_outgoing_headers(&mut self) -> &mut Headers {
        if self.outgoing.headers.is_none() {
            self.outgoing.headers = Some(self.outgoing_headers().to_list());
        }
        self.outgoing.headers.get_or_insert_default()
    }

    /// The query that the backend would get now.
    pub fn outgoing_query(&self) -> Option<&str> {
        match self.outgoing.query.as_deref() {
            // A bare `?` from the client stays, and one that an edit has left does not.
            Some("") => None,
            Some(edited) => Some(edited),
            None => self.request.head.uri.query(),
        }
    }

    pub fn meter_bandwidth(&mut self, counter: CounterId, window: Window) {
        if !self
            .bandwidth_quotas
            .iter()
            .any(|(known, _)| *known == counter)
        {
            self.bandwidth_quotas.push((counter, window));
        }
    }

    /// Adds the gateway's own headers to the response. The policies edit it after this.
    pub fn complete_response(&mut self) {
        let headers = &mut self.response.headers;
        if !headers.contains(&REQUEST_ID)
            && let Ok(id) = HeaderValue::from_bytes(&self.request.id)
        {
            headers.append(REQUEST_ID.clone(), id);
        }

        self.extra_headers.move_to(headers);
    }

    /// Tells the client, in Azure's words, where the API wants its key.
    pub fn add_challenge(&mut self) {
        let Some(api) = &self.route.api else { return };
        let client = &self.request.client;
        let host = client.host.as_ref().map_or(&[][..], HeaderValue::as_bytes);

        let mut challenge = Vec::with_capacity(160);
        challenge.extend(b"AzureApiManagementKey realm=\"");
        for part in [
            client.scheme.as_bytes(),
            b"://",
            host,
            b"/",
            api.path.as_bytes(),
        ] {
            // A quote or a backslash would end the quoted string.
            for piece in part.split(|byte| matches!(byte, b'"' | b'\\')) {
                challenge.extend(piece);
            }
        }

        challenge.extend(b"\",name=\"");
        challenge.extend(api.key_names.header.as_bytes());
        challenge.extend(b"\",type=\"header\"");

        let headers = &mut self.response.headers;
        headers.append(header::WWW_AUTHENTICATE, text_value(challenge));
    }
}
