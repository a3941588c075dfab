//! `If-Match` and `If-None-Match`.

use actix_web::http::header::{self, EntityTag, Header, HeaderName, IfMatch, IfNoneMatch};

use super::request::Request;
use crate::domain::entity::Precondition;
use crate::domain::{Error, Result};

impl Request {
    /// It is `None` if the header is absent or empty.
    pub fn if_match(&self) -> Option<Precondition> {
        let parsed = match IfMatch::parse(&self.http) {
            Ok(IfMatch::Items(tags)) => tags,
            Ok(IfMatch::Any) | Err(_) => Vec::new(),
        };
        self.precondition(header::IF_MATCH, &parsed)
    }

    pub fn required_if_match(&self) -> Result<Precondition> {
        let missing = || {
            Error::field(
                "If-Match",
                "The If-Match header is required. Send the entity's ETag, or * to match any.",
            )
        };
        self.if_match().ok_or_else(missing)
    }

    /// Whether the client says it has this version already.
    pub fn has_version(&self, version: i64) -> bool {
        let parsed = match IfNoneMatch::parse(&self.http) {
            Ok(IfNoneMatch::Items(tags)) => tags,
            Ok(IfNoneMatch::Any) | Err(_) => Vec::new(),
        };
        self.precondition(header::IF_NONE_MATCH, &parsed)
            .is_some_and(|known| known.holds_for(version))
    }

    /// actix-web passes over a tag whose quotes a shell has eaten, so those are added here.
    fn precondition(&self, name: HeaderName, parsed: &[EntityTag]) -> Option<Precondition> {
        let text = self
            .http
            .headers()
            .get_all(name)
            .map(|value| String::from_utf8_lossy(value.as_bytes()))
            .collect::<Vec<_>>()
            .join(",");
        let members: Vec<&str> = text
            .split(',')
            .map(str::trim)
            .filter(|member| !member.is_empty())
            .collect();

        let unquoted = members
            .iter()
            .filter(|member| !member.contains('"'))
            .map(|member| member.trim_start_matches("W/"));
        let tags: Vec<&str> = parsed.iter().map(EntityTag::tag).chain(unquoted).collect();
        if tags.contains(&"*") {
            return Some(Precondition::Any);
        }

        let tags = tags
            .into_iter()
            .filter_map(|tag| etag::EntityTag::checked_strong(tag).ok());
        (!members.is_empty()).then(|| Precondition::OneOf(tags.collect()))
    }
}
