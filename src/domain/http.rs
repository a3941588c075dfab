//! What HTTP itself says of names.

use url::{Host, Url};

/// RFC 9110's `token`: what methods and header names are made of.
pub fn is_token(text: &str) -> bool {
    !text.is_empty()
        && text
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"!#$%&'*+-.^_`|~".contains(&byte))
}

/// Whether a header, named in lower case, describes one connection or one message's framing.
pub fn is_hop_by_hop(name: &str) -> bool {
    matches!(
        name,
        "connection"
            | "content-length"
            | "keep-alive"
            | "proxy-authenticate"
            | "proxy-authorization"
            | "proxy-connection"
            | "te"
            | "trailer"
            | "transfer-encoding"
            | "upgrade"
    )
}

/// Whether the proxy alone reads and sets this header.
pub fn is_transport_header(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    name == "expect" || is_hop_by_hop(&name)
}

/// Whether a backend might take one header name for the other. CGI and its heirs read `_` as `-`.
pub fn is_alias_of(name: &str, other: &str) -> bool {
    let hyphenated = |byte| if byte == b'_' { b'-' } else { byte };
    name.len() == other.len()
        && name
            .bytes()
            .map(hyphenated)
            .eq(other.bytes().map(hyphenated))
}

/// A credential such as `Bearer x` may turn up both whole and without its scheme.
pub fn credential_forms(value: &str) -> impl Iterator<Item = String> {
    let token = value.rsplit_once(' ').map(|(_, token)| token);
    std::iter::once(value).chain(token).map(str::to_owned)
}

/// Whether a header of this name, in lower case, is likely to hold a credential.
pub fn is_sensitive(name: &str) -> bool {
    let signs = [
        "auth",
        "cookie",
        "key",
        "token",
        "secret",
        "password",
        "signature",
        "credential",
    ];
    signs.iter().any(|sign| name.contains(sign))
}

pub fn is_loopback(url: &str) -> bool {
    Url::parse(url).is_ok_and(|url| match url.host() {
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        host => host == Some(Host::Domain("localhost")),
    })
}
