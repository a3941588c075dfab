//! Guesses at tokens from text. Each model has a tokenizer of its own, so none would be right for all.

use serde_json::Value;

const ASCII_PER_TOKEN: u64 = 4;

/// An image or another file counts as this, whatever its size.
const PER_FILE: u64 = 1200;

/// These say what a part is, and are not text for the model.
const LABELS: [&str; 4] = ["role", "type", "id", "media_type"];

pub fn of_length(bytes: u64) -> u64 {
    bytes.div_ceil(ASCII_PER_TOKEN)
}

fn of_text(text: &str) -> u64 {
    if text.starts_with("data:") && text.contains(";base64,") {
        return PER_FILE;
    }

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
        Value::Object(_) if value["type"] == "base64" => PER_FILE,
        Value::Object(members) => {
            let texts = members
                .iter()
                .filter(|(name, _)| !LABELS.contains(&name.as_str()));
            texts.map(|(_, value)| of_value(value)).sum()
        }
        Value::Null | Value::Bool(_) | Value::Number(_) => 0,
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
        assert_eq!(of_value(&json!({"type": "base64", "data": data})), PER_FILE);
    }
}
