//! Recursive descent over the tokens of a `$filter`: `or` binds loosest, then `and`, then `not`.

use std::str::FromStr;

use super::lexer::{SyntaxError, Token, tokens};
use super::{Comparison, Filter, Literal, TextMatch};
use crate::domain::Error;

const MAX_BYTES: usize = 8 * 1024;
const MAX_DEPTH: usize = 32;

type Parsed<T> = Result<T, SyntaxError>;

impl FromStr for Filter {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        if text.len() > MAX_BYTES {
            return Err(Error::invalid(
                "$filter",
                "is longer than the limit of 8 KiB",
            ));
        }

        let parsed = tokens(text).and_then(|tokens| {
            Parser {
                tokens,
                next: 0,
                end: text.len(),
                depth: 0,
            }
            .whole()
        });

        parsed.map_err(|SyntaxError { at, reason }| {
            let position = text.get(..at).map_or(0, |before| before.chars().count()) + 1;
            Error::invalid(
                "$filter",
                format!("is invalid at character {position}: {reason}"),
            )
        })
    }
}

struct Parser {
    tokens: Vec<(usize, Token)>,
    next: usize,
    end: usize,
    depth: usize,
}

impl Parser {
    fn whole(&mut self) -> Parsed<Filter> {
        let filter = self.disjunction()?;
        match self.peek() {
            None => Ok(filter),
            Some(_) => Err(self.error("expected 'and', 'or' or the end")),
        }
    }

    fn disjunction(&mut self) -> Parsed<Filter> {
        self.chain("or", Self::conjunction, Filter::Or)
    }

    fn conjunction(&mut self) -> Parsed<Filter> {
        self.chain("and", Self::negation, Filter::And)
    }

    fn chain(
        &mut self,
        word: &str,
        term: fn(&mut Self) -> Parsed<Filter>,
        join: fn(Vec<Filter>) -> Filter,
    ) -> Parsed<Filter> {
        let first = term(self)?;
        let mut terms = Vec::new();
        while self.eat_word(word) {
            terms.push(term(self)?);
        }
        if terms.is_empty() {
            return Ok(first);
        }
        terms.insert(0, first);
        Ok(join(terms))
    }

    fn negation(&mut self) -> Parsed<Filter> {
        if self.eat_word("not") {
            return self
                .nested(Self::negation)
                .map(|inner| Filter::Not(Box::new(inner)));
        }
        if self.eat(&Token::Open) {
            let inner = self.nested(Self::disjunction)?;
            self.expect(&Token::Close, "')'")?;
            return self.compared_with_bool(inner);
        }

        match self.peek().cloned() {
            Some(Token::Literal(_)) => self.literal_first(),
            Some(Token::Word(word)) => {
                self.next += 1;
                if self.peek() == Some(&Token::Open) {
                    self.function(&word)
                } else {
                    self.field_first(word)
                }
            }
            _ => Err(self.error("expected a condition, such as state eq 'active'")),
        }
    }

    fn nested(&mut self, parse: fn(&mut Self) -> Parsed<Filter>) -> Parsed<Filter> {
        if self.depth == MAX_DEPTH {
            return Err(self.error(format!(
                "it is nested deeper than the limit of {MAX_DEPTH} levels"
            )));
        }
        self.depth += 1;
        let inner = parse(self);
        self.depth -= 1;
        inner
    }

    fn field_first(&mut self, field: String) -> Parsed<Filter> {
        if let Some(comparison) = self.eat_comparison() {
            return Ok(Filter::Compare {
                field,
                comparison,
                value: self.literal()?,
            });
        }
        if self.eat_word("in") {
            self.expect(&Token::Open, "'(' and a list of values")?;
            let mut values = vec![self.literal()?];
            while self.eat(&Token::Comma) {
                values.push(self.literal()?);
            }
            self.expect(&Token::Close, "',' or ')'")?;
            return Ok(Filter::In { field, values });
        }
        if self.at_end_of_condition() {
            return Ok(Filter::eq(&field, true));
        }
        Err(self.error("expected eq, ne, gt, ge, lt, le or in"))
    }

    fn literal_first(&mut self) -> Parsed<Filter> {
        match (self.literal()?, self.eat_comparison()) {
            (value, Some(comparison)) => Ok(Filter::Compare {
                field: self.field()?,
                comparison: comparison.mirrored(),
                value,
            }),
            (Literal::Bool(constant), None) => Ok(Filter::Constant(constant)),
            _ => Err(self.error("expected eq, ne, gt, ge, lt or le")),
        }
    }

    fn function(&mut self, name: &str) -> Parsed<Filter> {
        let (how, text_first) = match name.to_ascii_lowercase().as_str() {
            "substringof" => (TextMatch::Contains, true),
            "contains" => (TextMatch::Contains, false),
            "startswith" => (TextMatch::StartsWith, false),
            "endswith" => (TextMatch::EndsWith, false),
            _ => return Err(self.error(format!(
                "the function '{name}' is not supported; use contains, substringof, startswith or endswith"
            ))),
        };

        self.expect(&Token::Open, "'('")?;
        let (field, text) = if text_first {
            let text = self.text()?;
            self.expect(&Token::Comma, "','")?;
            (self.field()?, text)
        } else {
            let field = self.field()?;
            self.expect(&Token::Comma, "','")?;
            (field, self.text()?)
        };

        self.expect(&Token::Close, "')'")?;
        self.compared_with_bool(Filter::Match { field, how, text })
    }

    /// Reads the `eq true` that may follow a condition.
    fn compared_with_bool(&mut self, condition: Filter) -> Parsed<Filter> {
        let Some(comparison) = self.eat_comparison() else {
            return Ok(condition);
        };
        match (comparison, self.literal()?) {
            (Comparison::Eq, Literal::Bool(true)) | (Comparison::Ne, Literal::Bool(false)) => {
                Ok(condition)
            }
            (Comparison::Eq | Comparison::Ne, Literal::Bool(_)) => {
                Ok(Filter::Not(Box::new(condition)))
            }
            _ => Err(self.error("a condition can only be eq or ne to true or false")),
        }
    }

    fn field(&mut self) -> Parsed<String> {
        self.take("a field name", |token| {
            if let Token::Word(word) = token {
                Some(word.clone())
            } else {
                None
            }
        })
    }

    fn literal(&mut self) -> Parsed<Literal> {
        self.take("a value; text goes in 'single quotes'", |token| {
            if let Token::Literal(value) = token {
                Some(value.clone())
            } else {
                None
            }
        })
    }

    fn text(&mut self) -> Parsed<String> {
        self.take("text in 'single quotes'", |token| {
            if let Token::Literal(Literal::Text(text)) = token {
                Some(text.clone())
            } else {
                None
            }
        })
    }

    fn expect(&mut self, wanted: &Token, description: &str) -> Parsed<()> {
        if !self.eat(wanted) {
            return Err(self.error(format!("expected {description}")));
        }
        Ok(())
    }

    fn take<T>(&mut self, description: &str, read: impl FnOnce(&Token) -> Option<T>) -> Parsed<T> {
        self.try_take(read)
            .ok_or_else(|| self.error(format!("expected {description}")))
    }

    fn try_take<T>(&mut self, read: impl FnOnce(&Token) -> Option<T>) -> Option<T> {
        let value = self.peek().and_then(read)?;
        self.next += 1;
        Some(value)
    }

    fn eat(&mut self, wanted: &Token) -> bool {
        self.eat_if(|token| token == wanted)
    }

    fn eat_word(&mut self, wanted: &str) -> bool {
        self.eat_if(|token| is_word(token, wanted))
    }

    fn eat_if(&mut self, is_wanted: impl FnOnce(&Token) -> bool) -> bool {
        let is_next = self.peek().is_some_and(is_wanted);
        if is_next {
            self.next += 1;
        }
        is_next
    }

    fn eat_comparison(&mut self) -> Option<Comparison> {
        self.try_take(|token| {
            if let Token::Word(word) = token {
                word.parse().ok()
            } else {
                None
            }
        })
    }

    fn at_end_of_condition(&self) -> bool {
        self.peek().is_none_or(|token| {
            *token == Token::Close || is_word(token, "and") || is_word(token, "or")
        })
    }

    fn peek(&self) -> Option<&Token> {
        self.tokens.get(self.next).map(|(_, token)| token)
    }

    fn error(&self, reason: impl Into<String>) -> SyntaxError {
        SyntaxError {
            at: self.tokens.get(self.next).map_or(self.end, |(at, _)| *at),
            reason: reason.into(),
        }
    }
}

fn is_word(token: &Token, wanted: &str) -> bool {
    matches!(token, Token::Word(word) if word.eq_ignore_ascii_case(wanted))
}
