//! URL paths as they are matched: no spelling of a path may slip past a rule written for it.

use std::borrow::Cow;

use percent_encoding::{
    AsciiSet, NON_ALPHANUMERIC, PercentEncode, percent_decode_str, percent_encode,
};

use super::fold;

pub struct Segment<'a> {
    pub raw: &'a str,
    /// Escapes decoded and letter case folded. An escaped slash or NUL stays escaped.
    pub normal: Cow<'a, str>,
    /// Where the segment ends in the path as it was sent.
    pub end: usize,
}

/// The segments of a path. Repeated slashes count as one.
pub fn segments(path: &str) -> impl Iterator<Item = Segment<'_>> {
    let mut next = 0;
    path.split('/').filter_map(move |raw| {
        let end = next + raw.len();
        next = end + 1;
        (!raw.is_empty()).then(|| Segment {
            raw,
            normal: normalise(raw),
            end,
        })
    })
}

pub fn normalise(segment: &str) -> Cow<'_, str> {
    if segment
        .bytes()
        .all(|byte| byte.is_ascii() && byte != b'%' && !byte.is_ascii_uppercase())
    {
        return Cow::Borrowed(segment);
    }

    let decoded = percent_decode_str(segment).decode_utf8_lossy();
    Cow::Owned(
        fold(&decoded)
            .replace('%', "%25")
            .replace('/', "%2f")
            .replace('\0', "%00"),
    )
}

/// Makes any text safe as one path segment or one query value.
pub fn escape(text: &(impl AsRef<[u8]> + ?Sized)) -> PercentEncode<'_> {
    const RESERVED: &AsciiSet = &NON_ALPHANUMERIC
        .remove(b'-')
        .remove(b'.')
        .remove(b'_')
        .remove(b'~');
    percent_encode(text.as_ref(), RESERVED)
}

/// Escapes each segment of a path made of ids, for use in a link.
pub fn escape_segments(path: &str) -> String {
    path.split('/')
        .map(|segment| escape(segment).to_string())
        .collect::<Vec<_>>()
        .join("/")
}

/// The other paths that a backend might take this one for. Some decode escaped slashes, some take a
/// backslash for a slash, and some drop what follows a semicolon in a segment.
pub fn other_readings(path: &str) -> Vec<String> {
    if !path.bytes().any(|byte| matches!(byte, b'%' | b';' | b'\\')) {
        return Vec::new();
    }

    const HABITS: [fn(&str) -> String; 5] = [
        without_parameters,
        |path| path.replace("%2f", "/").replace("%2F", "/"),
        |path| path.replace('\\', "/"),
        |path| path.replace("%5c", "/").replace("%5C", "/"),
        without_parameters,
    ];

    let mut readings = vec![path.to_owned()];
    for habit in HABITS {
        let changed: Vec<_> = readings
            .iter()
            .filter_map(|one| Some(habit(one)).filter(|other| other != one))
            .collect();
        readings.extend(changed);
    }

    readings.sort_unstable();
    readings.dedup();
    readings.retain(|reading| reading != path);
    readings
}

fn without_parameters(path: &str) -> String {
    path.split('/')
        .filter_map(|segment| segment.split(';').next())
        .collect::<Vec<_>>()
        .join("/")
}

/// Whether some backend could read a segment as `.` or `..`, in the ways that [`other_readings`] names.
pub fn has_dot_segment(path: &str) -> bool {
    if !path.bytes().any(|byte| byte == b'.' || byte == b'%') {
        return false;
    }
    let decoded: Cow<'_, [u8]> = percent_decode_str(path).into();
    decoded
        .split(|byte| matches!(byte, b'/' | b'\\'))
        .any(|segment| {
            let name = segment.split(|byte| matches!(byte, b';' | 0)).next();
            matches!(name, Some(b"." | b".."))
        })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_path_agree() {
        let normal = |path| {
            segments(path)
                .map(|segment| segment.normal)
                .collect::<Vec<_>>()
                .join("/")
        };
        assert_eq!(normal("//%41dmin///Caf%C3%89/"), "admin/café");
        assert_eq!(normal("/team%2Fapp"), "team%2fapp");
        assert_ne!(normal("/team%252Fapp"), normal("/team%2Fapp"));
    }

    #[test]
    fn dot_segments_are_found_in_any_spelling() {
        for path in [
            "/a/..",
            "/./a",
            "/a/%2e%2E/b",
            "/a/.%2e/b",
            "/a/..%2fb",
            "/a/x%5c..%5cb",
            "/a/..;x/b",
        ] {
            assert!(has_dot_segment(path), "{path}");
        }
        for path in ["/a/b.json", "/.well-known/x", "/a/.../b", "/a/..b"] {
            assert!(!has_dot_segment(path), "{path}");
        }
    }
}
