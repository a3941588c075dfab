//! Lets the portal's console call any API from a browser, with no `cors` policy.
//!
//! The call itself is judged like any other. Only what the browser may send and read is decided here.

use http::{HeaderName, HeaderValue, header};

use crate::net::RequestHead;
use crate::policy::Refusal;
use crate::policy::context::RequestContext;
use crate::policy::statements::cors::preflight_method;

/// The console sends this, so that another page at the portal's address stays under the API's own policy.
static MARK: HeaderName = HeaderName::from_static("keygate-console");

/// The portal's origin, if the request or the one that it asks about comes from the console.
pub fn origin_of(head: &RequestHead, portals: &[HeaderValue]) -> Option<HeaderValue> {
    let origin = head
        .headers
        .get(&header::ORIGIN)
        .filter(|origin| portals.contains(origin))?;

    let asked = head.headers.get(&header::ACCESS_CONTROL_REQUEST_HEADERS);
    let asked = asked
        .and_then(|names| names.to_str().ok())
        .unwrap_or_default();
    let is_marked =
        head.headers.contains(&MARK) || asked.split(',').any(|name| name.trim() == MARK);
    is_marked.then(|| origin.clone())
}

/// Answers a preflight, and lets the page read any other response. Cookies are never allowed.
pub fn allow(origin: HeaderValue, context: &mut RequestContext) -> Result<(), Refusal> {
    let asked_method = preflight_method(context).cloned();
    let headers = &mut context.request.head.headers;
    let added = &mut context.extra_headers;

    added.add(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
    added.add(header::VARY, HeaderValue::from_static("Origin"));

    if let Some(method) = asked_method {
        added.add(header::ACCESS_CONTROL_ALLOW_METHODS, method);
        if let Some(names) = headers.get(&header::ACCESS_CONTROL_REQUEST_HEADERS) {
            added.add(header::ACCESS_CONTROL_ALLOW_HEADERS, names.clone());
        }
        return Err(Refusal::Cors);
    }

    added.replaces_cors = true;
    added.exposes_all = true;

    // A backend with CORS rules of its own would refuse an origin that it does not know.
    headers.remove(&header::ORIGIN);
    headers.remove(&MARK);
    Ok(())
}
