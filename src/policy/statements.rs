//! `ip-filter`, `check-header`, `set-header` and `set-query-parameter`.

use std::net::IpAddr;
use std::ops::RangeInclusive;

use http::{HeaderName, StatusCode};
use ipnet::IpNet;

use super::element::Element;
use super::expression::Expression;
use crate::domain::secret::Digest;
use crate::domain::{Result, fold, vocabulary};

vocabulary! {
    enum FilterAction {
        Allow = "allow",
        Forbid = "forbid",
    }
}

pub struct IpFilter {
    action: FilterAction,
    ranges: Vec<RangeInclusive<IpAddr>>,
}

impl IpFilter {
    /// A caller whose address is unknown passes no filter.
    pub fn admits(&self, address: Option<IpAddr>) -> bool {
        let is_listed = |address| self.ranges.iter().any(|range| range.contains(&address));
        address.is_some_and(|address| is_listed(address) == (self.action == FilterAction::Allow))
    }
}

pub(super) fn ip_filter(element: Element<'_>) -> Result<IpFilter> {
    element.allow(&["action"], &["address", "address-range"])?;
    let action = element.required("action", |element, name| {
        element.parsed(name, "allow or forbid")
    })?;
    let ranges = element
        .children()
        .map(address_range)
        .collect::<Result<Vec<_>>>()?;
    if ranges.is_empty() {
        return Err(element.error("needs at least one <address> or <address-range>"));
    }
    Ok(IpFilter { action, ranges })
}

fn address_range(element: Element<'_>) -> Result<RangeInclusive<IpAddr>> {
    let (first, last) = if element.name() == "address" {
        let text = element.text()?;
        let network = text
            .parse::<IpNet>()
            .or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
        let network =
            network.map_err(|_| element.error("must hold an IP address or a CIDR range"))?;
        (network.network(), network.broadcast())
    } else {
        element.allow(&["from", "to"], &[])?;
        let bound = |name| {
            element.required(name, |element, name| {
                element.parsed::<IpAddr>(name, "an IP address")
            })
        };
        (bound("from")?, bound("to")?)
    };
    let (first, last) = (first.to_canonical(), last.to_canonical());
    if first > last || first.is_ipv4() != last.is_ipv4() {
        return Err(element.error("must run from a lower to a higher address of one family"));
    }
    Ok(first..=last)
}

pub struct CheckHeader {
    pub name: HeaderName,
    pub status: StatusCode,
    pub message: String,
    ignore_case: bool,
    /// Digests, so that timing tells nothing of a shared secret. Empty admits any value.
    allowed: Vec<Digest>,
}

impl CheckHeader {
    pub fn admits(&self, value: Option<&[u8]>) -> bool {
        value.is_some_and(|value| {
            self.allowed.is_empty() || self.allowed.contains(&self.digest(value))
        })
    }

    fn digest(&self, value: &[u8]) -> Digest {
        match std::str::from_utf8(value) {
            Ok(text) if self.ignore_case => Digest::of(fold(text).as_bytes()),
            _ => Digest::of(value),
        }
    }
}

pub(super) fn check_header(element: Element<'_>) -> Result<CheckHeader> {
    element.allow(
        &[
            "name",
            "failed-check-httpcode",
            "failed-check-error-message",
            "ignore-case",
        ],
        &["value"],
    )?;
    // A success here would tell a proxy that asks /verify to let the request through.
    let code = element.required("failed-check-httpcode", |element, name| {
        element.number(name, 400..=599)
    })?;
    let mut check = CheckHeader {
        name: element.required("name", Element::header_name)?,
        status: StatusCode::from_u16(code as u16).unwrap_or(StatusCode::FORBIDDEN),
        message: element.required("failed-check-error-message", Element::attribute)?,
        ignore_case: element.flag("ignore-case")?.unwrap_or(false),
        allowed: Vec::new(),
    };
    check.allowed = element
        .children()
        .map(|value| Ok(check.digest(value.text()?.as_bytes())))
        .collect::<Result<_>>()?;
    Ok(check)
}

vocabulary! {
    /// What to do when the header or parameter is already there.
    pub enum ExistsAction {
        Override = "override",
        Skip = "skip",
        Append = "append",
        Delete = "delete",
    }
}

pub struct Assignment<Name> {
    pub name: Name,
    pub action: ExistsAction,
    pub values: Vec<Expression>,
}

pub type SetHeader = Assignment<HeaderName>;
pub type SetQuery = Assignment<String>;

pub(super) fn set_header(element: Element<'_>) -> Result<SetHeader> {
    let name = element.required("name", Element::header_name)?;
    let set = assignment(element, name)?;
    let breaks_line = |value: &Expression| matches!(value, Expression::Literal(text) if text.contains(|c: char| c.is_control() && c != '\t'));
    if set.values.iter().any(breaks_line) {
        return Err(
            element.error("cannot put a line break or another control character in a header")
        );
    }
    Ok(set)
}

pub(super) fn set_query(element: Element<'_>) -> Result<SetQuery> {
    let name = element.required("name", |element, name| {
        Ok(element.attribute(name)?.filter(|text| !text.is_empty()))
    })?;
    assignment(element, name)
}

fn assignment<Name>(element: Element<'_>, name: Name) -> Result<Assignment<Name>> {
    element.allow(&["name", "exists-action"], &["value"])?;
    let action = element
        .parsed("exists-action", "override, skip, append or delete")?
        .unwrap_or(ExistsAction::Override);
    let mut values = element
        .children()
        .map(Element::text_expression)
        .collect::<Result<Vec<_>>>()?;
    if values.is_empty() {
        values.push(Expression::Literal(String::new()));
    }
    Ok(Assignment {
        name,
        action,
        values,
    })
}
