//! Readers for the values of settings.

use std::net::IpAddr;
use std::time::Duration;

use ipnet::IpNet;

use crate::domain::Secret;

pub fn secret(text: &str) -> Result<Secret, std::convert::Infallible> {
    Ok(Secret::new(text.trim()))
}

pub fn duration(text: &str) -> Result<Duration, &'static str> {
    let is_sane = |time: &Duration| !time.is_zero() && time.as_secs() <= 100 * 366 * 86_400;
    humantime::parse_duration(text.trim())
        .ok()
        .filter(is_sane)
        .ok_or("expected a time above zero with a unit, such as 500ms, 30s, 5m or 7days")
}

pub fn staleness(text: &str) -> Result<Duration, &'static str> {
    Some(duration(text)?)
        .filter(|time| time.as_secs() > 0)
        .ok_or("expected 1s or more, since the database is checked twice a second")
}

pub fn range(text: &str) -> Result<IpNet, &'static str> {
    let text = text.trim();
    text.parse()
        .or_else(|_| text.parse::<IpAddr>().map(IpNet::from))
        .map_err(|_| "expected an address or a range such as 10.0.0.0/8")
}
