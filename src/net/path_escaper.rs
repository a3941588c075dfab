//! Escapes the `:path` of each HTTP/2 request before h2 sees it, since h2 would reset the stream.
//!
//! It touches only a path that is sent as a literal and kept out of HPACK's dynamic table, as curl
//! sends it. So it needs no table of its own. Whatever it cannot read passes on, for h2 to judge.

use std::io;
use std::ops::Range;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::BytesMut;
use httlib_huffman::DecoderSpeed;
use tokio::io::{AsyncRead, ReadBuf};

use super::escape::{escaped, needs_escaping};

// These are from RFC 9113, sections 3.4, 4 and 6.2.
const PREFACE_SIZE: usize = 24;
const FRAME_HEADER_SIZE: usize = 9;
const MAX_FRAME_SIZE: usize = 16_384;
const HEADERS: u8 = 0x1;
const PADDED: u8 = 0x8;
const PRIORITY: u8 = 0x20;

/// The pseudo-headers come first, after at most two changes of the table's size.
const FIELDS_SEARCHED: usize = 7;

pub struct PathEscaper {
    /// These bytes are part of a frame that is not yet whole.
    input: BytesMut,
    output: BytesMut,
    /// How many more bytes pass without a look.
    passing: usize,
}

impl PathEscaper {
    pub fn new() -> Self {
        Self {
            input: BytesMut::new(),
            output: BytesMut::new(),
            passing: PREFACE_SIZE,
        }
    }

    pub fn poll_read(
        &mut self,
        mut source: Pin<&mut impl AsyncRead>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let start = buffer.filled().len();

        while self.output.is_empty() {
            ready!(source.as_mut().poll_read(cx, buffer))?;
            let read = buffer.filled().get(start..).unwrap_or_default();
            if read.len() <= self.passing {
                self.passing -= read.len();
                return Poll::Ready(Ok(()));
            }

            self.push(read);
            buffer.set_filled(start);
        }

        buffer.put_slice(
            &self
                .output
                .split_to(self.output.len().min(buffer.remaining())),
        );
        Poll::Ready(Ok(()))
    }

    fn push(&mut self, read: &[u8]) {
        self.input.extend_from_slice(read);

        loop {
            let passed = self.input.split_to(self.passing.min(self.input.len()));
            self.passing -= passed.len();
            self.output.extend_from_slice(&passed);

            let Some(&[high, middle, low, kind, ..]) =
                self.input.first_chunk::<FRAME_HEADER_SIZE>()
            else {
                return;
            };
            let length = u32::from_be_bytes([0, high, middle, low]) as usize;
            if kind != HEADERS || length > MAX_FRAME_SIZE {
                self.passing = FRAME_HEADER_SIZE + length;
                continue;
            }
            if self.input.len() < FRAME_HEADER_SIZE + length {
                return;
            }

            let frame = self.input.split_to(FRAME_HEADER_SIZE + length);
            self.output
                .extend_from_slice(with_escaped_path(&frame).as_deref().unwrap_or(&frame));
        }
    }
}

/// It is `None` if the frame is to stay as it is.
fn with_escaped_path(frame: &[u8]) -> Option<Vec<u8>> {
    let (place, path) = find_path(frame)?;
    if !needs_escaping(&path) {
        return None;
    }

    let mut changed = frame.get(..place.start)?.to_vec();
    write_string(&escaped(&path), &mut changed);
    changed.extend(frame.get(place.end..)?);

    let length = changed.len() - FRAME_HEADER_SIZE;
    let [_, length_field @ ..] = (length as u32).to_be_bytes();
    *changed.first_chunk_mut()? = length_field;
    (length <= MAX_FRAME_SIZE).then_some(changed)
}

/// Where in a HEADERS frame the path's string stands, and its text (RFC 7541, section 6).
fn find_path(frame: &[u8]) -> Option<(Range<usize>, Vec<u8>)> {
    let flags = frame.get(4)?;
    let mut block = Block {
        bytes: frame,
        position: FRAME_HEADER_SIZE,
    };
    if flags & PADDED != 0 {
        let padding = usize::from(block.byte()?);
        block.bytes = frame.get(..frame.len().checked_sub(padding)?)?;
    }
    if flags & PRIORITY != 0 {
        block.position += 5;
    }

    for _ in 0..FIELDS_SEARCHED {
        let (prefix_bits, is_literal) = match block.bytes.get(block.position)? {
            0x80.. => (7, false),
            0x40.. => (6, true),
            0x20.. => (5, false),
            _ => (4, true),
        };
        let index = block.integer(prefix_bits)?;
        if !is_literal {
            continue;
        }
        if index == 0 {
            block.string()?;
        }

        let start = block.position;
        let (is_huffman, value) = block.string()?;
        let is_unindexed_path = prefix_bits == 4 && matches!(index, 4 | 5);
        if is_unindexed_path {
            return Some((start..block.position, decoded(value, is_huffman)?));
        }
    }
    None
}

struct Block<'a> {
    bytes: &'a [u8],
    position: usize,
}

impl<'a> Block<'a> {
    fn byte(&mut self) -> Option<u8> {
        self.position += 1;
        self.bytes.get(self.position - 1).copied()
    }

    /// Nothing within one frame needs more than three bytes after the prefix.
    fn integer(&mut self, prefix_bits: u32) -> Option<usize> {
        let full = (1 << prefix_bits) - 1;
        let mut value = usize::from(self.byte()?) & full;
        if value < full {
            return Some(value);
        }

        for shift in [0, 7, 14] {
            let byte = self.byte()?;
            value += usize::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(value);
            }
        }
        None
    }

    /// Also tells whether it is in Huffman's code.
    fn string(&mut self) -> Option<(bool, &'a [u8])> {
        let is_huffman = *self.bytes.get(self.position)? >= 0x80;
        let length = self.integer(7)?;

        let string = self.bytes.get(self.position..self.position + length)?;
        self.position += length;
        Some((is_huffman, string))
    }
}

fn decoded(string: &[u8], is_huffman: bool) -> Option<Vec<u8>> {
    if !is_huffman {
        return Some(string.to_vec());
    }

    let mut text = Vec::with_capacity(2 * string.len());
    httlib_huffman::decode(string, &mut text, DecoderSpeed::FourBits).ok()?;
    Some(text)
}

fn write_string(text: &[u8], block: &mut Vec<u8>) {
    block.push(text.len().min(0x7f) as u8);

    if let Some(mut rest) = text.len().checked_sub(0x7f) {
        while rest >= 0x80 {
            block.push(0x80 | (rest & 0x7f) as u8);
            rest >>= 7;
        }
        block.push(rest as u8);
    }
    block.extend(text);
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const DATA: u8 = 0x0;

    fn frame(kind: u8, flags: u8, payload: &[u8]) -> Vec<u8> {
        let length = (payload.len() as u32).to_be_bytes();
        [&length[1..], &[kind, flags, 0, 0, 0, 1], payload].concat()
    }

    /// It has padding, a priority, `:method`, `:authority`, and then the path after the byte `representation`.
    fn request(representation: u8, path: &str, is_huffman: bool) -> Vec<u8> {
        let mut string = Vec::new();
        if is_huffman {
            let mut coded = Vec::new();
            httlib_huffman::encode(path.as_bytes(), &mut coded).unwrap();
            write_string(&coded, &mut string);
            string[0] |= 0x80;
        } else {
            write_string(path.as_bytes(), &mut string);
        }

        let start = [2, 0, 0, 0, 0, 9, 0x82, 0x41, 1, b'h', representation];
        frame(
            HEADERS,
            PADDED | PRIORITY,
            &[&start[..], &string, &[0x86, 0, 0]].concat(),
        )
    }

    fn passed(frames: &[u8], read_size: usize) -> Vec<u8> {
        let mut escaper = PathEscaper::new();
        for read in [&[0; PREFACE_SIZE], frames].concat().chunks(read_size) {
            escaper.push(read);
        }
        escaper.output[PREFACE_SIZE..].to_vec()
    }

    #[test]
    fn a_path_that_goes_into_the_table_is_left() {
        let indexed = request(0x44, "/ü", false);

        assert_eq!(passed(&indexed, 100), indexed);
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn only_the_path_changes(filler in "[a-z]{0,300}", is_huffman: bool, read_size in 1..500usize) {
            let sent = request(0x04, &format!("/{filler}?a=\"ü\""), is_huffman);
            let look_alike = frame(DATA, 0, &sent);

            let passed = passed(&[&look_alike[..], &sent, &look_alike].concat(), read_size);

            let expected = request(0x04, &format!("/{filler}?a=%22%C3%BC%22"), false);
            prop_assert_eq!(passed, [&look_alike[..], &expected, &look_alike].concat());
        }

        #[test]
        fn any_block_stays_one_whole_frame(flags: u8, is_path: bool, noise: Vec<u8>) {
            let start = if is_path { vec![0x04, 0x80 | noise.len() as u8] } else { Vec::new() };

            let passed = passed(&frame(HEADERS, flags, &[start, noise].concat()), 7);

            prop_assert_eq!(&passed, &frame(HEADERS, flags, &passed[FRAME_HEADER_SIZE..]));
        }
    }
}
