//! Which addresses may be reached on the word of a subscriber or a caller, who must not get inside our network.

use std::net::IpAddr;
use std::sync::{Arc, LazyLock};

use ipnet::IpNet;

/// These come from IANA's special-purpose registries, with multicast and the ranges that embed an
/// IPv4 address.
const SPECIAL: &str = "0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 169.254.0.0/16 172.16.0.0/12 192.0.0.0/24 192.0.2.0/24 \
    192.88.99.0/24 192.168.0.0/16 198.18.0.0/15 198.51.100.0/24 203.0.113.0/24 224.0.0.0/3 \
    2001::/23 2001:db8::/32 2002::/16 3fff::/20";

#[derive(Clone)]
pub struct AddressGuard(pub Arc<[IpNet]>);

impl AddressGuard {
    pub fn permits(&self, address: IpAddr) -> bool {
        static RANGES: LazyLock<Vec<IpNet>> = LazyLock::new(|| {
            SPECIAL
                .split_whitespace()
                .filter_map(|range| range.parse().ok())
                .collect()
        });

        let address = address.to_canonical();
        let is_in = |ranges: &[IpNet]| ranges.iter().any(|range| range.contains(&address));

        // All of IPv6 outside 2000::/3 is local, multicast, translated or unassigned.
        let is_global = match address {
            IpAddr::V4(_) => true,
            IpAddr::V6(address) => address.segments()[0] >> 13 == 1,
        };
        (is_global && !is_in(&RANGES)) || is_in(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn special_addresses_need_to_be_named() {
        let guard = AddressGuard(["10.1.0.0/16".parse().unwrap()].into());
        let special = "0.0.0.0 10.2.0.1 100.64.0.1 127.0.0.1 169.254.169.254 172.31.0.1 192.0.0.1 192.0.2.1 192.88.99.1 192.168.0.1 198.19.0.1 \
            198.51.100.1 203.0.113.1 224.0.0.1 255.255.255.255 :: ::1 ::127.0.0.1 ::ffff:127.0.0.1 64:ff9b::a00:1 100::1 2001::1 2001:db8::1 \
            2002:7f00:1:: 3fff::1 5f00::1 fd00::1 fe80::1 ff02::1";
        for address in special.split_whitespace() {
            assert!(!guard.permits(address.parse().unwrap()), "{address}");
        }
        for address in ["10.1.2.3", "::ffff:10.1.2.3", "172.32.0.1", "2600::1"] {
            assert!(guard.permits(address.parse().unwrap()), "{address}");
        }
    }
}
