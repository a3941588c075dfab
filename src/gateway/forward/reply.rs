//! The head of the backend's reply (RFC 9112, sections 4 to 6).

use std::ops::Range;

use bytes::BytesMut;
use http::{HeaderName, HeaderValue, StatusCode, header};
use smallvec::SmallVec;

use crate::gateway::headers::{Headers, is_hop_by_hop};
use crate::net::framing::Framing;
use crate::net::header::{content_length, list_members};

const MAX_HEAD: usize = 64 * 1024;
const MAX_HEADERS: usize = 256;

pub struct ReplyHead {
    pub status: StatusCode,
    /// End-to-end headers only.
    pub headers: Headers,
    /// As declared, even where no body follows.
    pub length: Option<u64>,
    pub framing: Framing,
    pub keeps_alive: bool,
    pub upgrades_to_websocket: bool,
}

/// Says what is wrong, for the log.
pub type Invalid = &'static str;

/// Takes one head off the front of `input`, if all of it is there.
pub fn parse(input: &mut BytesMut, answers_head: bool) -> Result<Option<ReplyHead>, Invalid> {
    let mut slots = [const { std::mem::MaybeUninit::uninit() }; MAX_HEADERS];
    let mut parsed = httparse::Response::new(&mut []);
    let size = match httparse::ParserConfig::default().parse_response_with_uninit_headers(
        &mut parsed,
        input,
        &mut slots,
    ) {
        Ok(httparse::Status::Complete(size)) if size <= MAX_HEAD => size,
        Ok(httparse::Status::Partial) if input.len() <= MAX_HEAD => return Ok(None),
        Ok(_) | Err(httparse::Error::TooManyHeaders) => {
            return Err("the reply's head is over 64 KiB or 256 headers");
        }
        Err(_) => return Err("the reply is not valid HTTP/1"),
    };
    let status = parsed
        .code
        .and_then(|code| StatusCode::from_u16(code).ok())
        .ok_or("the reply's status is invalid")?;
    let is_http11 = parsed.version == Some(1);

    let mut kept: SmallVec<[(HeaderName, Range<usize>); 16]> = SmallVec::new();
    let (mut length, mut is_chunked, mut upgrades_to_websocket) = (None, false, false);
    let mut options: SmallVec<[&[u8]; 2]> = SmallVec::new();
    for field in parsed.headers.iter() {
        let name = HeaderName::from_bytes(field.name.as_bytes()).map_err(|_| "a header's name is invalid")?;
        match name {
            header::CONTENT_LENGTH => {
                for declared in field.value.split(|byte| *byte == b',').map(content_length) {
                    length = Some(
                        declared
                            .filter(|declared| length.is_none_or(|known| known == *declared))
                            .ok_or("Content-Length is ambiguous")?,
                    );
                }
            }
            header::TRANSFER_ENCODING
                if is_http11 && !is_chunked && field.value.eq_ignore_ascii_case(b"chunked") =>
            {
                is_chunked = true
            }
            header::TRANSFER_ENCODING => return Err("Transfer-Encoding is not plain chunked"),
            header::CONNECTION => options.extend(list_members(field.value)),
            header::UPGRADE => upgrades_to_websocket = field.value.eq_ignore_ascii_case(b"websocket"),
            _ if is_hop_by_hop(name.as_str()) => {}
            _ => {
                let start = field
                    .value
                    .as_ptr()
                    .addr()
                    .saturating_sub(input.as_ptr().addr())
                    .min(size - field.value.len());
                kept.push((name, start..start + field.value.len()));
            }
        }
    }
    let has_option = |wanted: &[u8]| options.iter().any(|option| option.eq_ignore_ascii_case(wanted));
    kept.retain(|(name, _)| !has_option(name.as_str().as_bytes()));
    let is_bodiless = answers_head
        || status.is_informational()
        || matches!(status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED);
    let framing = match (length, is_chunked) {
        (Some(_), true) => return Err("the reply has both Content-Length and Transfer-Encoding"),
        _ if status == StatusCode::SWITCHING_PROTOCOLS => Framing::UntilClose,
        _ if is_bodiless => Framing::NO_BODY,
        (Some(length), false) => Framing::Length(length),
        (None, true) => Framing::chunked(),
        (None, false) => Framing::UntilClose,
    };
    // A 204 that declares a body may go on to send one.
    let is_doubtful =
        status == StatusCode::NO_CONTENT && (is_chunked || length.is_some_and(|length| length > 0));
    let keeps_alive = framing != Framing::UntilClose
        && !is_doubtful
        && !has_option(b"close")
        && (is_http11 || has_option(b"keep-alive"));
    drop(options);
    // The values, and a body that came with them, share the one buffer.
    let raw = input.split_to(size).freeze();
    let mut headers = Headers(Vec::with_capacity(kept.len() + 1));
    for (name, place) in kept {
        let value = HeaderValue::from_maybe_shared(raw.slice(place));
        headers.push(name, value.map_err(|_| "a header's value is invalid")?);
    }
    Ok(Some(ReplyHead { status, headers, length, framing, keeps_alive, upgrades_to_websocket }))
}

impl ReplyHead {
    /// As an interim reply to an HTTP/1.1 client.
    pub fn encode_interim(&self) -> Vec<u8> {
        let reason = self.status.canonical_reason().unwrap_or(if self.status.as_u16() == 103 {
            "Early Hints"
        } else {
            ""
        });
        let mut out = format!("HTTP/1.1 {} {reason}\r\n", self.status.as_u16()).into_bytes();
        for (name, value) in &self.headers.0 {
            out.extend([name.as_str().as_bytes(), b": ", value.as_bytes(), b"\r\n"].concat());
        }
        out.extend(b"\r\n");
        out
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const FIELDS: &str = "(Content-Length: ?[0-2+, ]{0,3}\r\n|Transfer-Encoding: (chunked|gzip)\r\n|Connection: (close|x-a)\r\n|X-A: ?é?\r?\n| x\r\n){0,4}";

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn an_accepted_head_has_one_framing_and_no_hop_by_hop_header(fields in FIELDS) {
            let mut input = BytesMut::from(format!("HTTP/1.1 200 OK\r\n{fields}\r\nrest").as_bytes());
            if let Ok(head) = parse(&mut input, false) {
                let head = head.unwrap();
                prop_assert_eq!(&input[..], b"rest");
                prop_assert!(!fields.contains("gzip") && !fields.contains('+'));
                prop_assert_eq!(head.framing == Framing::chunked(), fields.contains("chunked"));
                prop_assert_eq!(matches!(head.framing, Framing::Length(_)), fields.contains("Content-Length"));
                prop_assert_eq!(head.headers.0.len(), if fields.contains("x-a") { 0 } else { fields.matches("X-A").count() });
            }
        }
    }
}
