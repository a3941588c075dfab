//! What expressions can read of a request.

use std::borrow::Cow;

use http::{HeaderName, header};

use super::RequestContext;
use crate::policy::expression::{Context, Variable};

impl Context for RequestContext {
    fn variable(&self, variable: Variable) -> Option<Cow<'_, [u8]>> {
        let identity = &self.identity;
        let api = self.route.api.as_ref();

        // An on-error header must not reveal who owns a refused key.
        let is_refused_key = identity.subscription.is_some() && identity.key.is_none();
        let subscription = identity.subscription.as_ref().filter(|_| !is_refused_key);
        let product = identity.product.as_ref().filter(|_| !is_refused_key);

        Some(Cow::Borrowed(match variable {
            Variable::SubscriptionId => subscription?.id.as_bytes(),
            Variable::SubscriptionName => identity.subscription_name.as_ref()?.as_bytes(),
            Variable::SubscriptionKey => subscription.and(identity.presented_key.as_ref())?,
            Variable::UserId => subscription?.user.as_ref()?.as_bytes(),
            Variable::UserEmail => subscription.and(identity.email.as_ref())?.as_bytes(),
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
            Some(api) if api.key_header == name => self.identity.presented_key.as_deref()?,
            _ if name == header::HOST => self.request.client.host.as_ref()?.as_bytes(),
            _ => return None,
        };
        Some(value.into())
    }
}
