//! Makes a policy well-formed XML. People write raw quotes, `<` and `&&` inside expressions, and
//! Azure reads that. Lines keep their numbers, and a well-formed policy keeps its meaning.

use crate::domain::policy::{PolicyDocument, PolicyFormat};

/// The XML parser recurses, so depth must be bounded before it runs.
const MAX_DEPTH: usize = 16;

pub struct Malformed {
    pub line: usize,
    pub reason: &'static str,
}

/// A stored policy as it was sent, except that a raw one asked for as XML gets its escapes.
pub fn text_as(document: &PolicyDocument, wanted: PolicyFormat) -> String {
    let text = document.text.expose();
    let needs_escapes = document.format == PolicyFormat::RawXml && wanted == PolicyFormat::Xml;
    needs_escapes
        .then(|| well_formed(text, document.format).ok())
        .flatten()
        .unwrap_or_else(|| text.to_owned())
}

pub fn well_formed(text: &str, format: PolicyFormat) -> Result<String, Malformed> {
    let mut repair = Repair {
        rest: text,
        out: String::with_capacity(text.len() + 64),
        format,
    };
    match repair.document() {
        Ok(()) => Ok(repair.out),
        Err(reason) => Err(Malformed {
            line: 1 + repair.out.matches('\n').count(),
            reason,
        }),
    }
}

struct Repair<'a> {
    rest: &'a str,
    out: String,
    format: PolicyFormat,
}

impl<'a> Repair<'a> {
    fn document(&mut self) -> Result<(), &'static str> {
        let mut depth = 0usize;
        while !self.rest.is_empty() {
            if self.rest.starts_with("<!--") {
                let comment = self.through(4, "-->").ok_or("a comment is never closed")?;
                let inside = comment
                    .get(4..comment.len() - 3)
                    .unwrap_or_default()
                    .replace("--", "- ")
                    .replace("--", "- ");
                self.out
                    .extend(["<!--", inside.trim_end_matches('-'), "-->"]);
            } else if self.rest.starts_with("<![CDATA[") {
                let data = self
                    .through(0, "]]>")
                    .ok_or("a CDATA section is never closed")?;
                self.out.push_str(data);
            } else if self.rest.starts_with("<?") {
                // The declaration is dropped, since it may follow blank lines or name an encoding
                // that has been undone.
                let declaration = self
                    .through(2, "?>")
                    .ok_or("an XML declaration is never closed")?;
                self.out.extend(declaration.matches('\n'));
            } else if self.rest.starts_with("<!") {
                return Err("a DOCTYPE is not supported");
            } else if self.rest.starts_with('<') {
                let closes = self.rest.starts_with("</");
                self.tag()?;
                depth = if closes {
                    depth.saturating_sub(1)
                } else {
                    depth + usize::from(!self.out.ends_with("/>"))
                };
                if depth > MAX_DEPTH {
                    return Err("elements are nested deeper than the limit of 16 levels");
                }
            } else {
                self.value('<')?;
            }
        }
        Ok(())
    }

    /// Takes everything up to and including `end`, looking for it from `from` on.
    fn through(&mut self, from: usize, end: &str) -> Option<&'a str> {
        let (taken, rest) = self
            .rest
            .split_at(from + self.rest.get(from..)?.find(end)? + end.len());
        self.rest = rest;
        Some(taken)
    }

    fn copy_char(&mut self) -> Option<char> {
        let next = self.rest.chars().next()?;
        self.rest = self.rest.get(next.len_utf8()..)?;
        self.out.push(next);
        Some(next)
    }

    fn tag(&mut self) -> Result<(), &'static str> {
        loop {
            match self.copy_char().ok_or("a tag is never closed")? {
                '>' => return Ok(()),
                quote @ ('"' | '\'') => {
                    self.value(quote)?;
                    self.copy_char();
                }
                _ => {}
            }
        }
    }

    /// Copies an attribute's value or an element's text, up to `end`.
    fn value(&mut self, end: char) -> Result<(), &'static str> {
        let start = self.rest.trim_start();
        if start.starts_with("@(") || start.starts_with("@{") {
            let length = expression_length(start)
                .ok_or("an expression's brackets or quotes are never closed")?;
            let (expression, rest) = self.rest.split_at(self.rest.len() - start.len() + length);
            // In the raw format an entity is plain text, unless the quotes show it was escaped after all.
            let has_entities = self.format == PolicyFormat::Xml
                || expression.contains("&quot;") && !expression.contains('"');
            self.escape(expression, end, has_entities);
            self.rest = rest;
        }

        let (plain, rest) = self
            .rest
            .split_at(self.rest.find([end, '<']).unwrap_or(self.rest.len()));
        if end != '<' && !rest.starts_with(end) {
            return Err("an attribute's closing quote is missing");
        }

        self.escape(plain, end, true);
        self.rest = rest;
        Ok(())
    }

    fn escape(&mut self, text: &str, end: char, has_entities: bool) {
        for (at, c) in text.char_indices() {
            match c {
                '&' if !(has_entities && text.get(at..).is_some_and(starts_with_entity)) => {
                    self.out.push_str("&amp;")
                }
                '<' => self.out.push_str("&lt;"),
                '"' if end == c => self.out.push_str("&quot;"),
                '\'' if end == c => self.out.push_str("&apos;"),
                c => self.out.push(c),
            }
        }
    }
}

fn starts_with_entity(text: &str) -> bool {
    let name = text
        .bytes()
        .take(10)
        .position(|byte| byte == b';')
        .and_then(|end| text.get(1..end));
    name.is_some_and(|name| {
        matches!(name, "lt" | "gt" | "amp" | "quot" | "apos") || name.starts_with('#')
    })
}

/// The length of the `@(...)` or `@{...}` that `text` starts with. Brackets in strings do not count.
fn expression_length(text: &str) -> Option<usize> {
    let mut depth = 0usize;
    let mut escaped = false;
    let mut open_quote: Option<&str> = None;
    let mut rest = text.get(1..)?;
    loop {
        let next = rest.chars().next()?;
        let quote = ["\"", "'", "&quot;", "&#34;"]
            .into_iter()
            .find(|quote| rest.starts_with(quote));
        rest = rest.get(quote.map_or(next.len_utf8(), str::len)..)?;
        match (open_quote, next) {
            _ if std::mem::take(&mut escaped) => {}
            (Some(_), '\\') => escaped = true,
            (Some(_), _) => open_quote = open_quote.filter(|open| Some(*open) != quote),
            (None, '(' | '{') => depth += 1,
            (None, ')' | '}') if depth == 1 => return Some(text.len() - rest.len()),
            (None, ')' | '}') => depth = depth.checked_sub(1)?,
            (None, _) => open_quote = quote,
        }
    }
}
