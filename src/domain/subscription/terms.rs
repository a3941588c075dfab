//! What is agreed for one subscription alone. Most have none of it.

use std::net::IpAddr;

use ipnet::{IpNet, Ipv4Net};

use super::limits::OwnLimits;
use crate::domain::Timestamp;
use crate::domain::metadata::Metadata;

const MAX_RANGES: usize = 100;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Terms {
    /// With none, its keys work from anywhere.
    pub allowed_addresses: Vec<IpNet>,
    pub limits: OwnLimits,
    /// Its quotas count only the calls since then.
    pub quota_reset: Option<Timestamp>,
    /// When its quota last became prepaid. Those calls are counted from then.
    pub prepaid_since: Option<Timestamp>,
    pub metadata: Metadata,
}

impl Terms {
    /// A client whose address is unknown is in no range.
    pub fn allows(&self, address: Option<IpAddr>) -> bool {
        let is_listed = |address| {
            self.allowed_addresses
                .iter()
                .any(|range| range.contains(&address))
        };

        self.allowed_addresses.is_empty() || address.is_some_and(is_listed)
    }
}

pub(super) fn address_ranges(texts: Vec<String>) -> Result<Vec<IpNet>, String> {
    if texts.len() > MAX_RANGES {
        return Err(format!("must have at most {MAX_RANGES} ranges"));
    }

    let mut ranges = Vec::new();
    for (index, text) in texts.iter().enumerate() {
        let Some(range) = address_range(text.trim()) else {
            return Err(format!(
                "must hold IP addresses or CIDR ranges such as 203.0.113.0/24, and item {} is neither",
                index + 1
            ));
        };
        ranges.push(range);
    }
    Ok(ranges)
}

fn address_range(text: &str) -> Option<IpNet> {
    let single = || text.parse::<IpAddr>().ok().map(IpNet::from);
    let range = text.parse().ok().or_else(single)?.trunc();

    // A client's IPv4 address is never seen in its IPv6 form.
    if let IpNet::V6(range) = range
        && let Some(address) = range.addr().to_ipv4_mapped()
    {
        let length = range.prefix_len().checked_sub(96)?;
        return Ipv4Net::new(address, length).ok().map(IpNet::V4);
    }
    Some(range)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_range_is_kept_in_the_form_that_clients_are_compared_with() {
        for (given, kept) in [
            ("203.0.113.7", "203.0.113.7/32"),
            ("203.0.113.7/24", "203.0.113.0/24"),
            ("::ffff:203.0.113.0/120", "203.0.113.0/24"),
            ("2001:db8::1/32", "2001:db8::/32"),
        ] {
            assert_eq!(address_range(given).unwrap().to_string(), kept);
        }
    }

    #[test]
    fn an_unknown_address_is_not_in_the_widest_range() {
        let terms = Terms {
            allowed_addresses: address_ranges(vec!["0.0.0.0/0".into()]).unwrap(),
            ..Terms::default()
        };

        assert!(!terms.allows(None));
    }
}
