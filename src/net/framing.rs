//! Where an HTTP/1 body ends (RFC 9112, sections 6 and 7). Anything doubtful is an error.

use std::ops::Range;

/// The most that one chunk's size line, or all trailers together, may take.
const MAX_METADATA: u32 = 16 * 1024;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Framing {
    /// This many bytes are still to come.
    Length(u64),
    Chunked(Chunked),
    UntilClose,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Chunked {
    expects: Expects,
    size: u64,
    metadata: u32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Expects {
    #[default]
    FirstDigit,
    Digit,
    Space,
    Extension,
    SizeLf,
    Data,
    DataCr,
    DataLf,
    TrailerOrEnd,
    Trailer,
    TrailerLf,
    FinalLf,
    Nothing,
}

#[derive(Debug, PartialEq)]
pub struct BadFraming;

impl Framing {
    pub const NO_BODY: Self = Self::Length(0);

    pub fn chunked() -> Self {
        Self::Chunked(Chunked::default())
    }

    pub fn is_complete(&self) -> bool {
        matches!(
            self,
            Self::Length(0)
                | Self::Chunked(Chunked {
                    expects: Expects::Nothing,
                    ..
                })
        )
    }

    /// Finds the next run of content in `input`. Everything up to the range's end has been consumed;
    /// the range is empty if that was all framing.
    pub fn advance(&mut self, input: &[u8]) -> Result<Range<usize>, BadFraming> {
        match self {
            Self::UntilClose => Ok(0..input.len()),
            Self::Length(remaining) => Ok(0..take(remaining, input.len())),
            Self::Chunked(chunked) => chunked.advance(input),
        }
    }
}

fn take(remaining: &mut u64, available: usize) -> usize {
    let taken = usize::try_from(*remaining).map_or(available, |remaining| remaining.min(available));
    *remaining -= taken as u64;
    taken
}

impl Chunked {
    fn advance(&mut self, input: &[u8]) -> Result<Range<usize>, BadFraming> {
        for (at, byte) in input.iter().enumerate() {
            match self.expects {
                Expects::Nothing => return Ok(at..at),
                Expects::Data => {
                    let taken = take(&mut self.size, input.len() - at);
                    if self.size == 0 {
                        self.expects = Expects::DataCr;
                        self.metadata = 0;
                    }
                    return Ok(at..at + taken);
                }
                _ => self.expects = self.after(*byte).ok_or(BadFraming)?,
            }
        }
        Ok(input.len()..input.len())
    }

    fn after(&mut self, byte: u8) -> Option<Expects> {
        use Expects::*;
        self.metadata = Some(self.metadata + 1).filter(|length| *length <= MAX_METADATA)?;
        let is_text = byte == b'\t' || !byte.is_ascii_control();
        Some(match (self.expects, byte) {
            (FirstDigit | Digit, _) if byte.is_ascii_hexdigit() => {
                self.size = self.size.checked_mul(16)? + u64::from(char::from(byte).to_digit(16)?);
                Digit
            }
            (Digit | Space, b' ' | b'\t') => Space,
            (Digit | Space, b';') => Extension,
            (Digit | Space | Extension, b'\r') => SizeLf,
            (Extension, _) if is_text => Extension,
            (SizeLf, b'\n') if self.size == 0 => TrailerOrEnd,
            (SizeLf, b'\n') => Data,
            (DataCr, b'\r') => DataLf,
            (DataLf, b'\n') => FirstDigit,
            (TrailerOrEnd, b'\r') => FinalLf,
            (Trailer, b'\r') => TrailerLf,
            (TrailerOrEnd | Trailer, _) if is_text => Trailer,
            (TrailerLf, b'\n') => TrailerOrEnd,
            (FinalLf, b'\n') => Nothing,
            _ => return None,
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// The content and the number of bytes consumed, if the body is complete.
    fn decode(wire: &[u8], read_size: usize) -> Result<Option<(Vec<u8>, usize)>, BadFraming> {
        let mut framing = Framing::chunked();
        let mut content = Vec::new();
        let mut consumed = 0;
        for mut read in wire.chunks(read_size) {
            while !read.is_empty() && !framing.is_complete() {
                let run = framing.advance(read)?;
                content.extend(&read[run.clone()]);
                consumed += run.end;
                read = &read[run.end..];
            }
        }
        Ok(framing.is_complete().then_some((content, consumed)))
    }

    #[test]
    fn doubtful_chunks_are_refused() {
        let endless = format!("1;{}", "x".repeat(20_000));
        for wire in [
            "\r\n",
            "+1\r\n",
            "0x1\r\n",
            "1 2\r\n",
            "1\nx",
            "1;a\nb\r\n",
            "1\r\nxx\r\n",
            "0\r\n\n",
            "10000000000000000\r\n",
            &endless,
        ] {
            assert_eq!(decode(wire.as_bytes(), 7), Err(BadFraming), "{wire:?}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_body_decodes_however_it_is_split(chunks in prop::collection::vec(prop::collection::vec(any::<u8>(), 1..40), 0..5), read_size in 1..50usize) {
            let mut wire = Vec::new();
            for chunk in &chunks {
                wire.extend([format!("0{:X} ;a=\"b\"\r\n", chunk.len()).as_bytes(), chunk, b"\r\n"].concat());
            }
            wire.extend(b"0\r\nTrailer: x\r\n\r\n");
            let length = wire.len();
            prop_assert_eq!(decode(&wire[..length - 1], read_size), Ok(None));
            wire.extend(b"GET / HTTP/1.1");
            prop_assert_eq!(decode(&wire, read_size), Ok(Some((chunks.concat(), length))));
        }

        #[test]
        fn the_verdict_on_noise_does_not_depend_on_the_split(wire in "(\r\n|[0-2f; x\r\n]){0,14}", read_size in 1..8usize) {
            prop_assert_eq!(decode(wire.as_bytes(), read_size), decode(wire.as_bytes(), 64));
        }
    }
}
