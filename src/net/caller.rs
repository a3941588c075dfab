//! Who is calling, and by what address they reached us. `X-Forwarded-*` count only from trusted proxies.

use std::net::{IpAddr, SocketAddr};

use actix_web::dev::RequestHead;
use http::{HeaderValue, header};
use ipnet::IpNet;

use super::ClientConnection;
use super::header::{
    FORWARDED_FOR, FORWARDED_HOST, FORWARDED_PROTO, join, list_members, text_value,
};

pub struct ClientInfo {
    /// Absent if a trusted proxy gave one that cannot be read.
    pub address: Option<IpAddr>,
    pub forwarded_for: HeaderValue,
    pub scheme: HeaderValue,
    pub host: Option<HeaderValue>,
}

impl ClientInfo {
    pub fn of(head: &RequestHead, link: &ClientConnection, trusted: &[IpNet]) -> Self {
        let authority = head
            .uri
            .authority()
            .and_then(|authority| HeaderValue::from_str(authority.as_str()).ok());
        let mut caller = Self {
            address: Some(link.peer),
            forwarded_for: link.peer_header.clone(),
            scheme: if link.is_tls {
                const { HeaderValue::from_static("https") }
            } else {
                const { HeaderValue::from_static("http") }
            },
            host: authority.or_else(|| head.headers.get(header::HOST).cloned()),
        };
        let is_trusted = |address: &IpAddr| trusted.iter().any(|range| range.contains(address));
        if !is_trusted(&link.peer) {
            return caller;
        }
        caller.scheme = head
            .headers
            .get(&FORWARDED_PROTO)
            .cloned()
            .unwrap_or(caller.scheme);
        caller.host = head.headers.get(&FORWARDED_HOST).cloned().or(caller.host);
        if let Some(chain) =
            join(head.headers.get_all(&FORWARDED_FOR), b", ").filter(|chain| !chain.is_empty())
        {
            // Each proxy appends its peer, so only what lies right of the first stranger can be believed.
            let hops: Vec<Option<IpAddr>> = list_members(&chain).map(parse_address).collect();
            let stranger = hops
                .iter()
                .rev()
                .find(|hop| !hop.as_ref().is_some_and(is_trusted));
            caller.address = stranger.or(hops.first()).copied().flatten();
            caller.forwarded_for =
                text_value([&chain, &b", "[..], link.peer_header.as_bytes()].concat());
        }
        caller
    }
}

fn parse_address(hop: &[u8]) -> Option<IpAddr> {
    let text = std::str::from_utf8(hop).ok()?;
    let address = text
        .parse::<IpAddr>()
        .or_else(|_| text.parse::<SocketAddr>().map(|socket| socket.ip()));
    address.ok().map(|address| address.to_canonical())
}
