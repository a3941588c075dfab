//! Splits a `$filter` into tokens.

use super::Literal;

#[derive(Clone, Debug, PartialEq)]
pub enum Token {
    Word(String),
    Literal(Literal),
    Open,
    Close,
    Comma,
}

/// What went wrong, and at which byte. It never quotes the filter, which may hold a key.
pub struct SyntaxError {
    pub at: usize,
    pub reason: String,
}

pub fn tokens(text: &str) -> Result<Vec<(usize, Token)>, SyntaxError> {
    let mut tokens = Vec::new();
    let mut rest = text.trim_start();
    while !rest.is_empty() {
        let at = text.len() - rest.len();
        let (token, after) = next_token(rest).map_err(|reason| SyntaxError { at, reason })?;
        tokens.push((at, token));
        rest = after.trim_start();
    }
    Ok(tokens)
}

fn next_token(text: &str) -> Result<(Token, &str), String> {
    for (mark, token) in [('(', Token::Open), (')', Token::Close), (',', Token::Comma)] {
        if let Some(rest) = text.strip_prefix(mark) {
            return Ok((token, rest));
        }
    }

    let is_word_char = |c: char| c.is_alphanumeric() || "_/.:+-".contains(c);
    let (word, rest) = text.split_at(text.find(|c| !is_word_char(c)).unwrap_or(text.len()));
    if let Some(quoted) = rest.strip_prefix('\'') {
        let (content, rest) = string(quoted)?;
        let literal = match word.to_ascii_lowercase().as_str() {
            "" | "guid" => Literal::Text(content),
            "datetime" | "datetimeoffset" => Literal::Date(
                content
                    .parse()
                    .map_err(|reason| format!("a date {reason}"))?,
            ),
            // An operator with no space before its string.
            _ => {
                return Ok((
                    Token::Word(word.to_owned()),
                    text.get(word.len()..).unwrap_or_default(),
                ));
            }
        };
        return Ok((Token::Literal(literal), rest));
    }

    let token = match word.to_ascii_lowercase().as_str() {
        "" => return Err("this character is not understood; text goes in 'single quotes'".into()),
        "null" => Token::Literal(Literal::Null),
        "true" => Token::Literal(Literal::Bool(true)),
        "false" => Token::Literal(Literal::Bool(false)),
        _ if word.starts_with(|c: char| c.is_alphabetic() || c == '_') => {
            Token::Word(word.to_owned())
        }
        _ => {
            let literal = word
                .parse()
                .map(Literal::Integer)
                .or_else(|_| word.parse().map(Literal::Date));
            Token::Literal(literal.map_err(
                |_| "expected a whole number or an ISO 8601 date; text goes in 'single quotes'",
            )?)
        }
    };
    Ok((token, rest))
}

/// Reads up to the closing quote. `''` stands for one quote.
fn string(mut rest: &str) -> Result<(String, &str), String> {
    let mut content = String::new();
    loop {
        let (part, after) = rest
            .split_once('\'')
            .ok_or("this text has no closing quote; write a quote inside text as ''")?;
        content.push_str(part);
        match after.strip_prefix('\'') {
            Some(after) => {
                content.push('\'');
                rest = after;
            }
            None if content.contains('\0') => {
                return Err("text must not hold a NUL character".into());
            }
            None => return Ok((content, after)),
        }
    }
}
