//! Parses and decides the conditions of `if`, `unless` and `when`.

use std::cmp::Ordering;

use liquid_core::model::{State, ValueViewCmp};
use liquid_core::{Expression, Result, Runtime, TagTokenIter, ValueView};

use super::{scope, values};

type Operator = fn(&dyn ValueView, &dyn ValueView) -> bool;

#[derive(Debug)]
pub struct Condition(Vec<Term>);

#[derive(Debug)]
struct Term {
    left: Expression,
    comparison: Option<(Operator, Expression)>,
    /// Whether `or` joins the term to the next one, rather than `and`.
    is_alternative: bool,
}

pub fn operand(tokens: &mut TagTokenIter) -> Result<Expression> {
    tokens
        .expect_next("A value is missing.")?
        .expect_value()
        .into_result()
}

impl Condition {
    pub fn parse(tokens: &mut TagTokenIter) -> Result<Self> {
        let mut terms = Vec::new();
        loop {
            let left = operand(tokens)?;
            let mut next = tokens.next();
            let mut comparison = None;
            if let Some(operator) = next.as_ref().and_then(|token| operator(token.as_str())) {
                comparison = Some((operator, operand(tokens)?));
                next = tokens.next();
            }

            let is_alternative = next.as_ref().is_some_and(|token| token.as_str() == "or");
            terms.push(Term {
                left,
                comparison,
                is_alternative,
            });

            match next {
                None => return Ok(Self(terms)),
                Some(token) if matches!(token.as_str(), "and" | "or") => {}
                Some(token) => return Err(token.raise_custom_error("Unknown operator.")),
            }
        }
    }

    /// Liquid groups from the right, so the first term that settles its own joint settles all.
    pub fn holds(&self, runtime: &dyn Runtime) -> Result<bool> {
        let mut holds = false;
        for term in &self.0 {
            let left = scope::evaluate(&term.left, runtime)?;
            holds = match &term.comparison {
                Some((operator, right)) => {
                    operator(left.as_view(), scope::evaluate(right, runtime)?.as_view())
                }
                None => left.query_state(State::Truthy),
            };

            if holds == term.is_alternative {
                break;
            }
        }
        Ok(holds)
    }
}

fn operator(symbol: &str) -> Option<Operator> {
    Some(match symbol {
        "==" => equal,
        "!=" | "<>" => |a, b| !equal(a, b),
        "<" => |a, b| order(a, b).is_some_and(Ordering::is_lt),
        "<=" => |a, b| order(a, b).is_some_and(Ordering::is_le),
        ">" => |a, b| order(a, b).is_some_and(Ordering::is_gt),
        ">=" => |a, b| order(a, b).is_some_and(Ordering::is_ge),
        "contains" => contains,
        "startswith" => |a, b| !b.is_nil() && values::text(a).starts_with(&values::text(b)),
        "endswith" => |a, b| !b.is_nil() && values::text(a).ends_with(&values::text(b)),
        _ => return None,
    })
}

pub fn equal(a: &dyn ValueView, b: &dyn ValueView) -> bool {
    let (a, b) = (values::content(a), values::content(b));
    match (a.as_state(), b.as_state()) {
        (Some(state), _) => b.query_state(state),
        (_, Some(state)) => a.query_state(state),
        _ if a.is_scalar() && b.is_scalar() => order(a, b) == Some(Ordering::Equal),
        _ => a.type_name() == b.type_name() && ValueViewCmp::new(a) == ValueViewCmp::new(b),
    }
}

/// Text beside a number is compared as a number, since XML has nothing but text.
fn order(a: &dyn ValueView, b: &dyn ValueView) -> Option<Ordering> {
    let (a, b) = (values::content(a), values::content(b));
    if !a.is_scalar() || !b.is_scalar() {
        return None;
    }

    let is_number = |value: &dyn ValueView| value.type_name().ends_with("number");
    if !is_number(a) && !is_number(b) {
        return Some(a.to_kstr().cmp(&b.to_kstr()));
    }

    match (values::integer(a), values::integer(b)) {
        (Some(a), Some(b)) => Some(a.cmp(&b)),
        _ => values::real(a)?.partial_cmp(&values::real(b)?),
    }
}

fn contains(whole: &dyn ValueView, part: &dyn ValueView) -> bool {
    if whole.is_nil() || part.is_nil() {
        return false;
    }

    let (whole, part) = (values::content(whole), values::text(part));
    match (whole.as_array(), whole.as_object()) {
        (Some(array), _) => array.values().any(|item| values::text(item) == part),
        (_, Some(object)) => object.contains_key(&part),
        _ => whole.to_kstr().contains(&part),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use liquid_core::Value;

    #[test]
    fn text_is_compared_with_a_number_as_a_number() {
        assert_eq!(order(&"10", &9), Some(Ordering::Greater));
        assert_eq!(order(&"10", &"9"), Some(Ordering::Less));
    }

    #[test]
    fn nil_equals_only_nil() {
        assert!(equal(&Value::Nil, &Value::Nil));
        assert!(!equal(&Value::Nil, &false));
    }
}
