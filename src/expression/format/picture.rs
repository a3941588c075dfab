//! The custom formats of numbers, such as `#,##0.00;(#,##0.00)`.

use super::digits::{Digits, exponent_text};

#[derive(Clone, Copy, PartialEq)]
enum Mark {
    Zero,
    Hash,
    Point,
    Comma,
    Percent,
    /// Its letter, what it writes for a plus, and how many digits it has at least.
    Exponent(char, bool, u8),
    Literal(char),
}

pub fn format_picture(digits: &Digits, picture: &str) -> String {
    let sections = sections_of(picture);
    let section = |position: usize| sections.get(position).filter(|marks| !marks.is_empty());
    let first = sections.first().map_or(&[][..], Vec::as_slice);

    let negative = section(1).filter(|_| digits.sign() == "-");
    let (mut text, mut rounded) = lay_out(digits.clone(), negative.map_or(first, Vec::as_slice));

    if rounded.is_zero() {
        (text, rounded) = lay_out(rounded, section(2).map_or(first, Vec::as_slice));
    }
    if negative.is_none() {
        text.insert_str(0, rounded.sign());
    }
    text
}

fn sections_of(picture: &str) -> Vec<Vec<Mark>> {
    let mut sections = Vec::new();
    let mut marks = Vec::new();
    let mut rest = picture.chars().peekable();

    while let Some(next) = rest.next() {
        match next {
            ';' if sections.len() == 2 => break,
            ';' => sections.push(std::mem::take(&mut marks)),
            '0' => marks.push(Mark::Zero),
            '#' => marks.push(Mark::Hash),
            '.' => marks.push(Mark::Point),
            ',' => marks.push(Mark::Comma),
            '%' => marks.push(Mark::Percent),
            '\\' => marks.extend(rest.next().map(Mark::Literal)),
            '\'' | '"' => marks.extend(
                rest.by_ref()
                    .take_while(|it| *it != next)
                    .map(Mark::Literal),
            ),
            'e' | 'E' => {
                let sign = rest.next_if(|it| matches!(it, '+' | '-'));
                match std::iter::from_fn(|| rest.next_if_eq(&'0')).count() {
                    0 => marks.extend([next].into_iter().chain(sign).map(Mark::Literal)),
                    zeros => {
                        marks.push(Mark::Exponent(next, sign == Some('+'), zeros.min(10) as u8))
                    }
                }
            }
            _ => marks.push(Mark::Literal(next)),
        }
    }

    sections.push(marks);
    sections
}

fn is_digit(mark: &Mark) -> bool {
    matches!(mark, Mark::Zero | Mark::Hash)
}

/// How many digits there are from the first `0` on.
fn required<'a>(marks: impl Iterator<Item = &'a Mark>) -> usize {
    marks
        .skip_while(|mark| **mark != Mark::Zero)
        .filter(|mark| is_digit(mark))
        .count()
}

/// Returns the text without a sign, and the number as it was rounded.
fn lay_out(mut digits: Digits, marks: &[Mark]) -> (String, Digits) {
    let point = marks.iter().position(|mark| *mark == Mark::Point);
    let (before, after) = marks.split_at(point.unwrap_or(marks.len()));
    let mut places = before.iter().filter(|mark| is_digit(mark)).count();
    let decimals = after.iter().filter(|mark| is_digit(mark)).count();

    // A comma between digits groups them, and one after the last divides by a thousand.
    let start = before.iter().position(is_digit).unwrap_or(before.len());
    let end = before.iter().rposition(is_digit).unwrap_or(before.len());
    let count = |marks: &[Mark], mark| marks.iter().filter(|own| **own == mark).count() as i64;
    let is_grouped = before[start..end].contains(&Mark::Comma);
    digits.shift(2 * count(marks, Mark::Percent) - 3 * count(&before[end..], Mark::Comma));

    let mut exponent = 0;
    if marks.iter().any(|mark| matches!(mark, Mark::Exponent(..))) {
        digits.round((places + decimals) as i64);
        exponent = digits.take_exponent(places as i64);
    }
    digits.round_fraction(decimals);

    let mut whole: Vec<char> = digits
        .whole(required(before.iter()))
        .chars()
        .rev()
        .collect();
    let fraction = digits.fraction(required(after.iter().rev()));
    let mut fraction = fraction.chars();
    let mut has_point = false;
    let mut text = String::new();

    for mark in marks {
        match *mark {
            Mark::Zero | Mark::Hash if has_point => text.extend(fraction.next()),
            Mark::Zero | Mark::Hash => {
                places -= 1;
                write_whole(&mut text, &mut whole, places, is_grouped);
            }
            Mark::Point if !has_point => {
                has_point = true;
                write_whole(&mut text, &mut whole, 0, is_grouped);
                text.extend((!fraction.as_str().is_empty()).then_some('.'));
            }
            Mark::Point | Mark::Comma => {}
            Mark::Percent => text.push('%'),
            Mark::Exponent(letter, has_plus, least) => {
                text.push(letter);
                text += &exponent_text(exponent, if has_plus { "+" } else { "" }, least.into());
            }
            Mark::Literal(literal) => text.push(literal),
        }
    }
    (text, digits)
}

/// Writes the digits, which are stored backwards, until only `left` of them remain.
fn write_whole(text: &mut String, whole: &mut Vec<char>, left: usize, is_grouped: bool) {
    while whole.len() > left {
        text.extend(whole.pop());
        if is_grouped && !whole.is_empty() && whole.len().is_multiple_of(3) {
            text.push(',');
        }
    }
}
