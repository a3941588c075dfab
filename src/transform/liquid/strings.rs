//! The filters that turn text into text.

use liquid_core::{Result, Value, model::State};
use regex::Regex;

use super::{budget, call::Call};

pub fn default(call: &Call) -> Result<Value> {
    let is_missing = call.input.is_nil() || call.input.query_state(State::Empty);
    Ok(if is_missing { call.at(0) } else { call.input }.to_value())
}

/// DotLiquid capitalizes every word.
pub fn capitalize(text: &str) -> String {
    let mut result = String::new();
    for word in text.split_inclusive(char::is_whitespace) {
        let mut letters = word.chars();
        result.extend(letters.next().into_iter().flat_map(char::to_uppercase));
        result.push_str(letters.as_str());
    }
    result
}

pub fn escape(text: &str) -> String {
    let text = text
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;");
    text.replace('"', "&quot;").replace('\'', "&#39;")
}

pub fn newline_to_br(text: &str) -> String {
    text.replace("\r\n", "\n").replace('\n', "<br />\n")
}

pub fn strip_html(mut text: &str) -> String {
    let mut result = String::new();
    while let Some((before, tag)) = text.split_once('<')
        && let Some((_, after)) = tag.split_once('>')
    {
        result.push_str(before);
        text = after;
    }
    result + text
}

pub fn url_encode(text: &str) -> String {
    form_urlencoded::byte_serialize(text.as_bytes()).collect()
}

pub fn url_decode(text: &str) -> String {
    percent_encoding::percent_decode_str(&text.replace('+', " "))
        .decode_utf8_lossy()
        .into_owned()
}

pub fn replace(call: &Call, times: usize) -> Result<Value> {
    let (text, old, new) = (call.text(), call.text_at(0), call.text_at(1));
    if let Some(pattern) = call.pattern {
        return replace_pattern(call, pattern, &text, &new);
    }
    if old.is_empty() {
        return Ok(Value::scalar(text));
    }

    let count = text.matches(&old).take(times).count();
    budget::allow(call.runtime, count.saturating_mul(new.len()))?;
    Ok(Value::scalar(text.replacen(&old, &new, times)))
}

fn replace_pattern(call: &Call, pattern: &Regex, text: &str, new: &str) -> Result<Value> {
    let references = new.matches('$').count();

    let mut result = String::new();
    let mut copied = 0;
    for captures in pattern.captures_iter(text) {
        // At worst each search reads all the text that is left, though it reads it quickly.
        budget::spend(
            call.runtime,
            budget::STEP + new.len() + (text.len() - copied) / 16,
        )?;

        let found = captures.get_match();
        let most_added = found
            .len()
            .saturating_mul(references)
            .saturating_add(new.len());
        budget::allow(call.runtime, most_added.saturating_add(result.len()))?;

        result.push_str(&text[copied..found.start()]);
        captures.expand(new, &mut result);
        copied = found.end();
    }

    Ok(Value::scalar(result + &text[copied..]))
}

pub fn truncate(call: &Call) -> Result<Value> {
    let (text, length, ending) = (call.text(), call.count_or(0, 50), call.text_or(1, "..."));
    if text.chars().count() <= length {
        return Ok(Value::scalar(text));
    }

    let kept: String = text
        .chars()
        .take(length.saturating_sub(ending.chars().count()))
        .collect();
    Ok(Value::scalar(kept + &ending))
}

pub fn truncate_words(call: &Call) -> Result<Value> {
    let (text, count) = (call.text(), call.count_or(0, 15));

    match text.match_indices(' ').nth(count.saturating_sub(1)) {
        Some((end, _)) => Ok(Value::scalar(
            text[..end].to_owned() + &call.text_or(1, "..."),
        )),
        None => Ok(Value::scalar(text)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_word_is_capitalized() {
        assert_eq!(capitalize("élan  vital"), "Élan  Vital");
    }

    #[test]
    fn an_unclosed_html_tag_stays() {
        assert_eq!(strip_html("<b>a</b> < c"), "a < c");
    }

    #[test]
    fn url_decoding_undoes_encoding() {
        assert_eq!(url_encode("a é+"), "a+%C3%A9%2B");
        assert_eq!(url_decode("a+%C3%A9%2B"), "a é+");
    }
}
