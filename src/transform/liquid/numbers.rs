//! The filters that calculate.

use liquid_core::{Result, Value};

use super::{budget, call::Call, values};

pub fn unary(call: &Call, whole: fn(i64) -> Option<i64>, real: fn(f64) -> f64) -> Result<Value> {
    match (
        values::integer(call.input).and_then(whole),
        values::real(call.input),
    ) {
        (Some(result), _) => Ok(Value::scalar(result)),
        (_, Some(input)) => finite(call, real(input)),
        _ => Ok(Value::Nil),
    }
}

/// Calculates in integers where both sides are and the result fits. Without numbers it is nil.
pub fn binary(
    call: &Call,
    whole: fn(i64, i64) -> Option<i64>,
    real: fn(f64, f64) -> f64,
) -> Result<Value> {
    if let (Some(a), Some(b)) = (values::integer(call.input), values::integer(call.at(0)))
        && let Some(result) = whole(a, b)
    {
        return Ok(Value::scalar(result));
    }

    match (values::real(call.input), values::real(call.at(0))) {
        (Some(a), Some(b)) => finite(call, real(a, b)),
        _ => Ok(Value::Nil),
    }
}

/// Rounds halves to the even side, as .NET does.
pub fn round(call: &Call) -> Result<Value> {
    if let Some(whole) = values::integer(call.input) {
        return Ok(Value::scalar(whole));
    }

    let scale = 10f64.powi(call.count_or(0, 0).min(15) as i32);
    match values::real(call.input) {
        Some(input) => finite(call, (input * scale).round_ties_even() / scale),
        None => Ok(Value::Nil),
    }
}

pub fn currency(call: &Call) -> Result<Value> {
    let amount = values::real(call.input);
    Ok(Value::scalar(amount.map_or_else(|| call.text(), dollars)))
}

fn dollars(amount: f64) -> String {
    let mut digits = format!("{:.2}", amount.abs());
    for at in (1..digits.len().saturating_sub(5)).rev().step_by(3) {
        digits.insert(at, ',');
    }

    format!("{}${digits}", if amount < 0.0 { "-" } else { "" })
}

fn finite(call: &Call, result: f64) -> Result<Value> {
    if !result.is_finite() {
        return Err(budget::fail(
            call.runtime,
            "the template divides by zero or overflows",
        ));
    }

    // Fifteen digits hide binary noise, so that 0.1 and 0.2 make 0.3.
    Ok(Value::scalar(
        format!("{result:.14e}").parse().unwrap_or(result),
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dollars_are_grouped_in_thousands() {
        assert_eq!(dollars(-1234567.5), "-$1,234,567.50");
        assert_eq!(dollars(123.0), "$123.00");
    }
}
