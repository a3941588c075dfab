//! Writes the chunks of an HTTP/1 body, and reads its trailers (RFC 9112, section 7.1).

use futures_util::{StreamExt, TryStreamExt, stream};
use http::HeaderName;
use httparse::{EMPTY_HEADER, Header};

use super::body::{Frame, Frames};
use super::header::text_value;
use super::headers::Headers;
use crate::domain::http::is_hop_by_hop;

const MAX_TRAILERS: usize = 256;

/// What has come since the last content of a chunked body. At the body's end, that holds the trailers.
/// The framing bounds its size.
#[derive(Default)]
pub struct Tail(Vec<u8>);

impl Tail {
    /// Notes one step through the body, which has passed `framing` and then `content`.
    pub fn advance(&mut self, framing: &[u8], content: &[u8]) {
        if content.is_empty() {
            self.0.extend_from_slice(framing);
        } else {
            self.0.clear();
        }
    }

    /// Trailers that cannot be read are dropped.
    pub fn take_trailers(&mut self) -> Option<Headers> {
        let tail = std::mem::take(&mut self.0);
        let from_last_chunk = tail.trim_ascii_start();
        let lines = from_last_chunk.get(memchr::memchr(b'\n', from_last_chunk)? + 1..)?;
        if lines == b"\r\n" {
            return None;
        }

        let mut room = vec![EMPTY_HEADER; MAX_TRAILERS];
        let parsed = httparse::parse_headers(lines, &mut room).ok()?;
        let httparse::Status::Complete((_, fields)) = parsed else {
            return None;
        };

        let mut trailers = Headers::default();
        for Header { name, value } in fields {
            let name = HeaderName::from_bytes(name.as_bytes()).ok()?;
            if !is_hop_by_hop(name.as_str()) {
                trailers.append(name, text_value(value));
            }
        }
        Some(trailers)
    }
}

/// Gives the bytes for the wire. A body that fails gets no last chunk, so it cannot pass for a whole one.
pub fn encode(frames: Frames) -> Frames {
    let chunks = stream::try_unfold(Some(frames), async |frames| {
        let Some(mut frames) = frames else {
            return Ok(None);
        };

        let mut output = Vec::new();
        let rest = match frames.try_next().await? {
            Some(Frame::Data(content)) => {
                write_chunk(&content, &mut output);
                Some(frames)
            }
            Some(Frame::Trailers(trailers)) => {
                write_last_chunk(&trailers, &mut output);
                None
            }
            None => {
                write_last_chunk(&Headers::default(), &mut output);
                None
            }
        };
        Ok(Some((Frame::Data(output.into()), rest)))
    });
    Box::pin(chunks.fuse())
}

pub fn write_chunk(content: &[u8], output: &mut Vec<u8>) {
    // An empty chunk would end the body.
    if content.is_empty() {
        return;
    }

    output.extend_from_slice(format!("{:x}\r\n", content.len()).as_bytes());
    output.extend_from_slice(content);
    output.extend_from_slice(b"\r\n");
}

pub fn write_last_chunk(trailers: &Headers, output: &mut Vec<u8>) {
    output.extend_from_slice(b"0\r\n");
    for (name, value) in trailers.iter() {
        output.extend([name.as_str().as_bytes(), b": ", value.as_bytes(), b"\r\n"].concat());
    }
    output.extend_from_slice(b"\r\n");
}
