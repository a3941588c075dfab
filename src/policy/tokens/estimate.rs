//! Guesses at tokens from text. Each model has a tokenizer of its own, so none would be right for all.

use serde_json::Value;

const ASCII_PER_TOKEN: u64 = 4;

/// An image or another file counts as this, whatever its size.
const PER_FILE: u64 = 1200;

/// These say what a part is, and are not text for the model.
const LABELS: [&str; 3] = ["role", "type", "id"];
const LONGEST_LABEL: usize = 64;

/// A `data:` URL is a file only in these. Anywhere else the model reads it as text.
const FILE_FIELDS: [&str; 3] = ["url", "image_url", "file_data"];

pub fn of_length(bytes: u64) -> u64 {
    bytes.div_ceil(ASCII_PER_TOKEN)
}

fn of_text(text: &str) -> u64 {
    let ascii = text.bytes().filter(u8::is_ascii).count();
    let others = text.chars().count() - ascii;
    of_length(ascii as u64) + others as u64
}

/// The text anywhere in a value. A number in an array is a token already.
pub fn of_value(value: &Value) -> u64 {
    match value {
        Value::String(text) => of_text(text),
        Value::Array(items) => items
            .iter()
            .map(|item| if item.is_number() { 1 } else { of_value(item) })
            .sum(),
        Value::Object(members) => members
            .iter()
            .map(|(name, value)| of_member(name, value))
            .sum(),
        Value::Null | Value::Bool(_) | Value::Number(_) => 0,
    }
}

fn of_member(name: &str, value: &Value) -> u64 {
    match value {
        Value::String(label) if LABELS.contains(&name) && label.len() <= LONGEST_LABEL => 0,
        Value::String(url) if FILE_FIELDS.contains(&name) && url.starts_with("data:") => PER_FILE,
        _ if name == "source" && value["type"] == "base64" => PER_FILE,
        _ => of_value(value),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn only_the_words_of_a_message_count() {
        assert_eq!(
            of_value(&json!([{"role": "assistant", "content": "12345678日本"}])),
            4
        );
    }

    #[test]
    fn a_file_does_not_count_by_its_size() {
        let data = "A".repeat(100_000);

        assert_eq!(
            of_value(&json!({"url": format!("data:image/png;base64,{data}")})),
            PER_FILE
        );
        assert_eq!(
            of_value(&json!({"source": {"type": "base64", "data": data}})),
            PER_FILE
        );
    }

    #[test]
    fn text_cannot_pass_for_a_file() {
        let text = format!("data:;base64,{}", "A".repeat(100_000));

        for part in [
            json!({"content": text}),
            json!({"type": "base64", "text": text}),
            json!({"id": text}),
        ] {
            assert!(of_value(&part) > 25_000);
        }
    }
}
