//! `Uri`.

use std::fmt::Display;

use percent_encoding::{
    AsciiSet, CONTROLS, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode,
};
use url::Url;

use super::web_utility::MOST_GROWTH;
use crate::expression::budget::Budget;
use crate::expression::class::{Call, Class, ok};
use crate::expression::error::{Fault, Result};
use crate::expression::text::Text;
use crate::expression::types::Type;
use crate::expression::value::{Enumeration, Key, Object, Value};

pub static CLASSES: &[&Class] = &[
    &URI,
    &Class::enumeration(&KIND),
    &Class::enumeration(&PARTIAL),
];

const ABSOLUTE: i32 = 1;
const RELATIVE: i32 = 2;

static KIND: Enumeration = Enumeration {
    name: "UriKind",
    variants: &[
        ("RelativeOrAbsolute", 0),
        ("Absolute", ABSOLUTE),
        ("Relative", RELATIVE),
    ],
};

static PARTIAL: Enumeration = Enumeration {
    name: "UriPartial",
    variants: &[("Scheme", 0), ("Authority", 1), ("Path", 2), ("Query", 3)],
};

const DATA: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'_')
    .remove(b'.')
    .remove(b'~');
const NEVER_IN_URI: &AsciiSet = &CONTROLS
    .add(b' ')
    .add(b'"')
    .add(b'%')
    .add(b'<')
    .add(b'>')
    .add(b'\\')
    .add(b'^')
    .add(b'`')
    .add(b'{')
    .add(b'|')
    .add(b'}');

/// .NET refuses a longer one.
const MAX_LENGTH: usize = 65_519;

static URI: Class = Class::new(
    &["Uri"],
    &[
        ("new(string uriString, UriKind uriKind = 1)", parse),
        ("new(Uri baseUri, string relativeUri)", resolve),
        ("new(Uri baseUri, Uri relativeUri)", resolve),
        (
            "static bool TryCreate(string uriString, UriKind uriKind, out Uri result)",
            |call| {
                let outcome = parse(call);
                call.attempt(outcome, call.owner)
            },
        ),
        (
            "static bool IsWellFormedUriString(string uriString, UriKind uriKind)",
            |call| {
                let is_stray =
                    |next: char| next.is_ascii_control() || " \"<>\\^`{|}".contains(next);
                ok(!call.string_or_empty(0)?.contains(is_stray) && parse(call).is_ok())
            },
        ),
        (
            "static string EscapeDataString(string stringToEscape)",
            |call| escape(call, DATA),
        ),
        (
            "static string EscapeUriString(string stringToEscape)",
            |call| escape(call, NEVER_IN_URI),
        ),
        (
            "static string UnescapeDataString(string stringToUnescape)",
            |call| ok(&*percent_decode_str(&call.string(0)?).decode_utf8_lossy()),
        ),
        ("static string UriSchemeHttp", |_| ok("http")),
        ("static string UriSchemeHttps", |_| ok("https")),
        ("static bool op_Equality(Uri uri1, Uri uri2)", |call| {
            ok(call.value(0).equals(&call.value(1), call.budget)?)
        }),
        ("string OriginalString", |call| {
            ok(call.object::<Uri>(0)?.original.as_str())
        }),
        ("bool IsAbsoluteUri", |call| {
            ok(call.object::<Uri>(0)?.absolute.is_some())
        }),
        ("string AbsoluteUri", |call| ok(url(call)?.as_str())),
        ("string Scheme", |call| ok(url(call)?.scheme())),
        ("string UserInfo", |call| ok(user_info(&url(call)?))),
        ("string Host", |call| {
            ok(url(call)?.host_str().unwrap_or_default())
        }),
        ("string DnsSafeHost", |call| {
            ok(url(call)?
                .host_str()
                .unwrap_or_default()
                .trim_matches(['[', ']']))
        }),
        ("string Authority", |call| ok(authority(&url(call)?))),
        ("int Port", |call| {
            ok(url(call)?.port_or_known_default().map_or(-1, i32::from))
        }),
        ("bool IsDefaultPort", |call| ok(url(call)?.port().is_none())),
        ("string AbsolutePath", |call| ok(url(call)?.path())),
        ("string LocalPath", |call| {
            ok(&*percent_decode_str(url(call)?.path()).decode_utf8_lossy())
        }),
        ("string PathAndQuery", |call| {
            ok(path_and_query(&url(call)?))
        }),
        ("string Query", |call| ok(marked('?', url(call)?.query()))),
        ("string Fragment", |call| {
            ok(marked('#', url(call)?.fragment()))
        }),
        ("string[] Segments", |call| {
            call.heap.strings(url(call)?.path().split_inclusive('/'))
        }),
        ("string GetLeftPart(UriPartial part)", left_part),
    ],
);

pub struct Uri {
    original: String,
    absolute: Option<Url>,
}

impl Uri {
    /// What `new Uri(text)` gives.
    pub fn absolute(text: &str) -> Result<Self> {
        Self::of_kind(text, ABSOLUTE)
    }

    fn of_kind(text: &str, kind: i32) -> Result<Self> {
        if text.len() > MAX_LENGTH {
            return Err(invalid());
        }

        let absolute = match Url::parse(text) {
            Ok(url) if kind != RELATIVE => Some(url),
            Err(url::ParseError::RelativeUrlWithoutBase) if kind != ABSOLUTE => None,
            _ => return Err(invalid()),
        };
        Ok(Self {
            original: text.into(),
            absolute,
        })
    }
}

impl Object for Uri {
    fn type_of(&self) -> Type {
        Type::named("Uri")
    }

    /// It is unescaped, except where that would change its meaning.
    fn format(&self, _: &str, budget: &Budget) -> Result<Text> {
        budget.scan(self.size())?;
        let Some(url) = &self.absolute else {
            return Ok(self.original.as_str().into());
        };

        let mut text = url.as_str().replace("%25", "%2525");
        for reserved in b"#&+/:=?@".map(|byte| format!("{byte:X}")) {
            text = text.replace(&format!("%{reserved}"), &format!("%25{reserved}"));
        }
        Ok(Text::from(&*percent_decode_str(&text).decode_utf8_lossy()))
    }

    fn key(&self) -> Option<Key> {
        let compared = self.absolute.as_ref().map_or(&*self.original, Url::as_str);
        let compared = compared.split('#').next().unwrap_or_default();
        Some(Key::Text("Uri", compared.into()))
    }

    fn size(&self) -> usize {
        4 * self.original.len()
    }
}

fn invalid() -> Fault {
    Fault::thrown(
        "UriFormatException",
        "Invalid URI: The format of the URI could not be determined.",
    )
}

fn parse(call: &mut Call<'_>) -> Result<Value> {
    ok(Uri::of_kind(&call.string(0)?, call.int(1) as i32)?)
}

fn resolve(call: &mut Call<'_>) -> Result<Value> {
    let joined = url(call)?.join(&call.string_or_empty(1)?);
    ok(Uri::absolute(joined.map_err(|_| invalid())?.as_str())?)
}

fn url(call: &Call<'_>) -> Result<Url> {
    let uri = call.object::<Uri>(0)?;
    call.budget.scan(uri.size())?;

    let unsupported =
        || Fault::invalid_operation("This operation is not supported for a relative URI.");
    uri.absolute.clone().ok_or_else(unsupported)
}

/// Parts are put together like this because slicing a `Url` by position can panic.
fn marked(mark: char, part: Option<impl Display>) -> String {
    part.map(|part| format!("{mark}{part}")).unwrap_or_default()
}

fn user_info(url: &Url) -> String {
    url.username().to_owned() + &marked(':', url.password())
}

fn authority(url: &Url) -> String {
    url.host_str().unwrap_or_default().to_owned() + &marked(':', url.port())
}

fn path_and_query(url: &Url) -> String {
    url.path().to_owned() + &marked('?', url.query())
}

fn left_part(call: &mut Call<'_>) -> Result<Value> {
    let url = url(call)?;
    let slashes = if url.has_authority() { "//" } else { "" };
    let user = user_info(&url);
    let at = if user.is_empty() { "" } else { "@" };

    // They are in the order of `UriPartial`.
    let parts = [
        format!("{}:{slashes}", url.scheme()),
        format!("{user}{at}{}", authority(&url)),
        url.path().to_owned(),
        marked('?', url.query()),
    ];
    ok(parts[..=call.up_to(1, parts.len() - 1)?].concat())
}

fn escape(call: &Call<'_>, unwanted: &'static AsciiSet) -> Result<Value> {
    call.budget.allocate(MOST_GROWTH * call.peek(0)?.len())?;
    ok(utf8_percent_encode(&call.string(0)?, unwanted).to_string())
}
