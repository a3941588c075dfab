//! Reads numbers and escapes. Each function takes what it has read off the front of its text.

use rust_decimal::Decimal;

use crate::expression::number::{Number, Numeric};

pub fn number(rest: &mut &str) -> Option<Number> {
    let radix = match rest.get(..2) {
        Some("0x" | "0X") => 16,
        Some("0b" | "0B") => 2,
        _ => 10,
    };
    if radix != 10 {
        *rest = rest.get(2..)?;
    }

    let mut digits = take_digits(rest, radix);
    let whole_length = digits.len();
    if radix == 10 {
        take_part(rest, &["."], &mut digits);
        take_part(rest, &["e+", "e-", "e", "E+", "E-", "E"], &mut digits);
    }

    let suffix = take_while(rest, |c| c.is_ascii_alphanumeric()).to_ascii_lowercase();
    let candidates: &[Numeric] = match suffix.as_str() {
        "f" => return digits.parse().ok().map(Number::Float),
        "d" => return digits.parse().ok().map(Number::Double),
        "m" => return decimal(&digits).map(Number::Decimal),
        "" if digits.len() > whole_length => return digits.parse().ok().map(Number::Double),
        "" => &[Numeric::Int, Numeric::UInt, Numeric::Long, Numeric::ULong],
        "u" => &[Numeric::UInt, Numeric::ULong],
        "l" => &[Numeric::Long, Numeric::ULong],
        "ul" | "lu" => &[Numeric::ULong],
        _ => return None,
    };

    let whole = i128::from_str_radix(&digits, radix).ok()?;
    let numeric = candidates.iter().find(|numeric| numeric.holds(whole))?;
    Some(Number::Whole(*numeric, whole))
}

fn decimal(digits: &str) -> Option<Decimal> {
    digits
        .parse()
        .or_else(|_| Decimal::from_scientific(digits))
        .ok()
}

/// Takes a fraction or an exponent, if one of the starts is followed by a digit.
fn take_part(rest: &mut &str, starts: &[&str], digits: &mut String) {
    for start in starts {
        if let Some(after) = rest.strip_prefix(start)
            && after.starts_with(|c: char| c.is_ascii_digit())
        {
            *rest = after;
            digits.push_str(start);
            return digits.push_str(&take_digits(rest, 10));
        }
    }
}

fn take_digits(rest: &mut &str, radix: u32) -> String {
    take_while(rest, |c| c == '_' || c.is_digit(radix)).replace('_', "")
}

pub fn take_while<'a>(rest: &mut &'a str, belongs: impl Fn(char) -> bool) -> &'a str {
    let (taken, after) = rest.split_at(rest.find(|c| !belongs(c)).unwrap_or(rest.len()));
    *rest = after;
    taken
}

pub fn take_char(rest: &mut &str) -> Option<char> {
    let mut chars = rest.chars();
    let first = chars.next()?;
    *rest = chars.as_str();
    Some(first)
}

/// Reads on from a backslash.
pub fn escape(rest: &mut &str, units: &mut Vec<u16>) -> Option<()> {
    let plain = match take_char(rest)? {
        c @ ('"' | '\'' | '\\') => c,
        '0' => '\0',
        'a' => '\x07',
        'b' => '\x08',
        'f' => '\x0c',
        'n' => '\n',
        'r' => '\r',
        't' => '\t',
        'v' => '\x0b',
        'U' => char::from_u32(take_hex(rest, 8, 8)?)?,
        letter @ ('u' | 'x') => {
            units.push(take_hex(rest, if letter == 'u' { 4 } else { 1 }, 4)? as u16);
            return Some(());
        }
        _ => return None,
    };

    units.extend(plain.encode_utf16(&mut [0; 2]).iter());
    Some(())
}

fn take_hex(rest: &mut &str, fewest: usize, most: usize) -> Option<u32> {
    let length = rest
        .bytes()
        .take(most)
        .take_while(u8::is_ascii_hexdigit)
        .count();
    let (digits, after) = rest.split_at(length);

    *rest = after;
    u32::from_str_radix(digits, 16)
        .ok()
        .filter(|_| length >= fewest)
}
