//! What the routes under `/events` share: their tag, and paging by offset.

use crate::domain::{Error, Result};
use crate::management::description::Description;
use crate::management::request::Request;

const MAX_LIMIT: i64 = 1000;

pub fn describe(summary: &str) -> Description {
    Description::new("Events", summary)
}

/// `offset` and `limit`.
pub fn paging(request: &Request, default_limit: i64) -> Result<(i64, i64)> {
    let number = |name: &str, least: i64, default: i64| {
        let parsed = request
            .query_value(name)
            .map_or(Some(default), |text| text.parse().ok())
            .filter(|number| *number >= least);
        parsed
            .ok_or_else(|| Error::invalid(name, format!("must be a whole number, {least} or more")))
    };
    Ok((
        number("offset", 0, 0)?,
        number("limit", 1, default_limit)?.min(MAX_LIMIT),
    ))
}

pub fn paged(description: Description) -> Description {
    description
        .number("offset", 0, "How many items to pass over.")
        .number("limit", 1, "The page size, 1,000 at most.")
}
