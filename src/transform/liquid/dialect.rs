//! Rewrites DotLiquid into the plain tags that the library parses without panics or surprises.

use liquid_core::parser::Tag;

use super::{filters, scope};

const MAX_SOURCE_BYTES: usize = 1 << 20;
const MAX_BLOCK_DEPTH: usize = 32;
const MAX_INDEX_DEPTH: usize = 4;

const BLOCKS: [&str; 6] = ["if", "unless", "case", "for", "jsonarrayfor", "capture"];
const LITERALS: [&str; 6] = ["nil", "null", "empty", "blank", "true", "false"];

/// A template made of tags alone: text and `{{ }}` have both become `{% echo %}`.
#[derive(Default)]
pub struct Rewritten {
    pub source: String,
    pub names_body: bool,
    depth: usize,
}

pub fn rewrite(source: &str) -> Result<Rewritten, String> {
    if source.len() > MAX_SOURCE_BYTES {
        return Err("the template is too long".into());
    }

    let mut result = Rewritten::default();
    let mut rest = source;
    while let Some(start) = markup_start(rest) {
        let (text, markup) = rest.split_at(start);
        result.text(if markup[2..].starts_with('-') {
            text.trim_end()
        } else {
            text
        });

        rest = result.markup(markup).map_err(|reason| {
            let line = source[..source.len() - markup.len()].matches('\n').count() + 1;
            format!("line {line} of the template: {reason}")
        })?;
    }

    result.text(rest);
    Ok(result)
}

/// In `{{{` and `{{%` the first brace is text, as it is in a JSON template.
fn markup_start(text: &str) -> Option<usize> {
    let bytes = text.as_bytes();
    (0..bytes.len()).find(|&at| match bytes[at..] {
        [b'{', b'{', b'{' | b'%', ..] => false,
        [b'{', b'{' | b'%', ..] => true,
        _ => false,
    })
}

/// Splits text that starts with `{{` or `{%` into what the markup holds and what follows it.
fn split_markup<'a>(markup: &'a str, end: &str) -> Option<(&'a str, &'a str)> {
    let (inside, rest) = markup[2..].split_once(end)?;
    let inside = inside.strip_prefix('-').unwrap_or(inside);

    Some(match inside.strip_suffix('-') {
        Some(inside) => (inside.trim(), rest.trim_start()),
        None => (inside.trim(), rest),
    })
}

/// Splits text around the tag that ends a block whose content is not Liquid.
fn split_verbatim<'a>(text: &'a str, end_tag: &str) -> Result<(&'a str, &'a str), String> {
    for (at, _) in text.match_indices("{%") {
        let name = text[at + 2..].trim_start_matches('-').trim_start();
        if name.starts_with(end_tag) {
            let (_, rest) = split_markup(&text[at..], "%}").ok_or("`%}` is missing")?;
            return Ok((&text[..at], rest));
        }
    }

    Err(format!("`{end_tag}` is missing"))
}

fn split_word(text: &str) -> (&str, &str) {
    let end = text.find(|c: char| !c.is_alphanumeric() && c != '_' && c != '-');
    text.split_at(end.unwrap_or(text.len()))
}

fn split_number(text: &str) -> Result<(&str, &str), String> {
    let digits_end =
        |from: usize| from + text[from..].bytes().take_while(u8::is_ascii_digit).count();

    let whole_end = digits_end(1);
    if text[..whole_end].parse::<i64>().is_err() {
        return Err("a number is malformed or too large".into());
    }

    let has_fraction = matches!(text.as_bytes()[whole_end..], [b'.', b'0'..=b'9', ..]);
    Ok(text.split_at(if has_fraction {
        digits_end(whole_end + 1)
    } else {
        whole_end
    }))
}

impl Rewritten {
    fn text(&mut self, text: &str) {
        // A string has no escapes, so each apostrophe goes into one with the other quotes.
        for (index, part) in text.split('\'').enumerate() {
            if index > 0 {
                self.source.push_str("{% echo \"'\" %}");
            }
            if !part.is_empty() {
                self.source.extend(["{% echo '", part, "' %}"]);
            }
        }
    }

    /// Rewrites the markup at the start of a text and returns what follows it.
    fn markup<'a>(&mut self, markup: &'a str) -> Result<&'a str, String> {
        if markup.starts_with("{{") {
            let (inside, rest) = split_markup(markup, "}}").ok_or("`}}` is missing")?;
            if !inside.is_empty() {
                self.tag("echo", inside)?;
            }
            return Ok(rest);
        }

        let (inside, rest) = split_markup(markup, "%}").ok_or("`%}` is missing")?;
        let (name, arguments) = split_word(inside);
        match name.to_ascii_lowercase().as_str() {
            "comment" => return Ok(split_verbatim(rest, "endcomment")?.1),
            "raw" => {
                let (text, rest) = split_verbatim(rest, "endraw")?;
                self.text(text);
                return Ok(rest);
            }
            "elseif" => self.tag("elsif", arguments)?,
            name => self.tag(name, arguments)?,
        }
        Ok(rest)
    }

    fn tag(&mut self, name: &str, arguments: &str) -> Result<(), String> {
        if BLOCKS.contains(&name) {
            self.depth += 1;
        } else if name.starts_with("end") {
            self.depth = self.depth.saturating_sub(1);
        }
        if self.depth > MAX_BLOCK_DEPTH {
            return Err("blocks are nested too deeply".into());
        }

        // The library can panic while it describes a malformed tag, so each is tried alone first.
        let tag = format!("{{% {name} {} %}}", self.arguments(arguments)?);
        if !Tag::new(&tag).is_ok_and(|parsed| parsed.name() == name) {
            return Err("the markup is malformed".into());
        }

        self.source.push_str(&tag);
        Ok(())
    }

    fn arguments(&mut self, mut rest: &str) -> Result<String, String> {
        let mut result = String::new();
        // Each open bracket has whether it holds a variable.
        let mut brackets = Vec::new();

        while let Some(first) = rest.chars().next() {
            let tail = &rest[first.len_utf8()..];
            rest = match first {
                '\'' | '"' => {
                    let (text, after) = tail.split_once(first).ok_or("a string is not closed")?;
                    result.push_str(&format!("{first}{text}{first}"));
                    after
                }
                '.' if tail.starts_with('.') => {
                    result.push_str(" .. ");
                    &tail[1..]
                }
                '.' => {
                    let (member, after) = split_word(tail);
                    result.push_str(&format!("['{member}']"));
                    after
                }
                '|' => {
                    let (name, after) = split_word(tail.trim_start());
                    let known = filters::known_name(name)
                        .ok_or_else(|| format!("unknown filter `{name}`"))?;
                    result.push_str(&format!("| {known}"));
                    after
                }
                '0'..='9' | '-' | '+' => {
                    let (number, after) = split_number(rest)?;
                    result.push_str(number);
                    after
                }
                'a'..='z' | 'A'..='Z' | '_' => {
                    let (word, after) = split_word(rest);
                    if let Some(holds_variable) = brackets.last_mut() {
                        *holds_variable = !LITERALS.contains(&word);
                    }
                    result.push_str(&self.word(word));
                    after
                }
                _ => {
                    push_symbol(first, &mut brackets, &mut result)?;
                    tail
                }
            };
        }

        Ok(result)
    }

    fn word(&mut self, word: &str) -> String {
        self.names_body |= word.eq_ignore_ascii_case("body");

        // The library would read `nullable` as `null` followed by `able`.
        let is_ambiguous = LITERALS
            .iter()
            .any(|literal| word.starts_with(literal) && word != *literal);
        if is_ambiguous {
            format!("_{word}")
        } else {
            word.to_owned()
        }
    }
}

fn push_symbol(symbol: char, brackets: &mut Vec<bool>, result: &mut String) -> Result<(), String> {
    if symbol == '[' {
        brackets.push(false);
    } else if symbol == ']' && brackets.pop() == Some(true) {
        result.truncate(result.trim_end().len());
        result.extend([".", scope::AS_KEY]);
    }

    if brackets.len() > MAX_INDEX_DEPTH {
        return Err("indexes are nested too deeply".into());
    }

    result.push(if symbol.is_whitespace() { ' ' } else { symbol });
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn output_becomes_a_tag() {
        let rewritten = rewrite("a {{-\tb.c[d] | UrlEncode }}").unwrap();
        assert_eq!(
            rewritten.source,
            "{% echo 'a' %}{% echo b['c'][d.__key] | urlencode %}"
        );
    }

    #[test]
    fn deep_nesting_is_refused() {
        assert!(rewrite(&"{% if a %}".repeat(33)).is_err());
        assert!(rewrite("{{ a[a[a[a[a[0]]]]] }}").is_err());
    }

    #[test]
    fn too_large_a_number_is_refused() {
        assert!(rewrite("{{ 99999999999999999999 }}").is_err());
    }

    #[test]
    fn an_error_names_its_line() {
        assert_eq!(
            rewrite("\n{{ a | Nope }}").err().unwrap(),
            "line 2 of the template: unknown filter `Nope`"
        );
    }
}
