//! What expressions can read of a request.

use std::borrow::Cow;

use http::{HeaderName, header};

use super::RequestContext;
use crate::net::Headers;
use crate::net::header::text_value;
use crate::policy::expression::simple::{Context, Variable};

impl Context for RequestContext {
    fn variable(&self, variable: Variable) -> Option<Cow<'_, [u8]>> {
        let identity = &self.identity;
        let api = self.route.api.as_ref();

        let subscription = identity.admitted_subscription();
        let product = identity.admitted_product();

        Some(Cow::Borrowed(match variable {
            Variable::SubscriptionId => subscription?.id.as_bytes(),
            Variable::SubscriptionName => identity.details().subscription_name.as_ref()?.as_bytes(),
            Variable::SubscriptionKey => {
                subscription.and(identity.details().presented_key.as_ref())?
            }
            Variable::UserId => subscription?.user.as_ref()?.as_bytes(),
            Variable::UserEmail => subscription
                .and(identity.details().email.as_ref())?
                .as_bytes(),
            Variable::ProductId => product?.id.as_str().as_bytes(),
            Variable::ProductName => product?.name.as_bytes(),
            Variable::ApiId => api?.id.as_str().as_bytes(),
            Variable::ApiName => api?.name.as_bytes(),
            Variable::RequestId => &self.request.id,
            Variable::IpAddress => {
                return Some(self.request.client.address?.to_string().into_bytes().into());
            }
        }))
    }

    /// Policies also see the two headers that have been taken out for forwarding.
    fn header(&self, name: &HeaderName) -> Option<Cow<'_, [u8]>> {
        if let Some(value) = self.outgoing.headers.as_ref()?.joined(name) {
            return Some(value);
        }

        let value = match &self.route.api {
            Some(api) if api.key_header == name => {
                self.identity.details().presented_key.as_deref()?
            }
            _ if name == header::HOST => self.request.client.host.as_ref()?.as_bytes(),
            _ => return None,
        };
        Some(value.into())
    }
}

impl RequestContext {
    /// The request's headers as code sees them: as they would go out, and with those that forwarding takes out.
    pub fn visible_headers(&self) -> Headers {
        let mut headers = self.outgoing.headers.clone().unwrap_or_default();

        let key_header = self.route.api.as_ref().map(|api| &api.key_header);
        for name in key_header.into_iter().chain([&header::HOST]) {
            if let Some(value) = self.header(name).filter(|_| !headers.contains(name)) {
                headers.append(name.clone(), text_value(value));
            }
        }
        if let Some(length) = self.request.body.length() {
            headers.append(header::CONTENT_LENGTH, length.into());
        }
        headers
    }
}
