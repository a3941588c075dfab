//! Writes tokens as JSON.

use base64::prelude::{BASE64_STANDARD, Engine};

use super::token::{Json, Token};
use crate::expression::budget::Budget;
use crate::expression::error::Result;
use crate::expression::format::format_number;
use crate::expression::heap::ByteArray;
use crate::expression::library::date::DateTime;
use crate::expression::library::output::Output;
use crate::expression::number::{Number, Numeric};
use crate::expression::text::Text;
use crate::expression::value::Value;

pub fn to_json(token: &Token, is_indented: bool, budget: &Budget) -> Result<Text> {
    let mut writer = Writer {
        out: Output::new(budget),
        is_indented,
    };
    writer.token(token, 0)?;
    Ok(writer.out.finish())
}

struct Writer<'a> {
    out: Output<'a>,
    is_indented: bool,
}

impl Writer<'_> {
    fn token(&mut self, token: &Token, depth: usize) -> Result<()> {
        match token.data() {
            Json::Object => self.container(token, ["{", "}"], depth),
            Json::Array => self.container(token, ["[", "]"], depth),
            Json::Scalar(value) => self.scalar(&value),
            Json::Property(name) => {
                self.string(&name)?;
                self.out.write(if self.is_indented { ": " } else { ":" })?;
                token
                    .child(0)
                    .map_or(Ok(()), |value| self.token(&value, depth))
            }
        }
    }

    fn container(&mut self, token: &Token, [open, close]: [&str; 2], depth: usize) -> Result<()> {
        let inner = self.out.budget.descend(depth)?;
        self.out.write(open)?;

        for (position, child) in token.children(self.out.budget)?.iter().enumerate() {
            if position > 0 {
                self.out.write(",")?;
            }
            if self.is_indented {
                self.out.new_line(inner)?;
            }
            self.token(child, inner)?;
        }

        if self.is_indented && token.count() > 0 {
            self.out.new_line(depth)?;
        }
        self.out.write(close)
    }

    fn scalar(&mut self, value: &Value) -> Result<()> {
        match value {
            Value::Null => self.out.write("null"),
            Value::Bool(flag) => self.out.write(if *flag { "true" } else { "false" }),
            Value::String(text) => self.string(text),
            Value::Number(Number::Whole(Numeric::Char, unit)) => self.string(&[*unit as u16]),
            Value::Number(Number::Whole(_, whole)) => self.out.write(&whole.to_string()),
            Value::Number(real) => self.real(*real),
            Value::Enum(_, number) => self.out.write(&number.to_string()),
            Value::Object(_) => self.string(&text_of(value, self.out.budget)?),
        }
    }

    fn real(&mut self, real: Number) -> Result<()> {
        self.out.budget.step(1)?;

        let text = match real {
            Number::Decimal(decimal) => decimal.to_string(),
            _ => format_number(real, "R")?,
        };
        if !real.double().is_finite() {
            return self.string(&Text::from(text));
        }

        self.out.write(&text)?;
        self.out
            .write(if text.contains(['.', 'E']) { "" } else { ".0" })
    }

    fn string(&mut self, text: &[u16]) -> Result<()> {
        self.out.write("\"")?;
        self.out.write_escaped(text, escape)?;
        self.out.write("\"")
    }
}

fn escape(unit: u16) -> Option<String> {
    let letter = match unit {
        0x08 => 'b',
        0x09 => 't',
        0x0A => 'n',
        0x0C => 'f',
        0x0D => 'r',
        0x22 => '"',
        0x5C => '\\',
        0..0x20 | 0x85 | 0x2028 | 0x2029 => return Some(format!("\\u{unit:04x}")),
        _ => return None,
    };
    Some(format!("\\{letter}"))
}

/// The string that stands for a value in JSON.
pub fn text_of(value: &Value, budget: &Budget) -> Result<Text> {
    if let Some(date) = value.as_object::<DateTime>() {
        budget.step(2)?;
        return Ok(date.to_string_as("yyyy-MM-dd'T'HH:mm:ss.FFFFFFFK")?.into());
    }

    if let Some(bytes) = value.as_object::<ByteArray>() {
        let bytes = bytes.0.borrow();
        budget.allocate(4 * bytes.len())?;
        return Ok(BASE64_STANDARD.encode(&*bytes).into());
    }
    value.to_text(budget)
}
