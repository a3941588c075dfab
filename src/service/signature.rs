//! Azure's SharedAccessSignature, in its long and its short form.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use chrono::NaiveDateTime;
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha512;

use crate::domain::{Secret, Timestamp};

const IDENTIFIER: &str = "integration";

/// Whether `token` was signed with `secret` and has not expired.
pub fn is_valid(token: &str, secret: &Secret, now: Timestamp) -> bool {
    let verified = parts(token).and_then(|(identifier, expiry, signature)| {
        let mut mac = Hmac::<Sha512>::new_from_slice(secret.expose().as_bytes()).ok()?;
        mac.update(format!("{identifier}\n{expiry}").as_bytes());
        mac.verify_slice(&STANDARD.decode(signature).ok()?).ok()?;
        Some(identifier == IDENTIFIER && expiry.parse::<Timestamp>().ok()? > now)
    });
    verified == Some(true)
}

/// The identifier, the expiry as it was signed, and the signature.
fn parts(token: &str) -> Option<(&str, String, &str)> {
    let pieces: [&str; 3] = token.split('&').collect::<Vec<_>>().try_into().ok()?;
    let named = |name| {
        pieces
            .iter()
            .find_map(|piece| piece.split_once('=').filter(|(key, _)| *key == name))
            .map(|(_, value)| value)
    };
    if let Some(identifier) = named("uid") {
        return Some((identifier, named("ex")?.to_owned(), named("sn")?));
    }

    let [identifier, minute, signature] = pieces;
    let minute = NaiveDateTime::parse_from_str(minute, "%Y%m%d%H%M")
        .ok()
        .filter(|_| minute.len() == 12)?;
    Some((
        identifier,
        minute.format("%Y-%m-%dT%H:%M:00.0000000Z").to_string(),
        signature,
    ))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const SIGNATURE: &str =
        "WVONos5znJ0teAtMSLcVjGb58B/p/7sQDY/RaUybPbDzcNHamsGLDHdY5dt775UKIpdXh6j0S8KUYIM5ahh9OQ==";

    fn forms() -> [String; 2] {
        [
            format!("uid=integration&ex=2030-01-02T03:04:00.0000000Z&sn={SIGNATURE}"),
            format!("integration&203001020304&{SIGNATURE}"),
        ]
    }

    fn passes(token: &str, secret: &str, now: &str) -> bool {
        is_valid(token, &Secret::new(secret), now.parse().unwrap())
    }

    #[test]
    fn either_form_passes_until_its_expiry() {
        for token in forms() {
            assert!(passes(&token, "example-key", "2030-01-02T03:03:59"));
            assert!(!passes(&token, "example-key", "2030-01-02T03:04:00"));
        }
    }

    #[test]
    fn neither_form_passes_under_another_secret() {
        for token in forms() {
            assert!(!passes(&token, "another-key", "2030-01-01"));
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn no_altered_token_passes(form in 0..2usize, at: prop::sample::Index, replacement in "[ -~é]{0,2}") {
            let genuine = &forms()[form];
            let at = at.index(genuine.len());
            let altered = format!("{}{replacement}{}", &genuine[..at], &genuine[at + 1..]);
            prop_assert_eq!(passes(&altered, "example-key", "2030-01-01"), altered == *genuine);
        }
    }
}
