//! Cuts source into tokens, and puts in the named values.

use std::fmt::Display;

use super::literals::{escape, number, take_char, take_while};
use crate::expression::error::{Compiled, error_at};
use crate::expression::number::{Number, Numeric};
use crate::expression::program::Constant;

/// The longer ones come first. `>>` is two tokens, since it may close two lists of type arguments.
const SYMBOLS: [&str; 44] = [
    "<<=", "=>", "==", "!=", "<=", ">=", "&&", "||", "??", "?.", "++", "--", "+=", "-=", "*=",
    "/=", "%=", "&=", "|=", "^=", "<<", "(", ")", "[", "]", "{", "}", ".", ",", ";", ":", "?", "+",
    "-", "*", "/", "%", "&", "|", "^", "!", "~", "=", "<",
];
/// How deep interpolated strings may lie in each other's holes.
const MAX_NESTING: usize = 8;

pub trait NamedValues {
    /// If `text` starts with a `{{name}}`, this gives its length and its value, or what is wrong with it.
    fn at_start_of(&self, text: &str) -> Option<(usize, Result<&str, String>)>;
}

pub struct NoNamedValues;

impl NamedValues for NoNamedValues {
    fn at_start_of(&self, _: &str) -> Option<(usize, Result<&str, String>)> {
        None
    }
}

pub struct Lexeme {
    pub at: usize,
    pub token: Token,
}

pub enum Token {
    /// A name or a keyword. A name that was written with `@` keeps it.
    Word(String),
    Symbol(&'static str),
    Constant(Constant),
    /// A composite format, and the tokens of each hole.
    Interpolated(Constant, Vec<Vec<Lexeme>>),
    End,
}

/// `spliced` gets the offset of each named value that stands for code, where all its tokens are said to be.
pub fn lex(
    source: &str,
    values: &dyn NamedValues,
    spliced: &mut Vec<usize>,
) -> Compiled<Vec<Lexeme>> {
    let mut lexer = Lexer {
        rest: source,
        length: source.len(),
        fixed_offset: None,
        values,
        spliced,
    };
    lexer.tokens(0)
}

struct Lexer<'a> {
    rest: &'a str,
    length: usize,
    fixed_offset: Option<usize>,
    values: &'a dyn NamedValues,
    spliced: &'a mut Vec<usize>,
}

impl Lexer<'_> {
    fn offset(&self) -> usize {
        self.fixed_offset.unwrap_or(self.length - self.rest.len())
    }

    fn fail<T>(&self, message: impl Display) -> Compiled<T> {
        error_at(self.offset(), message)
    }

    fn eat(&mut self, start: &str) -> bool {
        let after = self.rest.strip_prefix(start);
        self.rest = after.unwrap_or(self.rest);
        after.is_some()
    }

    fn skip(&mut self, length: usize) {
        self.rest = self.rest.get(length..).unwrap_or_default();
    }

    /// Inside a hole, which `nesting` counts, it stops where the hole's expression does.
    fn tokens(&mut self, nesting: usize) -> Compiled<Vec<Lexeme>> {
        let mut lexemes = Vec::new();
        let mut open_brackets = 0usize;

        loop {
            self.skip_blanks()?;
            let at = self.offset();
            let ends_hole =
                nesting > 0 && open_brackets == 0 && self.rest.starts_with(['}', ':', ',']);
            if self.rest.is_empty() || ends_hole {
                lexemes.push(Lexeme {
                    at,
                    token: Token::End,
                });
                return Ok(lexemes);
            }
            if self.splice(&mut lexemes)? {
                continue;
            }

            let token = self.token(nesting)?;
            match token {
                Token::Symbol("(" | "[" | "{") => open_brackets += 1,
                Token::Symbol(")" | "]" | "}") => open_brackets = open_brackets.saturating_sub(1),
                _ => {}
            }
            lexemes.push(Lexeme { at, token });
        }
    }

    fn skip_blanks(&mut self) -> Compiled<()> {
        loop {
            self.rest = self.rest.trim_start();
            if self.eat("//") {
                take_while(&mut self.rest, |c| c != '\n');
            } else if self.eat("/*") {
                let Some((_, after)) = self.rest.split_once("*/") else {
                    return self.fail("a comment is never closed");
                };
                self.rest = after;
            } else {
                return Ok(());
            }
        }
    }

    /// Outside a string, a named value is code. Returns whether there was one.
    fn splice(&mut self, lexemes: &mut Vec<Lexeme>) -> Compiled<bool> {
        let Some((length, value)) = self.values.at_start_of(self.rest) else {
            return Ok(false);
        };
        let value = value.or_else(|reason| self.fail(reason))?;

        let at = self.offset();
        self.spliced.push(at);
        let mut inner = Lexer {
            rest: value,
            length: value.len(),
            fixed_offset: Some(at),
            values: &NoNamedValues,
            spliced: self.spliced,
        };
        lexemes.extend(inner.tokens(0)?);
        lexemes.pop();

        self.skip(length);
        Ok(true)
    }

    fn token(&mut self, nesting: usize) -> Compiled<Token> {
        for start in ["\"", "@\"", "$\"", "$@\"", "@$\""] {
            if self.eat(start) {
                return self.string(start.contains('@'), start.contains('$'), nesting);
            }
        }
        if self.eat("'") {
            return self.character();
        }

        let starts_with_digit = |text: &str| text.starts_with(|c: char| c.is_ascii_digit());
        if starts_with_digit(self.rest.strip_prefix('.').unwrap_or(self.rest)) {
            return match number(&mut self.rest) {
                Some(number) => Ok(Token::Constant(Constant::Number(number))),
                None => self.fail("a number is malformed or too large"),
            };
        }

        let word = take_while(&mut self.rest, |c| {
            c.is_alphanumeric() || matches!(c, '_' | '@')
        });
        Ok(match word {
            "" => Token::Symbol(self.symbol()?),
            "null" => Token::Constant(Constant::Null),
            "true" | "false" => Token::Constant(Constant::Bool(word == "true")),
            _ => Token::Word(word.to_owned()),
        })
    }

    fn symbol(&mut self) -> Compiled<&'static str> {
        // In `a?.5:1` the dot belongs to the number.
        let is_before_fraction = matches!(self.rest.as_bytes(), [b'?', b'.', b'0'..=b'9', ..]);

        for symbol in SYMBOLS.into_iter().chain([">"]) {
            if !(is_before_fraction && symbol == "?.") && self.eat(symbol) {
                return Ok(symbol);
            }
        }
        self.fail("this character cannot stand outside a string")
    }

    fn character(&mut self) -> Compiled<Token> {
        let mut units = Vec::new();
        self.string_char(false, &mut units)?;

        match units.as_slice() {
            [unit] if self.eat("'") => {
                let number = Number::Whole(Numeric::Char, (*unit).into());
                Ok(Token::Constant(Constant::Number(number)))
            }
            _ => self.fail("single quotes must hold one character"),
        }
    }

    fn string(
        &mut self,
        is_verbatim: bool,
        is_interpolated: bool,
        nesting: usize,
    ) -> Compiled<Token> {
        let mut units = Vec::new();
        let mut holes = Vec::new();

        loop {
            if self.named_text(is_interpolated, &mut units)? {
                continue;
            }

            if is_verbatim && self.eat("\"\"") {
                units.push(b'"'.into());
            } else if self.eat("\"") {
                break;
            } else if is_interpolated && self.eat("{{") {
                units.extend("{{".encode_utf16());
            } else if is_interpolated && self.eat("{") {
                let (tokens, layout) = self.hole(nesting + 1)?;
                units.extend(format!("{{{}{layout}}}", holes.len()).encode_utf16());
                holes.push(tokens);
            } else {
                self.string_char(is_verbatim, &mut units)?;
            }
        }

        let text = Constant::String(units.into());
        Ok(if is_interpolated {
            Token::Interpolated(text, holes)
        } else {
            Token::Constant(text)
        })
    }

    /// Inside a string, a named value is text and never code. Returns whether there was one.
    fn named_text(&mut self, is_interpolated: bool, units: &mut Vec<u16>) -> Compiled<bool> {
        let (length, text) = match self.values.at_start_of(self.rest) {
            None => return Ok(false),
            // There, double braces also stand for single ones.
            Some((_, Err(_))) if is_interpolated => return Ok(false),
            Some((_, Err(reason))) => return self.fail(reason),
            Some((length, Ok(text))) if is_interpolated => {
                (length, text.replace('{', "{{").replace('}', "}}"))
            }
            Some((length, Ok(text))) => (length, text.to_owned()),
        };

        units.extend(text.encode_utf16());
        self.skip(length);
        Ok(true)
    }

    fn string_char(&mut self, is_verbatim: bool, units: &mut Vec<u16>) -> Compiled<()> {
        match take_char(&mut self.rest) {
            None => self.fail("a string is never closed"),
            Some('\\') if !is_verbatim => match escape(&mut self.rest, units) {
                Some(()) => Ok(()),
                None => self.fail("a string has an unknown escape"),
            },
            Some(c) => {
                units.extend(c.encode_utf16(&mut [0; 2]).iter());
                Ok(())
            }
        }
    }

    /// Gives the hole's tokens, and its alignment and format as they were written.
    fn hole(&mut self, nesting: usize) -> Compiled<(Vec<Lexeme>, String)> {
        if nesting > MAX_NESTING {
            return self.fail("interpolated strings are nested too deeply");
        }

        let tokens = self.tokens(nesting)?;
        let layout = take_while(&mut self.rest, |c| !matches!(c, '}' | '"')).replace("\\\\", "\\");
        if !self.eat("}") {
            return self.fail("a '{' in an interpolated string is never closed");
        }
        Ok((tokens, layout))
    }
}
