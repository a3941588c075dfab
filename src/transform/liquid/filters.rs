//! The table of filters, and their place in the library's parser.

use std::{fmt, ops::RangeInclusive};

use liquid_core::parser::{FilterArguments, ParameterReflection};
use liquid_core::{
    Error, Expression, Filter, FilterReflection, Language, ParseFilter, Result, Runtime, Value,
    ValueView,
};
use regex::{Regex, RegexBuilder};

use super::call::Call;
use super::{budget, dates, lists, numbers, scope, strings};

/// A filter's name, how many arguments it takes, and what it does.
#[derive(Clone, Debug)]
struct Definition(
    &'static str,
    RangeInclusive<usize>,
    fn(&Call) -> Result<Value>,
);

static FILTERS: &[Definition] = &[
    Definition("abs", 0..=0, |call| {
        numbers::unary(call, i64::checked_abs, f64::abs)
    }),
    Definition("append", 1..=1, |call| text(call.text() + &call.text_at(0))),
    Definition("atleast", 1..=1, |call| {
        numbers::binary(call, |a, b| Some(a.max(b)), f64::max)
    }),
    Definition("atmost", 1..=1, |call| {
        numbers::binary(call, |a, b| Some(a.min(b)), f64::min)
    }),
    Definition("capitalize", 0..=0, |call| {
        text(strings::capitalize(&call.text()))
    }),
    Definition("ceil", 0..=0, |call| numbers::unary(call, Some, f64::ceil)),
    Definition("compact", 0..=0, lists::compact),
    Definition("concat", 1..=1, lists::concat),
    Definition("currency", 0..=0, numbers::currency),
    Definition("date", 0..=1, |call| {
        text(dates::format(&call.text(), &call.text_at(0)))
    }),
    Definition("default", 1..=1, strings::default),
    Definition("dividedby", 1..=1, |call| {
        numbers::binary(call, i64::checked_div, |a, b| a / b)
    }),
    Definition("downcase", 0..=0, |call| text(call.text().to_lowercase())),
    Definition("escape", 0..=0, |call| text(strings::escape(&call.text()))),
    Definition("first", 0..=0, lists::first),
    Definition("floor", 0..=0, |call| {
        numbers::unary(call, Some, f64::floor)
    }),
    Definition("h", 0..=0, |call| text(strings::escape(&call.text()))),
    Definition("join", 0..=1, lists::join),
    Definition("last", 0..=0, lists::last),
    Definition("lstrip", 0..=0, |call| text(call.text().trim_start())),
    Definition("map", 1..=1, lists::map),
    Definition("minus", 1..=1, |call| {
        numbers::binary(call, i64::checked_sub, |a, b| a - b)
    }),
    Definition("modulo", 1..=1, |call| {
        numbers::binary(call, i64::checked_rem, |a, b| a % b)
    }),
    Definition("newlinetobr", 0..=0, |call| {
        text(strings::newline_to_br(&call.text()))
    }),
    Definition("plus", 1..=1, |call| {
        numbers::binary(call, i64::checked_add, |a, b| a + b)
    }),
    Definition("prepend", 1..=1, |call| {
        text(call.text_at(0) + &call.text())
    }),
    Definition("remove", 1..=1, |call| strings::replace(call, usize::MAX)),
    Definition("removefirst", 1..=1, |call| strings::replace(call, 1)),
    Definition("replace", 1..=2, |call| strings::replace(call, usize::MAX)),
    Definition("replacefirst", 1..=2, |call| strings::replace(call, 1)),
    Definition("reverse", 0..=0, lists::reverse),
    Definition("round", 0..=1, numbers::round),
    Definition("rstrip", 0..=0, |call| text(call.text().trim_end())),
    Definition("size", 0..=0, |call| {
        Ok(Value::scalar(scope::size(call.input)))
    }),
    Definition("slice", 1..=2, lists::slice),
    Definition("sort", 0..=1, lists::sort),
    Definition("split", 1..=1, lists::split),
    Definition("strip", 0..=0, |call| text(call.text().trim())),
    Definition("striphtml", 0..=0, |call| {
        text(strings::strip_html(&call.text()))
    }),
    Definition("stripnewlines", 0..=0, |call| {
        text(call.text().replace(['\r', '\n'], ""))
    }),
    Definition("times", 1..=1, |call| {
        numbers::binary(call, i64::checked_mul, |a, b| a * b)
    }),
    Definition("truncate", 0..=2, strings::truncate),
    Definition("truncatewords", 0..=2, strings::truncate_words),
    Definition("uniq", 0..=0, lists::uniq),
    Definition("upcase", 0..=0, |call| text(call.text().to_uppercase())),
    Definition("urldecode", 0..=0, |call| {
        text(strings::url_decode(&call.text()))
    }),
    Definition("urlencode", 0..=0, |call| {
        text(strings::url_encode(&call.text()))
    }),
];

fn text(text: impl Into<String>) -> Result<Value> {
    Ok(Value::scalar(text.into()))
}

/// The table's name for a filter, whether it is written `UrlEncode` or `url_encode`.
pub fn known_name(written: &str) -> Option<&'static str> {
    let wanted = written.replace('_', "").to_ascii_lowercase();
    FILTERS
        .iter()
        .map(|filter| filter.0)
        .find(|name| *name == wanted)
}

pub fn register(language: &mut Language) {
    for filter in FILTERS {
        language
            .filters
            .register(filter.0.into(), Box::new(filter.clone()));
    }
}

impl FilterReflection for Definition {
    fn name(&self) -> &str {
        self.0
    }

    fn description(&self) -> &str {
        ""
    }

    fn positional_parameters(&self) -> &'static [ParameterReflection] {
        &[]
    }

    fn keyword_parameters(&self) -> &'static [ParameterReflection] {
        &[]
    }
}

impl ParseFilter for Definition {
    fn parse(&self, mut given: FilterArguments) -> Result<Box<dyn Filter>> {
        let arguments: Vec<_> = given.positional.collect();
        if !self.1.contains(&arguments.len()) || given.keyword.next().is_some() {
            return Err(Error::with_msg("Wrong arguments."));
        }

        let pattern = arguments
            .first()
            .filter(|_| self.0 == "replace")
            .and_then(pattern);
        Ok(Box::new(Applied {
            definition: self.clone(),
            arguments,
            pattern,
        }))
    }

    fn reflection(&self) -> &dyn FilterReflection {
        self
    }
}

/// DotLiquid's `Replace` takes a regular expression. Here only one written in the template is
/// read that way, so that data cannot choose what is compiled.
fn pattern(argument: &Expression) -> Option<Regex> {
    let Expression::Literal(literal) = argument else {
        return None;
    };

    let source = literal.to_kstr();
    if !source.contains(['\\', '.', '+', '*', '?', '(', '|', '[', '{', '^', '$']) {
        return None;
    }
    RegexBuilder::new(&source)
        .size_limit(256 << 10)
        .build()
        .ok()
}

/// A filter at one place in a template.
#[derive(Debug)]
struct Applied {
    definition: Definition,
    arguments: Vec<Expression>,
    pattern: Option<Regex>,
}

impl fmt::Display for Applied {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(self.definition.0)
    }
}

impl Filter for Applied {
    fn evaluate(&self, input: &dyn ValueView, runtime: &dyn Runtime) -> Result<Value> {
        budget::spend(runtime, budget::weight(input))?;
        let arguments = self
            .arguments
            .iter()
            .map(|argument| scope::evaluate(argument, runtime));
        let arguments = arguments.collect::<Result<_>>()?;

        let result = (self.definition.2)(&Call {
            input,
            arguments,
            pattern: self.pattern.as_ref(),
            runtime,
        })?;

        let weight = budget::weight(&result);
        budget::allow(runtime, weight)?;
        budget::spend(runtime, weight)?;
        Ok(result)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use liquid_core::{runtime::RuntimeCore, value};

    #[test]
    fn either_spelling_names_a_filter() {
        assert_eq!(known_name("DividedBy"), Some("dividedby"));
        assert_eq!(known_name("divided_by"), Some("dividedby"));
    }

    #[test]
    fn no_filter_panics_on_extreme_values() {
        let samples = value!([nil, i64::MIN, i64::MAX, -1, 0, 1e308, "", "é𝄞 %f", "now", [1, "a", nil], {"a": 1}]);
        let samples = samples.into_array().unwrap();

        for definition in FILTERS {
            for input in &samples {
                for (a, b) in samples
                    .iter()
                    .flat_map(|a| samples.iter().map(move |b| (a, b)))
                {
                    let arguments = [a, b]
                        .map(|value| Expression::Literal(value.clone()))
                        .into();
                    let filter = Applied {
                        definition: definition.clone(),
                        arguments,
                        pattern: None,
                    };
                    let _ = filter.evaluate(input, &RuntimeCore::new());
                }
            }
        }
    }
}
