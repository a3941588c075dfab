//! `BitConverter`, as on a little-endian machine.

use super::numbers::numeric_of;
use crate::expression::class::{Call, Class, ok};
use crate::expression::error::{Fault, Result};
use crate::expression::number::{Number, Numeric};
use crate::expression::value::Value;

pub static CLASSES: &[&Class] = &[&BIT_CONVERTER];

static BIT_CONVERTER: Class = Class::new(
    &["BitConverter"],
    &[
        ("static bool IsLittleEndian", |_| ok(true)),
        ("static byte[] GetBytes(bool value)", |call| {
            ok(vec![u8::from(call.flag(0))])
        }),
        ("static byte[] GetBytes(char value)", to_bytes),
        ("static byte[] GetBytes(short value)", to_bytes),
        ("static byte[] GetBytes(ushort value)", to_bytes),
        ("static byte[] GetBytes(int value)", to_bytes),
        ("static byte[] GetBytes(uint value)", to_bytes),
        ("static byte[] GetBytes(long value)", to_bytes),
        ("static byte[] GetBytes(ulong value)", to_bytes),
        ("static byte[] GetBytes(float value)", to_bytes),
        ("static byte[] GetBytes(double value)", to_bytes),
        (
            "static short ToInt16(byte[] value, int startIndex)",
            to_whole,
        ),
        (
            "static ushort ToUInt16(byte[] value, int startIndex)",
            to_whole,
        ),
        ("static int ToInt32(byte[] value, int startIndex)", to_whole),
        (
            "static uint ToUInt32(byte[] value, int startIndex)",
            to_whole,
        ),
        (
            "static long ToInt64(byte[] value, int startIndex)",
            to_whole,
        ),
        (
            "static ulong ToUInt64(byte[] value, int startIndex)",
            to_whole,
        ),
        (
            "static double ToDouble(byte[] value, int startIndex)",
            |call| ok(f64::from_bits(read(call, Numeric::ULong)? as u64)),
        ),
        (
            "static string ToString(byte[] value, int startIndex = 0)",
            to_hexadecimal,
        ),
        (
            "static string ToString(byte[] value, int startIndex, int length)",
            to_hexadecimal,
        ),
    ],
);

fn to_bytes(call: &mut Call<'_>) -> Result<Value> {
    ok(match call.number(0) {
        Number::Whole(numeric, whole) => {
            whole.to_le_bytes()[..numeric.bits() as usize / 8].to_vec()
        }
        Number::Float(float) => float.to_le_bytes().to_vec(),
        other => other.double().to_le_bytes().to_vec(),
    })
}

fn read(call: &Call<'_>, numeric: Numeric) -> Result<i128> {
    let bytes = call.bytes(0)?;
    let rest = call.span(1, &bytes)?;
    if rest.is_empty() {
        return Err(Fault::out_of_range());
    }

    let own = rest.get(..numeric.bits() as usize / 8);
    let own = own.ok_or_else(|| Fault::argument("The array is not long enough."))?;
    Ok(own
        .iter()
        .rfold(0, |bits, byte| bits << 8 | i128::from(*byte)))
}

fn to_whole(call: &mut Call<'_>) -> Result<Value> {
    let numeric = numeric_of(call.result);
    ok(numeric.wrap(read(call, numeric)?))
}

fn to_hexadecimal(call: &mut Call<'_>) -> Result<Value> {
    let bytes = call.bytes(0)?;
    call.budget.step(bytes.len())?;

    let pairs: Vec<String> = call
        .span(1, &bytes)?
        .iter()
        .map(|byte| format!("{byte:02X}"))
        .collect();
    ok(pairs.join("-"))
}
