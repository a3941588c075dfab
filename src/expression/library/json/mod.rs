//! Json.NET: its tokens, and `JsonConvert`.

mod containers;
mod convert;
mod edit;
mod object;
mod path;
mod read;
mod serializer;
#[cfg(test)]
mod tests;
mod token;
mod token_members;
mod write;

use crate::expression::class::Class;

pub use read::parse_json;
pub use token::Token;
pub use write::to_json;

pub static CLASSES: &[&Class] = &[
    &token_members::TOKEN,
    &token_members::CONVERSIONS,
    &token_members::VALUE,
    &containers::CONTAINER,
    &containers::OBJECT,
    &containers::ARRAY,
    &containers::PROPERTY,
    &containers::MERGE_SETTINGS,
    &serializer::JSON_CONVERT,
    &serializer::SETTINGS,
    &Class::enumeration(&token::TOKEN_TYPE),
    &Class::enumeration(&serializer::FORMATTING),
    &Class::enumeration(&serializer::NULL_VALUE_HANDLING),
    &Class::enumeration(&containers::MERGE_ARRAY_HANDLING),
    &Class::enumeration(&containers::MERGE_NULL_VALUE_HANDLING),
    &Class::new(&["JsonException"], &[]).extending(&["Exception"]),
    &Class::new(&["JsonReaderException", "JsonSerializationException"], &[])
        .extending(&["JsonException"]),
];
