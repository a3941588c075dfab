//! The paths of pages, for links on other pages and in mail.

use crate::domain::Secret;
use crate::domain::mail::{Mail, MailKind};
use crate::domain::path::escape_segments;

pub const ROOT: &str = "/portal";

tokio::task_local! {
    /// The path under which a proxy serves the request that is being answered.
    pub static PREFIX: String;
}

/// Where the browser sees the portal.
pub fn root() -> String {
    PREFIX.try_with(String::clone).unwrap_or_default() + ROOT
}

/// The page of the entity at this classic path.
pub fn href(path: &str) -> String {
    root() + &escape_segments(path)
}

pub fn sign_in_path(link: &Secret) -> String {
    format!("{ROOT}/sign-in/link?token={}", link.expose())
}

pub fn sign_up_path(link: &Secret) -> String {
    format!("{ROOT}/sign-up/finish?token={}", link.expose())
}

pub fn path_for(mail: &Mail) -> String {
    match mail.kind {
        MailKind::Confirmation | MailKind::Invitation => sign_up_path(&mail.target),
        MailKind::Reset => sign_in_path(&mail.target) + "&next=/account",
        MailKind::Request => format!("{ROOT}/requests"),
        MailKind::Approved
        | MailKind::Rejected
        | MailKind::Expiring
        | MailKind::KeyReplaced
        | MailKind::Quota => format!("{ROOT}{}", escape_segments(mail.target.expose())),
    }
}

/// The page to go on to after signing in. Anything but a path under the portal gives its first page.
pub fn checked_next(given: &str) -> &str {
    let path = given
        .split('?')
        .next()
        .unwrap_or_default()
        .to_ascii_lowercase();
    let leaves = path
        .replace("%2e", ".")
        .split(['/', '\\'])
        .any(|segment| segment == "..");

    let is_path = given.starts_with('/')
        && given.len() <= 1000
        && given.bytes().all(|byte| byte.is_ascii_graphic());
    if is_path && !leaves { given } else { "/" }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_next_page_is_always_under_the_portal() {
        for given in [
            "",
            "https://example.com",
            "/../x",
            "/%2E%2e/x",
            "/a\\..\\..",
            "/a\r\nb: c",
            ".example.com",
        ] {
            assert_eq!(checked_next(given), "/", "{given}");
        }
        assert_eq!(checked_next("/catalog/gold?x=1"), "/catalog/gold?x=1");
    }
}
