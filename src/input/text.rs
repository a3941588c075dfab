//! Text in the encodings that editors and shells save it in.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::domain::{Error, Result};

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark.
pub fn text(bytes: &[u8]) -> Result<Cow<'_, str>> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        // Everything we read starts with an ASCII character, which UTF-16 pads with a zero.
        [0, 1..=127, ..] => (UTF_16BE, 0),
        [1..=127, 0, ..] => (UTF_16LE, 0),
        _ => (UTF_8, 0),
    });
    let body = bytes.get(mark..).unwrap_or_default();
    let decoded = encoding.decode_without_bom_handling_and_without_replacement(body);
    decoded.filter(|text| !text.contains('\0')).ok_or_else(|| {
        let readable = body
            .get(..Encoding::utf8_valid_up_to(body))
            .unwrap_or_default();
        let line = 1 + readable
            .iter()
            .take_while(|byte| **byte != 0)
            .filter(|byte| **byte == b'\n')
            .count();
        Error::rejected(format!(
            "The text is not valid UTF-8 or UTF-16 (line {line}). Save it as UTF-8."
        ))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn encodings_are_detected() {
        let little: Vec<u8> = "{é}".encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = "\u{feff}{é}"
            .encode_utf16()
            .flat_map(u16::to_be_bytes)
            .collect();
        for bytes in ["{é}".as_bytes(), "\u{feff}{é}".as_bytes(), &little, &big] {
            assert_eq!(text(bytes).unwrap(), "{é}");
        }
    }

    #[test]
    fn a_legacy_code_page_is_refused_with_its_line() {
        assert!(
            text(b"{\n\"caf\xe9\"}")
                .unwrap_err()
                .to_string()
                .contains("line 2")
        );
    }
}
