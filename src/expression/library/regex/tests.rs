//! What Mono cannot tell: the budget.

use proptest::prelude::*;

use super::compile::Regex;
use super::matcher::search;
use crate::expression::tests::{ENDED, assert_results, on_a_small_stack};
use crate::expression::{Budget, Text};

#[test]
fn a_body_of_a_mebibyte_can_be_searched() {
    let source = r#"(Regex.Replace(string.Concat(Enumerable.Repeat(new string('x', 60) + " 123", 16384)), @"\s\d+", "").Length)"#;
    assert_results([(source, r#""983040" int"#)]);
}

#[test]
fn searches_without_end_are_ended() {
    on_a_small_stack(|| {
        let greedy = [
            r#"(Regex.IsMatch(new string('a', 50) + "!", "^(a+)+$"))"#,
            r#"{ while (true) { Regex.IsMatch(new string('a', 12) + "!", "^(a+)+$"); } }"#,
            r#"(Regex.IsMatch(new string('a', 100000), "(?=.*)b"))"#,
            r#"(Regex.IsMatch("", "((){99999}){99999}"))"#,
            r#"(Regex.IsMatch("", new string('(', 9999)))"#,
            r#"(Regex.Replace(new string('a', 100000), "a", "$_"))"#,
        ];
        assert_results(greedy.map(|source| (source, ENDED)));
    });
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn damaged_patterns_are_refused_or_run(
        pattern in crate::mutated(r"(?i)^(?<n>a|[b-d\w-[x]]{1,3}?)*(?<!\1z)(?>\k<n>+)(?=\x41|\b)$"),
    ) {
        let budget = Budget::default();
        if let Ok(regex) = Regex::new(pattern.into(), 0, &budget) {
            let _ = search(&regex, &Text::from("abb"), 0, &budget);
        }
    }
}
