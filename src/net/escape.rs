//! The bytes that curl sends in a request's target and nginx takes, but the `http` crate refuses.

use percent_encoding::percent_encode_byte;

pub fn needs_escaping(target: &[u8]) -> bool {
    // With no early exit, the compiler checks many bytes at once.
    target
        .iter()
        .fold(false, |found, byte| found | must_be_escaped(*byte))
}

pub fn escaped(target: &[u8]) -> Vec<u8> {
    let mut escaped = Vec::with_capacity(2 * target.len());

    for byte in target {
        if must_be_escaped(*byte) {
            escaped.extend(percent_encode_byte(*byte).as_bytes());
        } else {
            escaped.push(*byte);
        }
    }
    escaped
}

fn must_be_escaped(byte: u8) -> bool {
    matches!(byte, b'"' | b'<' | b'>' | b'`' | 0x80..)
}
