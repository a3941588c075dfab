//! `string.Format`, whose holes are written `{index,width:format}`.

use crate::expression::budget::Budget;
use crate::expression::error::{Fault, Result};
use crate::expression::text::Text;
use crate::expression::value::Value;

const OPEN: u16 = b'{' as u16;
const CLOSE: u16 = b'}' as u16;
/// .NET refuses a width from here on.
const MAX_WIDTH: u32 = 1_000_000;

pub fn composite(format: &Text, arguments: &[Value], budget: &Budget) -> Result<Text> {
    budget.allocate(2 * format.len())?;
    let mut written = Vec::new();
    let mut rest: &[u16] = format;

    loop {
        rest = match rest {
            [] => return Ok(written.into()),
            [brace @ OPEN, OPEN, after @ ..] | [brace @ CLOSE, CLOSE, after @ ..] => {
                written.push(*brace);
                after
            }
            [OPEN, after @ ..] => {
                let end = after.iter().position(|unit| *unit == CLOSE);
                let end = end.ok_or_else(Fault::bad_input)?;

                let hole = String::from_utf16_lossy(&after[..end]);
                fill(&hole, arguments, &mut written, budget)?;
                &after[end + 1..]
            }
            [CLOSE, ..] => return Err(Fault::bad_input()),
            [unit, after @ ..] => {
                written.push(*unit);
                after
            }
        };
    }
}

fn fill(hole: &str, arguments: &[Value], written: &mut Vec<u16>, budget: &Budget) -> Result<()> {
    let (place, format) = hole.split_once(':').unwrap_or((hole, ""));
    let (index, width) = place.split_once(',').unwrap_or((place, "0"));

    let index: usize = index.trim_end().parse().map_err(|_| Fault::bad_input())?;
    let width: i32 = width.trim().parse().map_err(|_| Fault::bad_input())?;
    if width.unsigned_abs() >= MAX_WIDTH {
        return Err(Fault::bad_input());
    }
    let argument = arguments.get(index).ok_or_else(|| {
        Fault::format("Index (zero based) must be less than the size of the argument list.")
    })?;

    // Each character of a format is work of its own.
    budget.step(1 + format.len())?;
    let text = argument.format(format, budget)?;
    let padding = (width.unsigned_abs() as usize).saturating_sub(text.len());
    budget.allocate(2 * (text.len() + padding))?;

    let (before, after) = if width > 0 {
        (padding, 0)
    } else {
        (0, padding)
    };
    written.extend(std::iter::repeat_n(u16::from(b' '), before));
    written.extend_from_slice(&text);
    written.extend(std::iter::repeat_n(u16::from(b' '), after));
    Ok(())
}
