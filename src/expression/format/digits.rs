//! A number as decimal digits, which is what formats round and lay out.

use crate::expression::number::Number;

/// The value is `0.digits` times ten to the power of `point`. Zero has no digits.
#[derive(Clone)]
pub struct Digits {
    is_negative: bool,
    digits: Vec<u8>,
    pub point: i64,
}

impl Digits {
    /// A `float` or a `double`, which must be finite, keeps `precision` digits.
    pub fn of(number: Number, precision: usize) -> Self {
        let text = match number {
            Number::Whole(_, whole) => whole.to_string(),
            Number::Decimal(decimal) => decimal.to_string(),
            _ => format!("{:.*e}", precision.saturating_sub(1), number.double()),
        };
        let (mantissa, exponent) = text.split_once('e').unwrap_or((&text, "0"));
        let unsigned = mantissa.trim_start_matches('-');

        let all = unsigned.replace('.', "");
        let significant = all.trim_start_matches('0');
        let whole_length = unsigned.find('.').unwrap_or(unsigned.len()) as i64;
        let leading_zeros = (all.len() - significant.len()) as i64;

        let mut digits = Self {
            is_negative: text.starts_with('-'),
            digits: significant.into(),
            point: whole_length - leading_zeros + exponent.parse().unwrap_or(0),
        };
        digits.trim();
        digits
    }

    fn trim(&mut self) {
        while self.digits.pop_if(|digit| *digit == b'0').is_some() {}
        self.shift(0);
    }

    pub fn is_zero(&self) -> bool {
        self.digits.is_empty()
    }

    /// Multiplies by a power of ten.
    pub fn shift(&mut self, power: i64) {
        self.point = if self.is_zero() {
            0
        } else {
            self.point + power
        };
    }

    /// Keeps this many digits. A half goes away from zero.
    pub fn round(&mut self, count: i64) {
        let dropped = self.digit(count);
        self.digits.truncate(count.max(0) as usize);

        if dropped >= '5' {
            while self.digits.pop_if(|digit| *digit == b'9').is_some() {}
            if let Some(last) = self.digits.last_mut() {
                *last += 1;
            } else {
                self.digits.push(b'1');
                self.point += 1;
            }
        }
        self.trim();
    }

    pub fn round_fraction(&mut self, decimals: usize) {
        self.round(self.point + decimals as i64);
    }

    /// Moves the point to after this many digits, and returns the exponent that makes up for it.
    pub fn take_exponent(&mut self, whole_length: i64) -> i64 {
        let exponent = if self.is_zero() {
            0
        } else {
            self.point - whole_length
        };
        self.shift(-exponent);
        exponent
    }

    fn digit(&self, position: i64) -> char {
        let digit = usize::try_from(position)
            .ok()
            .and_then(|at| self.digits.get(at));
        digit.map_or('0', |digit| char::from(*digit))
    }

    pub fn sign(&self) -> &'static str {
        if self.is_negative && !self.is_zero() {
            "-"
        } else {
            ""
        }
    }

    /// What comes before the point, with at least this many digits.
    pub fn whole(&self, least: usize) -> String {
        let start = (self.point - least as i64).min(0);
        (start..self.point).map(|at| self.digit(at)).collect()
    }

    /// What comes after the point, with at least this many digits.
    pub fn fraction(&self, least: usize) -> String {
        let end = (self.point + least as i64).max(self.digits.len() as i64);
        (self.point..end).map(|at| self.digit(at)).collect()
    }
}

/// Writes an exponent with at least this many digits.
pub fn exponent_text(exponent: i64, plus: &str, least: usize) -> String {
    let sign = if exponent < 0 { "-" } else { plus };
    format!("{sign}{:0least$}", exponent.unsigned_abs())
}
