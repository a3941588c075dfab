//! `WebUtility` and `HttpUtility`, which escape text for URLs and for HTML.

use percent_encoding::percent_decode_str;

use super::encoding::Encoding;
use crate::expression::class::{Call, Class, ok};
use crate::expression::error::Result;
use crate::expression::value::Value;

pub static CLASSES: &[&Class] = &[&SHARED, &HTTP_UTILITY];

static SHARED: Class = Class::new(
    &["WebUtility", "HttpUtility"],
    &[
        ("static string UrlEncode(string value)", url_encode),
        ("static string UrlDecode(string encodedValue)", url_decode),
        ("static string HtmlEncode(string value)", html_encode),
        ("static string HtmlDecode(string value)", |call| {
            unless_null(call, |text| {
                html_escape::decode_html_entities(text).into_owned()
            })
        }),
    ],
);

static HTTP_UTILITY: Class = Class::new(
    &["HttpUtility"],
    &[
        (
            "static string UrlEncode(string str, Encoding e)",
            url_encode,
        ),
        (
            "static string UrlDecode(string str, Encoding e)",
            url_decode,
        ),
    ],
);

/// Escaping one unit gives at most nine characters.
pub const MOST_GROWTH: usize = 9;

fn unless_null(call: &Call<'_>, change: impl Fn(&str) -> String) -> Result<Value> {
    if !call.has(0) {
        return ok(());
    }
    call.budget.allocate(MOST_GROWTH * call.peek(0)?.len())?;
    ok(change(&call.string(0)?))
}

fn encoding(call: &Call<'_>) -> Encoding {
    call.value(1)
        .as_object()
        .map_or(Encoding::Utf8, |encoding| *encoding)
}

fn url_encode(call: &mut Call<'_>) -> Result<Value> {
    let digits = match call.owner.name {
        "HttpUtility" => b"0123456789abcdef",
        _ => b"0123456789ABCDEF",
    };
    let digit = |nibble: u8| char::from(digits[usize::from(nibble)]);

    unless_null(call, |text| {
        let mut encoded = String::new();
        for byte in encoding(call).encode(&text.into()) {
            match byte {
                b' ' => encoded.push('+'),
                _ if byte.is_ascii_alphanumeric() || b"-_.!*()".contains(&byte) => {
                    encoded.push(byte.into())
                }
                _ => encoded.extend(['%', digit(byte >> 4), digit(byte & 15)]),
            }
        }
        encoded
    })
}

fn url_decode(call: &mut Call<'_>) -> Result<Value> {
    unless_null(call, |text| {
        let bytes: Vec<u8> = percent_decode_str(&text.replace('+', " ")).collect();
        encoding(call).decode(&bytes).to_string()
    })
}

fn html_encode(call: &mut Call<'_>) -> Result<Value> {
    unless_null(call, |text| {
        let mut encoded = String::new();
        for next in text.chars() {
            match next {
                '<' => encoded += "&lt;",
                '>' => encoded += "&gt;",
                '&' => encoded += "&amp;",
                '"' => encoded += "&quot;",
                '\'' | '\u{A0}'..='\u{FF}' | '\u{10000}'.. => {
                    encoded += &format!("&#{};", u32::from(next))
                }
                _ => encoded.push(next),
            }
        }
        encoded
    })
}
