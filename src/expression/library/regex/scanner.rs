//! Reads the smallest parts of a pattern: characters, escapes and sets.

use super::set::{Category, Part, Set, is_word};
use crate::expression::budget::Budget;
use crate::expression::error::{Fault, Result};
use crate::expression::text::char_of;

pub fn invalid(why: &str) -> Fault {
    Fault::argument(format!("Invalid pattern: {why}."))
}

#[derive(Clone, Copy)]
pub struct Scanner<'a> {
    pub rest: &'a [u16],
}

impl Scanner<'_> {
    pub fn peek(&self, ahead: usize) -> Option<char> {
        self.rest.get(ahead).copied().map(char_of)
    }

    pub fn take(&mut self) -> Option<u16> {
        self.rest.split_off_first().copied()
    }

    /// What is expected must be ASCII.
    pub fn eat(&mut self, expected: &str) -> bool {
        match self.rest.split_at_checked(expected.len()) {
            Some((start, rest)) if start.iter().copied().eq(expected.bytes().map(u16::from)) => {
                self.rest = rest;
                true
            }
            _ => false,
        }
    }

    pub fn take_while(&mut self, test: impl Fn(u16) -> bool) -> String {
        let length = self.rest.iter().take_while(|unit| test(**unit)).count();
        let (taken, rest) = self.rest.split_at(length);
        self.rest = rest;
        String::from_utf16_lossy(taken)
    }

    pub fn word(&mut self) -> String {
        self.take_while(is_word)
    }

    pub fn number(&mut self) -> Option<usize> {
        let digits = self.take_while(|unit| char_of(unit).is_ascii_digit());
        (!digits.is_empty()).then(|| digits.parse().unwrap_or(usize::MAX))
    }

    fn digit(&mut self, radix: u32) -> Option<u16> {
        let digit = self.peek(0)?.to_digit(radix)?;
        self.take();
        Some(digit as u16)
    }

    fn hex(&mut self, length: usize) -> Result<u16> {
        let unit = (0..length).try_fold(0, |unit, _| Some(unit * 16 + self.digit(16)?));
        unit.ok_or_else(|| invalid("insufficient hexadecimal digits"))
    }

    /// The character that an escape stands for. The backslash has been read.
    pub fn escaped(&mut self) -> Result<u16> {
        if self.peek(0).is_some_and(|next| next.is_digit(8)) {
            let digits = (0..3).map_while(|_| self.digit(8));
            return Ok(digits.fold(0, |unit, digit| unit * 8 + digit) & 0xFF);
        }

        let unit = self
            .take()
            .ok_or_else(|| invalid("illegal \\ at end of pattern"))?;
        Ok(match char_of(unit) {
            'a' => 0x07,
            'b' => 0x08,
            't' => 0x09,
            'n' => 0x0A,
            'v' => 0x0B,
            'f' => 0x0C,
            'r' => 0x0D,
            'e' => 0x1B,
            'x' => self.hex(2)?,
            'u' => self.hex(4)?,
            'c' => {
                self.take()
                    .ok_or_else(|| invalid("missing control character"))?
                    & 0x1F
            }
            _ if is_word(unit) => return Err(invalid("unrecognized escape sequence")),
            _ => unit,
        })
    }

    /// Reads an escape such as `\d`, if that is what follows the backslash, and says whether it is negated.
    pub fn shorthand(&mut self) -> Result<Option<(Part, bool)>> {
        let Some(letter @ ('d' | 'D' | 'w' | 'W' | 's' | 'S' | 'p' | 'P')) = self.peek(0) else {
            return Ok(None);
        };
        self.take();

        let part = match letter.to_ascii_lowercase() {
            'd' => Part::Digit,
            'w' => Part::Word,
            's' => Part::Space,
            _ => self.property().ok_or_else(|| invalid("unknown property"))?,
        };
        Ok(Some((part, letter.is_ascii_uppercase())))
    }

    fn property(&mut self) -> Option<Part> {
        let name = self.eat("{").then(|| self.word())?;

        match name.as_str() {
            _ if !self.eat("}") => None,
            "IsBasicLatin" => Some(Part::Range(0, 0x7F)),
            "Cs" => Some(Part::Range(0xD800, 0xDFFF)),
            name => Category::named(name).map(Part::Category),
        }
    }

    /// The opening bracket has been read.
    pub fn set(&mut self, ignores_case: bool, depth: usize, budget: &Budget) -> Result<Set> {
        let inner = budget.descend(depth)?;
        let mut set = Set {
            is_negated: self.eat("^"),
            ignores_case,
            ..Set::default()
        };

        // A closing bracket that comes first is an ordinary character.
        while set.parts.is_empty() || !self.eat("]") {
            if !set.parts.is_empty() && self.eat("-[") {
                set.subtracted = Some(Box::new(self.set(ignores_case, inner, budget)?));
                if self.peek(0) != Some(']') {
                    return Err(invalid(
                        "a subtraction must be the last element in a character class",
                    ));
                }
            } else {
                set.parts.push(self.range()?);
            }
        }
        Ok(set)
    }

    fn range(&mut self) -> Result<(Part, bool)> {
        let start = self.member()?;
        let is_range = self.peek(0) == Some('-') && !matches!(self.peek(1), Some('[' | ']'));

        let ((Part::Range(first, _), false), true) = (start, is_range) else {
            return Ok(start);
        };
        self.take();

        match self.member()? {
            (Part::Range(_, last), false) if first <= last => Ok((Part::Range(first, last), false)),
            _ => Err(invalid("a range is in reverse order, or ends in a class")),
        }
    }

    fn member(&mut self) -> Result<(Part, bool)> {
        let unit = if self.eat("\\") {
            match self.shorthand()? {
                Some(shorthand) => return Ok(shorthand),
                None => self.escaped()?,
            }
        } else {
            self.take().ok_or_else(|| invalid("unterminated [] set"))?
        };
        Ok((Part::Range(unit, unit), false))
    }
}
