//! The standard formats of numbers: a letter, and perhaps a precision.

use super::digits::{Digits, exponent_text};
use super::picture::format_picture;
use crate::expression::error::{Fault, Result};
use crate::expression::number::{Number, Numeric};

pub fn format_number(number: Number, format: &str) -> Result<String> {
    let double = number.double();
    if double.is_nan() {
        return Ok("NaN".into());
    }
    if double.is_infinite() {
        return Ok(if double < 0.0 {
            "-Infinity"
        } else {
            "Infinity"
        }
        .into());
    }

    let mut rest = format.chars();
    let letter = rest.next().unwrap_or('G');
    let precision = rest.as_str();
    let is_precision = precision.len() <= 2 && precision.bytes().all(|it| it.is_ascii_digit());

    if letter.is_ascii_alphabetic() && is_precision {
        return standard(number, letter, precision.parse().ok());
    }
    Ok(format_picture(
        &Digits::of(number, usual_precision(number)),
        format,
    ))
}

fn usual_precision(number: Number) -> usize {
    match number {
        Number::Float(_) => 7,
        Number::Double(_) => 15,
        Number::Whole(..) | Number::Decimal(_) => 29,
    }
}

fn standard(number: Number, letter: char, precision: Option<usize>) -> Result<String> {
    let usual = usual_precision(number);
    let e = if letter.is_ascii_lowercase() {
        'e'
    } else {
        'E'
    };
    let decimals = precision.unwrap_or(2);
    let mut digits = Digits::of(number, usual);

    // Two more digits tell any two binary numbers apart, and .NET never gives more than that.
    let at_least = |count: usize| Digits::of(number, if count > usual { usual + 2 } else { usual });

    Ok(match (letter.to_ascii_uppercase(), number, precision) {
        ('G', Number::Whole(_, whole), None | Some(0)) => whole.to_string(),
        ('G', Number::Decimal(decimal), None) if decimal.is_zero() => decimal.abs().to_string(),
        ('G', Number::Decimal(decimal), None) => decimal.to_string(),
        ('G', _, None | Some(0)) => general(digits, usual, e),
        ('G', _, Some(count)) => general(at_least(count), count, e),
        ('R', Number::Float(_) | Number::Double(_), _) => round_trip(number, e),
        ('D', Number::Whole(..), _) => {
            digits.sign().to_owned() + &digits.whole(precision.unwrap_or(1).max(1))
        }
        ('X', Number::Whole(numeric, whole), _) => hexadecimal(numeric, whole, letter, precision),
        ('E', ..) => {
            let decimals = precision.unwrap_or(6);
            let mut digits = at_least(decimals + 1);
            digits.round(decimals as i64 + 1);

            let exponent = exponent_text(digits.take_exponent(1), "+", 3);
            format!("{}{e}{exponent}", plain(&digits, decimals))
        }
        ('F', ..) => {
            digits.round_fraction(decimals);
            plain(&digits, decimals)
        }
        ('N', ..) => grouped(digits, decimals),
        ('P', ..) => {
            digits.shift(2);
            grouped(digits, decimals) + " %"
        }
        ('C', ..) => {
            let amount = grouped(digits, decimals);
            match amount.strip_prefix('-') {
                Some(debt) => format!("(${debt})"),
                None => format!("${amount}"),
            }
        }
        _ => return Err(Fault::format("Format specifier was invalid.")),
    })
}

fn plain(digits: &Digits, decimals: usize) -> String {
    let fraction = digits.fraction(decimals);
    let point = if fraction.is_empty() { "" } else { "." };
    format!("{}{}{point}{fraction}", digits.sign(), digits.whole(1))
}

fn grouped(digits: Digits, decimals: usize) -> String {
    format_picture(&digits, &format!("#,0.{}", "0".repeat(decimals)))
}

fn general(mut digits: Digits, count: usize, e: char) -> String {
    digits.round(count as i64);
    if (-3..=count as i64).contains(&digits.point) {
        return plain(&digits, 0);
    }

    let exponent = exponent_text(digits.take_exponent(1), "+", 2);
    format!("{}{e}{exponent}", plain(&digits, 0))
}

fn round_trip(number: Number, e: char) -> String {
    let usual = usual_precision(number);
    let short = general(Digits::of(number, usual), usual, e);

    let is_enough = match number {
        Number::Float(float) => short.parse() == Ok(float),
        _ => short.parse() == Ok(number.double()),
    };
    if is_enough {
        return short;
    }
    general(Digits::of(number, usual + 2), usual + 2, e)
}

fn hexadecimal(numeric: Numeric, whole: i128, letter: char, width: Option<usize>) -> String {
    let bits = whole & ((1 << numeric.bits()) - 1);
    let width = width.unwrap_or(0);

    match letter {
        'x' => format!("{bits:0width$x}"),
        _ => format!("{bits:0width$X}"),
    }
}
