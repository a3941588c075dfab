//! The `Date` filter, which takes .NET's format strings.

use chrono::{DateTime, Datelike, FixedOffset, NaiveDate, NaiveDateTime, Timelike, Utc};

type Moment = DateTime<FixedOffset>;

const MAX_FORMAT_BYTES: usize = 256;

/// Text that is not a date stays as it is.
pub fn format(text: &str, format: &str) -> String {
    let Some(moment) = parse(text.trim()).filter(|_| format.len() <= MAX_FORMAT_BYTES) else {
        return text.to_owned();
    };

    match format {
        "" | "G" => custom(moment, "M/d/yyyy h:mm:ss tt"),
        "d" => custom(moment, "M/d/yyyy"),
        "D" => custom(moment, "dddd, MMMM d, yyyy"),
        "o" | "O" => custom(moment, "yyyy-MM-ddTHH:mm:ss.fffffffK"),
        "r" | "R" => custom(moment.to_utc().into(), "ddd, dd MMM yyyy HH:mm:ss 'GMT'"),
        "s" => custom(moment, "yyyy-MM-ddTHH:mm:ss"),
        "u" => custom(moment.to_utc().into(), "yyyy-MM-dd HH:mm:ssZ"),
        _ => custom(moment, format),
    }
}

fn parse(text: &str) -> Option<Moment> {
    if text.eq_ignore_ascii_case("now") || text.eq_ignore_ascii_case("today") {
        return Some(Utc::now().into());
    }
    if let Ok(moment) =
        Moment::parse_from_rfc3339(text).or_else(|_| Moment::parse_from_rfc2822(text))
    {
        return Some(moment);
    }

    let times = [
        "%Y-%m-%dT%H:%M:%S%.f",
        "%Y-%m-%d %H:%M:%S%.f",
        "%m/%d/%Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
    ];
    let time = times
        .iter()
        .find_map(|form| NaiveDateTime::parse_from_str(text, form).ok());
    let day = ["%Y-%m-%d", "%m/%d/%Y"]
        .iter()
        .find_map(|form| NaiveDate::parse_from_str(text, form).ok());
    Some(time.or(day.map(NaiveDateTime::from))?.and_utc().into())
}

fn custom(moment: Moment, format: &str) -> String {
    let mut result = String::new();
    let mut letters = format.chars().peekable();

    while let Some(letter) = letters.next() {
        match letter {
            '\\' => result.extend(letters.next()),
            '\'' | '"' => result.extend(letters.by_ref().take_while(|next| *next != letter)),
            '%' => {}
            _ => {
                let mut width = 1;
                while letters.next_if_eq(&letter).is_some() {
                    width += 1;
                }
                result.push_str(&field(moment, letter, width));
            }
        }
    }
    result
}

fn field(moment: Moment, letter: char, width: usize) -> String {
    let named = |form| moment.format(form).to_string();
    let number = |number: u32| format!("{number:00$}", width.min(2));
    let fraction = || named("%9f").chars().take(width).collect::<String>();

    match (letter, width) {
        ('y', 1 | 2) => number(moment.year().unsigned_abs() % 100),
        ('y', _) => format!("{:0width$}", moment.year()),
        ('M', 1 | 2) => number(moment.month()),
        ('M', 3) => named("%b"),
        ('M', _) => named("%B"),
        ('d', 1 | 2) => number(moment.day()),
        ('d', 3) => named("%a"),
        ('d', _) => named("%A"),
        ('H', _) => number(moment.hour()),
        ('h', _) => number(moment.hour12().1),
        ('m', _) => number(moment.minute()),
        ('s', _) => number(moment.second()),
        ('f', _) => fraction(),
        ('F', _) => fraction().trim_end_matches('0').to_owned(),
        ('t', _) => named("%p").chars().take(width).collect(),
        ('K', _) if moment.offset().local_minus_utc() == 0 => "Z".into(),
        ('z', 1) => format!("{:+}", moment.offset().local_minus_utc() / 3600),
        ('z', 2) => named("%:::z"),
        ('K' | 'z', _) => named("%:z"),
        _ => letter.to_string().repeat(width),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn custom_formats_are_those_of_dotnet() {
        assert_eq!(
            format("2024-03-05T14:07:09.25Z", "yyyyMMddTHH:mm:ss.fffZ"),
            "20240305T14:07:09.250Z"
        );
        assert_eq!(
            format("2024-03-05", "ddd d MMMM 'yy' h tt"),
            "Tue 5 March yy 12 AM"
        );
    }

    #[test]
    fn other_text_stays() {
        assert_eq!(format("soon", "yyyy"), "soon");
    }

    proptest::proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn no_format_panics(text in crate::mutated("2024-03-05T14:07:09+01:00"), form in "[yMdHhfFtKz'%é]{0,20}") {
            format(&text, &form);
        }
    }
}
