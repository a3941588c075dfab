//! `Guid`.

use uuid::Uuid;

use super::culture::formatted;
use crate::expression::budget::Budget;
use crate::expression::class::{Call, Class, Kind, ok};
use crate::expression::error::{Fault, Result};
use crate::expression::text::Text;
use crate::expression::types::Type;
use crate::expression::value::{Key, Object, Value};

pub static CLASSES: &[&Class] = &[&GUID];

static GUID: Class = Class::new(
    &["Guid"],
    &[
        ("new(string g)", parse),
        ("new(byte[] b)", |call| {
            let uuid = Uuid::from_slice_le(&call.bytes(0)?);
            ok(Guid(uuid.map_err(|_| {
                Fault::argument("Byte array for GUID must be exactly 16 bytes long.")
            })?))
        }),
        ("static Guid Empty", |_| ok(Guid(Uuid::nil()))),
        ("static Guid NewGuid()", |_| ok(Guid(Uuid::new_v4()))),
        ("static Guid Parse(string input)", parse),
        (
            "static bool TryParse(string input, out Guid result)",
            |call| {
                let outcome = parse(call);
                call.attempt(outcome, call.owner)
            },
        ),
        ("byte[] ToByteArray()", |call| {
            ok(call.object::<Guid>(0)?.0.to_bytes_le().to_vec())
        }),
        (
            "string ToString(string format, IFormatProvider provider = null)",
            formatted,
        ),
    ],
)
.extending(&["IComparable"])
.of_kind(Kind::Struct(|_| Guid(Uuid::nil()).into()));

pub struct Guid(pub Uuid);

impl Guid {
    pub fn parse(text: &str) -> Result<Self> {
        let text = text.trim();
        let bracketed = text
            .strip_prefix('(')
            .and_then(|rest| rest.strip_suffix(')'));

        match Uuid::try_parse(bracketed.unwrap_or(text)) {
            Ok(uuid) if !text.contains(':') => Ok(Self(uuid)),
            _ => Err(Fault::format(
                "Guid should contain 32 digits with 4 dashes.",
            )),
        }
    }
}

impl Object for Guid {
    fn type_of(&self) -> Type {
        Type::named("Guid")
    }

    fn format(&self, format: &str, _: &Budget) -> Result<Text> {
        Ok(Text::from(match format {
            "" | "D" | "d" => self.0.to_string(),
            "N" | "n" => self.0.simple().to_string(),
            "B" | "b" => self.0.braced().to_string(),
            "P" | "p" => format!("({})", self.0),
            _ => {
                return Err(Fault::format(
                    "The format of a Guid can be only D, N, B or P.",
                ));
            }
        }))
    }

    fn key(&self) -> Option<Key> {
        // Flipping the top bit keeps the order of the unsigned number.
        Some(Key::Whole("Guid", self.0.as_u128() as i128 ^ i128::MIN))
    }
}

fn parse(call: &mut Call<'_>) -> Result<Value> {
    ok(Guid::parse(&call.string(0)?)?)
}
