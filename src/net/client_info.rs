//! Who is calling, and by what address they reached us. `X-Forwarded-*` count only from trusted proxies.

use std::net::{IpAddr, SocketAddr};

use http::{HeaderValue, Uri, header};
use ipnet::IpNet;

use super::client::{ClientCertificate, ClientConnection};
use super::header::{
    FORWARDED_FOR, FORWARDED_HOST, FORWARDED_PREFIX, FORWARDED_PROTO, join, list_members,
    text_value,
};
use super::headers::Headers;

pub struct ClientInfo {
    /// Absent if a trusted proxy gave one that cannot be read.
    pub address: Option<IpAddr>,
    pub forwarded_for: HeaderValue,
    pub scheme: HeaderValue,
    pub host: Option<HeaderValue>,
    /// The path under which a trusted proxy serves the gateway.
    pub prefix: Option<Box<str>>,
    pub certificate: ClientCertificate,
}

impl ClientInfo {
    pub fn of(
        uri: &Uri,
        headers: &Headers,
        connection: &ClientConnection,
        trusted: &[IpNet],
    ) -> Self {
        let authority = uri
            .authority()
            .and_then(|authority| HeaderValue::from_str(authority.as_str()).ok());
        let mut client = Self {
            address: Some(connection.peer),
            forwarded_for: connection.peer_header.clone(),
            scheme: if connection.is_tls {
                const { HeaderValue::from_static("https") }
            } else {
                const { HeaderValue::from_static("http") }
            },
            host: authority.or_else(|| headers.get(&header::HOST).cloned()),
            prefix: None,
            certificate: connection.certificate.clone(),
        };

        if is_in(trusted, &connection.peer) {
            client.believe_proxy(headers, trusted);
        }
        client
    }

    /// Describes the client of a request that nobody really sent.
    pub fn imagined(address: Option<IpAddr>) -> Self {
        Self {
            address,
            forwarded_for: HeaderValue::from_static("unknown"),
            scheme: HeaderValue::from_static("http"),
            host: None,
            prefix: None,
            certificate: ClientCertificate::NotAsked,
        }
    }

    fn believe_proxy(&mut self, headers: &Headers, trusted: &[IpNet]) {
        if let Some(scheme) = headers.get(&FORWARDED_PROTO) {
            self.scheme = scheme.clone();
        }
        if let Some(host) = headers.get(&FORWARDED_HOST) {
            self.host = Some(host.clone());
        }
        if let Some(prefix) = headers.get(&FORWARDED_PREFIX)
            && let Ok(prefix) = prefix.to_str()
            && prefix.starts_with('/')
            && !prefix.starts_with("//")
        {
            self.prefix = Some(prefix.trim_end_matches('/').into());
        }

        let chain = join(headers.get_all(&FORWARDED_FOR), b", ").unwrap_or_default();
        if chain.is_empty() {
            return;
        }

        // Each proxy appends its peer, so only what lies right of the first stranger can be believed.
        let hops: Vec<Option<IpAddr>> = list_members(&chain).map(parse_address).collect();
        let stranger = hops
            .iter()
            .rev()
            .find(|hop| !hop.is_some_and(|address| is_in(trusted, &address)));
        self.address = stranger.or(hops.first()).copied().flatten();
        self.forwarded_for =
            text_value([&chain, &b", "[..], self.forwarded_for.as_bytes()].concat());
    }
}

fn is_in(ranges: &[IpNet], address: &IpAddr) -> bool {
    ranges.iter().any(|range| range.contains(address))
}

fn parse_address(hop: &[u8]) -> Option<IpAddr> {
    let text = std::str::from_utf8(hop).ok()?;
    let address = text
        .parse::<IpAddr>()
        .or_else(|_| text.parse::<SocketAddr>().map(|socket| socket.ip()));
    address.ok().map(|address| address.to_canonical())
}
