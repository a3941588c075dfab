//! Turns a `Location` on the backend's own base into the public one.

use http::header;

use crate::domain::query;
use crate::net::Response;
use crate::net::header::text_value;
use crate::policy::context::{RequestContext, public_prefix};
use crate::upstream::Endpoint;

/// `host` is the `Host` that the backend was sent.
pub fn rewrite_location(
    response: &mut Response,
    endpoint: &Endpoint,
    host: &[u8],
    context: &RequestContext,
) {
    let Some(given) = response.headers.get(&header::LOCATION) else {
        return;
    };
    let given = String::from_utf8_lossy(given.as_bytes()).into_owned();
    let mut location = without_parameters(&given, endpoint.query.expose());

    let client = &context.request.client;
    let is_wanted = context
        .route
        .api
        .as_ref()
        .is_some_and(|api| api.rewrites_redirects && !context.outgoing.follows_redirects);
    if let Some(public_host) = client.host.as_ref().filter(|_| is_wanted) {
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();

        // A backend that was sent the public name knows the public addresses.
        let mut hosts = vec![authority_of(endpoint)];
        if host != public_host.as_bytes() {
            hosts.push(text(host));
        }

        let mapping = Mapping {
            hosts,
            base: endpoint.path.trim_end_matches('/'),
            origin: format!(
                "{}://{}",
                text(client.scheme.as_bytes()),
                text(public_host.as_bytes())
            ),
            prefix: text(&public_prefix(&context.request, &context.route).unwrap_or_default()),
        };
        location = mapping.apply(&location).unwrap_or(location);
    }

    if location != given {
        response
            .headers
            .insert(header::LOCATION, text_value(location));
    }
}

fn authority_of(endpoint: &Endpoint) -> String {
    if endpoint.host.contains(':') {
        format!("[{}]:{}", endpoint.host, endpoint.port)
    } else {
        format!("{}:{}", endpoint.host, endpoint.port)
    }
}

/// A backend that redirects often repeats the query, with the credentials that the gateway put there.
fn without_parameters(location: &str, own_query: &str) -> String {
    let (address, fragment) = location.split_at(location.find('#').unwrap_or(location.len()));
    let Some((start, given)) = address.split_once('?').filter(|_| !own_query.is_empty()) else {
        return location.to_owned();
    };

    // A sign-in redirect has the whole address escaped inside one value, such as `next`.
    let is_own = |pair: &&str| {
        let once = String::from_utf8_lossy(&query::decode(pair)).into_owned();
        let mut readings = once.split(['?', '&']).chain([*pair]);
        readings.any(|reading| {
            own_query
                .split('&')
                .any(|own| query::decode(own) == query::decode(reading))
        })
    };
    let kept = given
        .split('&')
        .filter(|pair| !is_own(pair))
        .collect::<Vec<_>>()
        .join("&");
    let mark = if kept.is_empty() { "" } else { "?" };
    format!("{start}{mark}{kept}{fragment}")
}

struct Mapping<'a> {
    /// The backend's names, with any ports.
    hosts: Vec<String>,
    base: &'a str,
    /// The public scheme and host.
    origin: String,
    prefix: String,
}

impl Mapping<'_> {
    /// It is `None` for a location that lies elsewhere. As in nginx, a relative one is left as it is.
    fn apply(&self, location: &str) -> Option<String> {
        let (authority, target) = split_authority(location)?;
        if !self.hosts.iter().any(|host| is_same_host(host, authority)) {
            return None;
        }

        let rest = after_segments(target, self.base)?;
        Some(format!("{}{}{rest}", self.origin, self.prefix))
    }
}

fn split_authority(location: &str) -> Option<(&str, &str)> {
    let (scheme, rest) = location.split_once("//")?;
    let is_web = ["", "http:", "https:"]
        .iter()
        .any(|known| scheme.eq_ignore_ascii_case(known));

    is_web.then(|| rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len())))
}

/// Either default port counts as none, since a backend behind TLS may write either scheme.
fn is_same_host(one: &str, other: &str) -> bool {
    fn bare(host: &str) -> &str {
        host.strip_suffix(":80")
            .or_else(|| host.strip_suffix(":443"))
            .unwrap_or(host)
    }

    bare(one).eq_ignore_ascii_case(bare(other))
}

/// What follows `segments` in `target`, if that starts with them whole.
fn after_segments<'a>(target: &'a str, segments: &str) -> Option<&'a str> {
    target
        .strip_prefix(segments)
        .filter(|rest| rest.is_empty() || rest.starts_with(['/', '?', '#']))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn mapped(location: &str) -> Option<String> {
        let mapping = Mapping {
            hosts: vec!["inside:80".into()],
            base: "/v1",
            origin: "https://public".into(),
            prefix: "/api".into(),
        };
        mapping.apply(location)
    }

    #[test]
    fn a_location_under_the_base_becomes_public() {
        for (location, public) in [
            ("http://inside/v1/docs/?a#b", "https://public/api/docs/?a#b"),
            ("HTTPS://Inside:443/v1", "https://public/api"),
            ("//inside/v1?a", "https://public/api?a"),
        ] {
            assert_eq!(mapped(location).unwrap(), public);
        }
    }

    #[test]
    fn a_location_elsewhere_is_left() {
        for location in [
            "http://other/v1",
            "http://inside:81/v1",
            "http://inside@other/v1",
            "http://inside/v10",
            "/v1/docs",
            "v1/docs",
        ] {
            assert_eq!(mapped(location), None, "{location}");
        }
    }

    #[test]
    fn a_parameter_that_holds_the_backends_own_is_taken_out() {
        assert_eq!(
            without_parameters("/in?next=/a%3Fcode%3Ds%252B&x=1", "code=s%2B"),
            "/in?x=1"
        );
    }

    #[test]
    fn the_backends_own_parameters_are_taken_out() {
        assert_eq!(
            without_parameters("/a?code=s%2B&x=1#y", "code=s%2b"),
            "/a?x=1#y"
        );
    }
}
