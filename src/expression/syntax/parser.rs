//! The parser's place among the tokens. The grammar is in the files beside this one.

use std::fmt::Display;

use super::lexer::{Lexeme, Token};
use crate::expression::error::{Compiled, error_at};

/// How deep the tree may grow, since all that walks it recurses.
const MAX_DEPTH: usize = 120;

/// The keywords that cannot be a name. Those of types can.
const RESERVED: [&str; 37] = [
    "as",
    "base",
    "break",
    "case",
    "catch",
    "checked",
    "class",
    "const",
    "continue",
    "default",
    "delegate",
    "do",
    "else",
    "finally",
    "for",
    "foreach",
    "goto",
    "if",
    "in",
    "is",
    "lock",
    "new",
    "out",
    "params",
    "ref",
    "return",
    "sizeof",
    "static",
    "switch",
    "this",
    "throw",
    "try",
    "typeof",
    "unchecked",
    "unsafe",
    "using",
    "while",
];

/// A copy serves to look ahead.
#[derive(Clone, Copy)]
pub struct Parser<'a> {
    lexemes: &'a [Lexeme],
    pub depth: usize,
}

impl<'a> Parser<'a> {
    /// The last token must be [`Token::End`].
    pub fn new(lexemes: &'a [Lexeme], depth: usize) -> Self {
        Self { lexemes, depth }
    }

    pub fn peek(&self, ahead: usize) -> Option<&'a Token> {
        self.lexemes.get(ahead).map(|lexeme| &lexeme.token)
    }

    /// The symbol or the word there. For any other token it is empty.
    pub fn spelling(&self, ahead: usize) -> &'a str {
        match self.peek(ahead) {
            Some(Token::Symbol(symbol)) => symbol,
            Some(Token::Word(word)) => word,
            _ => "",
        }
    }

    pub fn at(&self) -> usize {
        self.lexemes.first().map_or(0, |lexeme| lexeme.at)
    }

    pub fn advance(&mut self, count: usize) {
        let last = self.lexemes.len().saturating_sub(1);
        self.lexemes = &self.lexemes[count.min(last)..];
    }

    pub fn is_next(&self, spelling: &str) -> bool {
        self.spelling(0) == spelling
    }

    pub fn eat(&mut self, spelling: &str) -> bool {
        let is_next = self.is_next(spelling);
        self.advance(is_next.into());
        is_next
    }

    pub fn expect(&mut self, spelling: &str) -> Compiled<()> {
        if !self.eat(spelling) {
            return self.expected(format_args!("'{spelling}'"));
        }
        Ok(())
    }

    pub fn expect_end(&self) -> Compiled<()> {
        match self.peek(0) {
            None | Some(Token::End) => Ok(()),
            Some(_) => self.expected("the end"),
        }
    }

    pub fn expected<T>(&self, wanted: impl Display) -> Compiled<T> {
        match self.spelling(0) {
            "" => error_at(self.at(), format_args!("expected {wanted}")),
            found => error_at(
                self.at(),
                format_args!("expected {wanted} before '{found}'"),
            ),
        }
    }

    pub fn is_name(&self, ahead: usize) -> bool {
        matches!(self.peek(ahead), Some(Token::Word(word)) if !RESERVED.contains(&word.as_str()))
    }

    pub fn name(&mut self) -> Compiled<String> {
        if !self.is_name(0) {
            return self.expected("a name");
        }

        let name = self.spelling(0).trim_start_matches('@').to_owned();
        self.advance(1);
        Ok(name)
    }

    /// Counts one more level, until the nearest [`Self::nested`] returns.
    pub fn deepen(&mut self) -> Compiled<()> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return error_at(
                self.at(),
                format_args!("the code is nested deeper than the limit of {MAX_DEPTH} levels"),
            );
        }
        Ok(())
    }

    pub fn nested<T>(&mut self, read: impl FnOnce(&mut Self) -> Compiled<T>) -> Compiled<T> {
        let depth = self.depth;
        self.deepen()?;

        let outcome = read(self);
        self.depth = depth;
        outcome
    }

    /// Takes nothing unless `read` succeeds.
    pub fn attempt<T>(&mut self, read: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let mut ahead = *self;
        let found = read(&mut ahead)?;

        *self = ahead;
        Some(found)
    }

    /// Reads items with commas between them, and then `end`.
    pub fn list<T>(
        &mut self,
        end: &str,
        mut item: impl FnMut(&mut Self) -> Compiled<T>,
    ) -> Compiled<Vec<T>> {
        let mut items = Vec::new();

        while !self.eat(end) {
            items.push(item(self)?);
            if !self.eat(",") {
                self.expect(end)?;
                break;
            }
        }
        Ok(items)
    }
}
