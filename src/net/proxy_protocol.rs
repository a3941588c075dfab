//! The header in which a layer-4 balancer names its client (HAProxy's PROXY protocol).

use std::io::{self, ErrorKind};
use std::net::IpAddr;

use ppp::{PartialResult, v1, v2};

const MAX_VERSION_1: usize = 107;

#[derive(Debug, PartialEq)]
pub struct ProxyHeader {
    pub size: usize,
    pub source: Option<IpAddr>,
}

/// It is `None` until the header is whole.
pub fn parse(input: &[u8]) -> io::Result<Option<ProxyHeader>> {
    let is_version_1 = input
        .iter()
        .zip(b"PROXY ")
        .all(|(byte, expected)| byte == expected);
    let mut header = if is_version_1 {
        parse_version_1(input)?
    } else {
        parse_version_2(input)?
    };

    if let Some(ProxyHeader {
        source: Some(address),
        ..
    }) = &mut header
    {
        *address = address.to_canonical();
    }
    Ok(header)
}

fn parse_version_1(input: &[u8]) -> io::Result<Option<ProxyHeader>> {
    let line = match input.split_inclusive(|byte| *byte == b'\n').next() {
        Some(line) if line.len() > MAX_VERSION_1 => return Err(invalid()),
        Some(line) if line.ends_with(b"\n") => line,
        _ => return Ok(None),
    };

    let source = match v1::Header::try_from(line).map_err(|_| invalid())?.addresses {
        v1::Addresses::Tcp4(addresses) => Some(addresses.source_address.into()),
        v1::Addresses::Tcp6(addresses) => Some(addresses.source_address.into()),
        v1::Addresses::Unknown => None,
    };
    Ok(Some(ProxyHeader {
        size: line.len(),
        source,
    }))
}

fn parse_version_2(input: &[u8]) -> io::Result<Option<ProxyHeader>> {
    let header = match v2::Header::try_from(input) {
        Ok(header) => header,
        Err(error) if error.is_incomplete() => return Ok(None),
        Err(_) => return Err(invalid()),
    };

    let source = match header.addresses {
        _ if header.command == v2::Command::Local => None,
        v2::Addresses::IPv4(addresses) => Some(addresses.source_address.into()),
        v2::Addresses::IPv6(addresses) => Some(addresses.source_address.into()),
        v2::Addresses::Unix(_) | v2::Addresses::Unspecified => None,
    };
    Ok(Some(ProxyHeader {
        size: header.len(),
        source,
    }))
}

fn invalid() -> io::Error {
    io::Error::new(
        ErrorKind::InvalidData,
        "the connection does not begin with a PROXY protocol header",
    )
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const VERSION_1: &[u8] = b"PROXY TCP4 192.0.2.7 192.0.2.1 4000 80\r\n";
    const VERSION_2: &[u8] =
        b"\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x0c\xc0\0\x02\x07\xc0\0\x02\x01\x0f\xa0\0\x50";

    #[test]
    fn part_of_a_header_is_waited_for() {
        for header in [VERSION_1, VERSION_2] {
            for length in 0..header.len() {
                assert_eq!(parse(&header[..length]).unwrap(), None, "{length}");
            }
        }
    }

    #[test]
    fn a_request_is_no_header() {
        for request in [
            "GET / HTTP/1.1\r\n",
            "PROPFIND / HTTP/1.1\r\n",
            "PROXY nonsense\r\n",
        ] {
            assert!(parse(request.as_bytes()).is_err(), "{request}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn what_follows_a_header_does_not_change_it(is_version_1: bool, following: Vec<u8>) {
            let header = if is_version_1 { VERSION_1 } else { VERSION_2 };

            let parsed = parse(&[header, &following].concat()).unwrap();

            let expected = ProxyHeader { size: header.len(), source: Some([192, 0, 2, 7].into()) };
            prop_assert_eq!(parsed, Some(expected));
        }

        #[test]
        fn a_damaged_line_never_takes_more_than_itself(line in crate::mutated("PROXY TCP6 ::1 ::2 4000 80\r\n")) {
            if let Ok(Some(header)) = parse(line.as_bytes()) {
                prop_assert_eq!(Some(header.size - 1), line.find('\n'));
            }
        }
    }
}
