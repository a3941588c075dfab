//! The head of the backend's response (RFC 9112, sections 4 to 6).

use actix_web::HttpResponse;
use bytes::{Buf, Bytes};
use http::{HeaderName, HeaderValue, StatusCode, header};
use httparse::{EMPTY_HEADER, Header};
use smallvec::SmallVec;

use crate::domain::http::is_hop_by_hop;
use crate::gateway::call::response;
use crate::net::framing::Framing;
use crate::net::header::{content_length, list_members};

const MAX_HEAD: usize = 64 * 1024;
const MAX_HEADERS: usize = 256;
/// Room for more is made only when it is needed, since clearing it would cost every request.
const USUAL_HEADERS: usize = 24;
const TOO_LARGE: Invalid = "the reply's head is over 64 KiB or 256 headers";

pub struct ReplyHead {
    /// With the end-to-end headers only.
    pub response: HttpResponse<()>,
    /// As declared, even where no body follows.
    pub length: Option<u64>,
    pub framing: Framing,
    pub keeps_alive: bool,
    pub upgrades_to_websocket: bool,
}

/// Says what is wrong, for the log.
pub type Invalid = &'static str;

/// Takes one head off the front of `input`, if all of it is there.
pub fn parse(input: &mut Bytes, answers_head: bool) -> Result<Option<ReplyHead>, Invalid> {
    let (mut usual, mut most) = ([EMPTY_HEADER; USUAL_HEADERS], Vec::new());
    let mut parsed = httparse::Response::new(&mut usual);
    let mut outcome = parsed.parse(input);
    if outcome == Err(httparse::Error::TooManyHeaders) {
        most.resize(MAX_HEADERS, EMPTY_HEADER);
        parsed = httparse::Response::new(&mut most);
        outcome = parsed.parse(input);
    }
    let size = match outcome {
        Ok(httparse::Status::Complete(size)) if size <= MAX_HEAD => size,
        Ok(httparse::Status::Partial) if input.len() <= MAX_HEAD => return Ok(None),
        Ok(_) | Err(httparse::Error::TooManyHeaders) => return Err(TOO_LARGE),
        Err(_) => return Err("the reply is not valid HTTP/1"),
    };
    let status = parsed.code.and_then(|code| StatusCode::from_u16(code).ok());
    let status = status.ok_or("the reply's status is invalid")?;
    let head = interpret(
        input,
        status,
        parsed.version == Some(1),
        parsed.headers,
        answers_head,
    )?;
    input.advance(size);
    Ok(Some(head))
}

/// `fields` lie in `input`, whose buffer the values go on to share.
fn interpret(
    input: &Bytes,
    status: StatusCode,
    is_http11: bool,
    fields: &[Header<'_>],
    answers_head: bool,
) -> Result<ReplyHead, Invalid> {
    let mut response = response(status);
    let (mut length, mut is_chunked, mut upgrades_to_websocket) = (None, false, false);
    let mut options: SmallVec<[&[u8]; 2]> = SmallVec::new();
    for Header { name, value } in fields {
        match HeaderName::from_bytes(name.as_bytes()).map_err(|_| "a header's name is invalid")? {
            header::CONTENT_LENGTH => {
                for declared in value.split(|byte| *byte == b',').map(content_length) {
                    let agreed =
                        declared.filter(|declared| length.is_none_or(|known| known == *declared));
                    length = Some(agreed.ok_or("Content-Length is ambiguous")?);
                }
            }
            header::TRANSFER_ENCODING
                if is_http11 && !is_chunked && value.eq_ignore_ascii_case(b"chunked") =>
            {
                is_chunked = true
            }
            header::TRANSFER_ENCODING => return Err("Transfer-Encoding is not plain chunked"),
            header::CONNECTION => list_members(value).for_each(|option| options.push(option)),
            header::UPGRADE => upgrades_to_websocket = value.eq_ignore_ascii_case(b"websocket"),
            name if is_hop_by_hop(name.as_str()) => {}
            name => {
                let value = HeaderValue::from_maybe_shared(input.slice_ref(value));
                response
                    .headers_mut()
                    .append(name, value.map_err(|_| "a header's value is invalid")?);
            }
        }
    }
    let has_option = |wanted: &[u8]| {
        options
            .iter()
            .any(|option| option.eq_ignore_ascii_case(wanted))
    };
    // The usual option names a header that is gone already.
    for option in options.iter().filter(|option| **option != b"keep-alive") {
        HeaderName::from_bytes(option)
            .into_iter()
            .for_each(|name| drop(response.headers_mut().remove(name)));
    }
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
    Ok(ReplyHead {
        response,
        length,
        framing,
        keeps_alive,
        upgrades_to_websocket,
    })
}

impl ReplyHead {
    /// As an interim response to an HTTP/1.1 client.
    pub fn encode_interim(&self) -> Vec<u8> {
        let status = self.response.status();
        let reason =
            status
                .canonical_reason()
                .unwrap_or(if status == 103 { "Early Hints" } else { "" });
        let mut out = format!("HTTP/1.1 {} {reason}\r\n", status.as_u16()).into_bytes();
        for (name, value) in self.response.headers() {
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
        fn a_well_formed_head_is_accepted(fields in "(X-[A-Z]: [a-z]{0,3}\r\n){0,30}", length in 0..1000u64) {
            let mut input = Bytes::from(format!("HTTP/1.1 200 OK\r\n{fields}Content-Length: {length}\r\n\r\nrest"));

            let head = parse(&mut input, false).unwrap().unwrap();

            prop_assert_eq!(head.length, Some(length));
            prop_assert_eq!(head.response.headers().len(), fields.lines().count());
            prop_assert_eq!(&input[..], b"rest");
        }

        #[test]
        fn an_accepted_head_has_one_framing_and_no_hop_by_hop_header(fields in FIELDS) {
            let mut input = Bytes::from(format!("HTTP/1.1 200 OK\r\n{fields}\r\nrest"));
            if let Ok(head) = parse(&mut input, false) {
                let head = head.unwrap();
                prop_assert_eq!(&input[..], b"rest");
                prop_assert!(!fields.contains("gzip") && !fields.contains('+'));
                prop_assert_eq!(head.framing == Framing::chunked(), fields.contains("chunked"));
                prop_assert_eq!(matches!(head.framing, Framing::Length(_)), fields.contains("Content-Length"));
                prop_assert_eq!(head.response.headers().len(), if fields.contains("x-a") { 0 } else { fields.matches("X-A").count() });
            }
        }
    }
}
