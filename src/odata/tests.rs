use proptest::prelude::*;
use proptest::sample::select;

use super::*;

fn parse(text: &str) -> Filter {
    text.parse().unwrap()
}

fn spell(filter: &Filter) -> String {
    let literal = |value: &Literal| match value {
        Literal::Null => "null".to_owned(),
        Literal::Bool(flag) => flag.to_string(),
        Literal::Integer(number) => number.to_string(),
        Literal::Text(text) => format!("'{}'", text.replace('\'', "''")),
        Literal::Date(date) => date.to_string(),
    };

    let join = |terms: &[Filter], word| {
        format!(
            "({})",
            terms.iter().map(spell).collect::<Vec<_>>().join(word)
        )
    };
    match filter {
        Filter::Compare {
            field,
            comparison,
            value,
        } => format!("{field} {comparison} {}", literal(value)),
        Filter::In { field, values } => {
            format!(
                "{field} in ({})",
                values.iter().map(literal).collect::<Vec<_>>().join(",")
            )
        }
        Filter::Match { field, how, text } => {
            format!("{how:?}({field},{})", literal(&text.as_str().into()))
        }
        Filter::Constant(constant) => constant.to_string(),
        Filter::Not(inner) => format!("not {}", spell(inner)),
        Filter::And(terms) => join(terms, " and "),
        Filter::Or(terms) => join(terms, " or "),
    }
}

#[test]
fn logical_operators_have_odatas_precedence() {
    assert_eq!(
        spell(&parse("a eq 1 and b eq 2 or not c eq 3 and d eq 4")),
        "((a eq 1 and b eq 2) or (not c eq 3 and d eq 4))"
    );
}

#[test]
fn other_spellings_mean_the_same() {
    for (one, other) in [
        ("substringof('x',name) eq true", "contains(name,'x')"),
        ("startswith(name,'x') eq false", "not startswith(name,'x')"),
        (
            "at GE datetime'2031-03-01T00:00:00'",
            "at ge 2031-03-01T02:00:00+02:00",
        ),
        ("5 lt n", "n gt 5"),
        ("flag", "flag eq true"),
    ] {
        assert_eq!(parse(one), parse(other));
    }
}

#[test]
fn limits_are_named() {
    let nested = |depth| format!("{}a eq 1{}", "(".repeat(depth), ")".repeat(depth));
    assert!(nested(32).parse::<Filter>().is_ok());
    assert!(
        nested(33)
            .parse::<Filter>()
            .unwrap_err()
            .to_string()
            .contains("32 levels")
    );

    assert!(
        "not "
            .repeat(2000)
            .parse::<Filter>()
            .unwrap_err()
            .to_string()
            .contains("32 levels")
    );

    assert!(
        "x".repeat(8193)
            .parse::<Filter>()
            .unwrap_err()
            .to_string()
            .contains("8 KiB")
    );
}

fn any_filter() -> impl Strategy<Value = Filter> {
    let literal = || {
        prop_oneof![
            Just(Literal::Null),
            any::<i64>().prop_map(Literal::Integer),
            "[a'%é ()]{0,6}".prop_map(Literal::Text),
            (0..1i64 << 55)
                .prop_map(|micros| Literal::Date(crate::domain::Timestamp::from_micros(micros))),
        ]
    };

    let leaf = prop_oneof![
        (select(Comparison::ALL), literal())
            .prop_map(|(comparison, value)| Filter::compare("f", comparison, value)),
        prop::collection::vec(literal(), 1..4).prop_map(|values| Filter::In {
            field: "f".into(),
            values
        }),
        "[a']{0,4}".prop_map(|text| Filter::Match {
            field: "f".into(),
            how: TextMatch::EndsWith,
            text
        }),
    ];

    leaf.prop_recursive(4, 24, 3, |inner| {
        prop_oneof![
            inner
                .clone()
                .prop_map(|filter| Filter::Not(Box::new(filter))),
            prop::collection::vec(inner.clone(), 2..4).prop_map(Filter::And),
            prop::collection::vec(inner, 2..4).prop_map(Filter::Or),
        ]
    })
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn a_spelt_filter_parses_to_itself(filter in any_filter()) {
        prop_assert_eq!(parse(&spell(&filter)), filter);
    }

    #[test]
    fn a_damaged_filter_is_understood_or_refused_with_a_position(
        text in crate::mutated("not (a in ('é', 1) or contains(b,'x') eq true) and c ge datetime'2020-01-02T03:04:05Z' or d ne null")
    ) {
        if let Err(error) = text.parse::<Filter>() {
            prop_assert!(error.to_string().contains("at character"), "{}", error);
        }
    }

    #[test]
    fn noise_is_understood_or_refused_with_a_position(text in "(eq|in|not|or|null|datetime|contains|[ a1é'(),-]){0,14}") {
        match text.parse::<Filter>() {
            Ok(filter) => prop_assert_eq!(parse(&spell(&filter)), filter),
            Err(error) => prop_assert!(error.to_string().contains("at character")),
        }
    }
}
