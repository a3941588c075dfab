//! `Encoding`.

use std::collections::BTreeMap;

use super::string::join;
use crate::expression::class::{Call, Class, ok};
use crate::expression::error::{Fault, Result};
use crate::expression::text::Text;
use crate::expression::types::Type;
use crate::expression::value::{Object, Value};

pub static CLASSES: &[&Class] = &[
    &ENCODING,
    &Class::new(
        &["UTF8Encoding"],
        &[("new(bool encoderShouldEmitUTF8Identifier = false)", |_| {
            ok(Encoding::Utf8)
        })],
    )
    .extending(&["Encoding"]),
    &Class::new(&["ASCIIEncoding"], &[("new()", |_| ok(Encoding::Ascii))]).extending(&["Encoding"]),
    &Class::new(&["UnicodeEncoding"], &[("new()", |_| ok(Encoding::Utf16))])
        .extending(&["Encoding"]),
];

static ENCODING: Class = Class::new(
    &["Encoding"],
    &[
        ("static Encoding UTF8", |_| ok(Encoding::Utf8)),
        ("static Encoding Default", |_| ok(Encoding::Utf8)),
        ("static Encoding ASCII", |_| ok(Encoding::Ascii)),
        ("static Encoding Unicode", |_| ok(Encoding::Utf16)),
        ("static Encoding BigEndianUnicode", |_| {
            ok(Encoding::Utf16BigEndian)
        }),
        ("static Encoding GetEncoding(string name)", named),
        ("static Encoding GetEncoding(int codepage)", named),
        (
            "static byte[] Convert(Encoding srcEncoding, Encoding dstEncoding, byte[] bytes)",
            |call| {
                let text = call.object::<Encoding>(0)?.decode(&call.bytes(2)?);
                ok(call.object::<Encoding>(1)?.encode(&text))
            },
        ),
        ("byte[] GetBytes(string s)", |call| {
            ok(call.object::<Encoding>(0)?.encode(&call.text(1)?))
        }),
        ("byte[] GetBytes(char[] chars)", |call| {
            let text = join(&call.items(1)?, &[], call.budget)?;
            ok(call.object::<Encoding>(0)?.encode(&text))
        }),
        ("int GetByteCount(string s)", |call| {
            ok(call.object::<Encoding>(0)?.encode(&call.text(1)?).len())
        }),
        ("string GetString(byte[] bytes)", get_string),
        (
            "string GetString(byte[] bytes, int index, int count)",
            get_string,
        ),
    ],
);

#[derive(Clone, Copy)]
pub enum Encoding {
    Utf8,
    Ascii,
    Latin1,
    Windows1252,
    Utf16,
    Utf16BigEndian,
}

impl Encoding {
    /// What the encoding lacks becomes a question mark.
    pub fn encode(self, text: &Text) -> Vec<u8> {
        let units = text.iter().copied();
        let below = |limit| move |unit| if unit < limit { unit as u8 } else { b'?' };

        match self {
            Self::Utf8 => String::from_utf16_lossy(text).into_bytes(),
            Self::Ascii => units.map(below(0x80)).collect(),
            Self::Latin1 => units.map(below(0x100)).collect(),
            Self::Windows1252 => {
                let all = self.decode(&Vec::from_iter(0..=u8::MAX));
                let bytes: BTreeMap<u16, u8> = all.iter().copied().zip(0..=u8::MAX).collect();
                units
                    .map(|unit| bytes.get(&unit).copied().unwrap_or(b'?'))
                    .collect()
            }
            Self::Utf16 => units.flat_map(u16::to_le_bytes).collect(),
            Self::Utf16BigEndian => units.flat_map(u16::to_be_bytes).collect(),
        }
    }

    pub fn decode(self, bytes: &[u8]) -> Text {
        let standard = match self {
            Self::Ascii => {
                return bytes
                    .iter()
                    .map(|byte| u16::from(if byte.is_ascii() { *byte } else { b'?' }))
                    .collect();
            }
            Self::Latin1 => return bytes.iter().copied().map(u16::from).collect(),
            Self::Utf8 => encoding_rs::UTF_8,
            Self::Windows1252 => encoding_rs::WINDOWS_1252,
            Self::Utf16 => encoding_rs::UTF_16LE,
            Self::Utf16BigEndian => encoding_rs::UTF_16BE,
        };
        Text::from(&*standard.decode_without_bom_handling(bytes).0)
    }
}

impl Object for Encoding {
    fn type_of(&self) -> Type {
        Type::named(match self {
            Self::Utf8 => "UTF8Encoding",
            Self::Ascii => "ASCIIEncoding",
            Self::Utf16 | Self::Utf16BigEndian => "UnicodeEncoding",
            Self::Latin1 | Self::Windows1252 => "Encoding",
        })
    }
}

fn named(call: &mut Call<'_>) -> Result<Value> {
    ok(match call.string(0)?.to_ascii_lowercase().as_str() {
        "utf-8" | "65001" => Encoding::Utf8,
        "us-ascii" | "ascii" | "20127" => Encoding::Ascii,
        "iso-8859-1" | "latin1" | "28591" => Encoding::Latin1,
        "windows-1252" | "1252" => Encoding::Windows1252,
        "utf-16" | "utf-16le" | "unicode" | "1200" => Encoding::Utf16,
        "utf-16be" | "1201" => Encoding::Utf16BigEndian,
        _ => {
            return Err(Fault::argument(
                "The name is not that of a supported encoding.",
            ));
        }
    })
}

fn get_string(call: &mut Call<'_>) -> Result<Value> {
    ok(call
        .object::<Encoding>(0)?
        .decode(call.span(2, &call.bytes(1)?)?))
}
