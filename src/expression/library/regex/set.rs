//! Sets of characters, as `[a-z]`, `\w` and `\p{Lu}` stand for.

use std::sync::OnceLock;

use crate::expression::text::{char_of, lower, upper};

const CATEGORIES: [&str; 36] = [
    "L", "Lu", "Ll", "Lt", "Lm", "Lo", "M", "Mn", "Mc", "Me", "N", "Nd", "Nl", "No", "P", "Pc",
    "Pd", "Ps", "Pe", "Pi", "Pf", "Po", "S", "Sm", "Sc", "Sk", "So", "Z", "Zs", "Zl", "Zp", "C",
    "Cc", "Cf", "Co", "Cn",
];

/// One of Unicode's general categories.
#[derive(Clone, Copy)]
pub struct Category(&'static [bool]);

impl Category {
    pub fn named(name: &str) -> Option<Self> {
        static TABLES: [OnceLock<Vec<bool>>; CATEGORIES.len()] =
            [const { OnceLock::new() }; CATEGORIES.len()];

        let position = CATEGORIES.iter().position(|known| *known == name)?;
        Some(Self(
            TABLES[position].get_or_init(|| table_of(&format!(r"\p{{{name}}}"))),
        ))
    }
}

/// Says for each code unit whether it is in the class. Only a regex crate has Unicode's data.
fn table_of(class: &str) -> Vec<bool> {
    let Ok(regex) = regex::Regex::new(class) else {
        return Vec::new();
    };

    let is_match = |letter: char| regex.is_match(letter.encode_utf8(&mut [0; 4]));
    (0..=0xFFFF)
        .map(|unit| char::from_u32(unit).is_some_and(is_match))
        .collect()
}

fn is_in(table: &[bool], unit: u16) -> bool {
    table.get(usize::from(unit)) == Some(&true)
}

pub fn is_word(unit: u16) -> bool {
    static TABLE: OnceLock<Vec<bool>> = OnceLock::new();

    match u8::try_from(unit) {
        Ok(byte @ ..0x80) => byte.is_ascii_alphanumeric() || byte == b'_',
        _ => is_in(
            TABLE.get_or_init(|| table_of(r"[\p{L}\p{Mn}\p{Nd}\p{Pc}]")),
            unit,
        ),
    }
}

#[derive(Clone, Copy)]
pub enum Part {
    Range(u16, u16),
    Digit,
    Word,
    Space,
    Category(Category),
}

impl Part {
    fn holds(self, unit: u16) -> bool {
        match self {
            Self::Range(first, last) => (first..=last).contains(&unit),
            Self::Digit if unit < 0x80 => char_of(unit).is_ascii_digit(),
            Self::Digit => Category::named("Nd").is_some_and(|digits| is_in(digits.0, unit)),
            Self::Word => is_word(unit),
            Self::Space => char_of(unit).is_whitespace(),
            Self::Category(category) => is_in(category.0, unit),
        }
    }
}

#[derive(Default)]
pub struct Set {
    /// Each comes with whether it is negated.
    pub parts: Vec<(Part, bool)>,
    pub is_negated: bool,
    pub ignores_case: bool,
    pub subtracted: Option<Box<Self>>,
}

impl Set {
    pub fn of(part: Part, is_negated: bool, ignores_case: bool) -> Self {
        Self {
            parts: vec![(part, false)],
            is_negated,
            ignores_case,
            subtracted: None,
        }
    }

    pub fn holds(&self, unit: u16) -> bool {
        let is_listed = |unit| {
            self.parts
                .iter()
                .any(|(part, is_negated)| part.holds(unit) != *is_negated)
        };
        let is_listed = is_listed(unit) || (self.ignores_case && is_listed(other_case(unit)));

        is_listed != self.is_negated && !self.subtracted.as_ref().is_some_and(|set| set.holds(unit))
    }

    /// How many tries of the matcher one test is worth.
    pub fn cost(&self) -> usize {
        let own = (1 + self.parts.len() / 8) * if self.ignores_case { 2 } else { 1 };
        own + self.subtracted.as_ref().map_or(0, |set| set.cost())
    }
}

pub fn other_case(unit: u16) -> u16 {
    match u8::try_from(unit) {
        Ok(byte) if byte.is_ascii_alphabetic() => unit ^ 0x20,
        Ok(..0x80) => unit,
        _ if lower(unit) == unit => upper(unit),
        _ => lower(unit),
    }
}
