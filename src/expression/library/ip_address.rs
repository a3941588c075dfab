//! `IPAddress`.

use std::net::{IpAddr, Ipv4Addr};

use crate::expression::budget::Budget;
use crate::expression::class::{Call, Class, ok};
use crate::expression::error::{Fault, Result};
use crate::expression::text::Text;
use crate::expression::types::Type;
use crate::expression::value::{Enumeration, Key, Object, Value};

pub static CLASSES: &[&Class] = &[&IP_ADDRESS, &Class::enumeration(&FAMILY)];

static FAMILY: Enumeration = Enumeration {
    name: "AddressFamily",
    variants: &[("InterNetwork", 2), ("InterNetworkV6", 23)],
};

static IP_ADDRESS: Class = Class::new(
    &["IPAddress"],
    &[
        ("new(byte[] address)", from_bytes),
        ("static IPAddress Loopback", |_| {
            ok(Address(Ipv4Addr::LOCALHOST.into()))
        }),
        ("static IPAddress Parse(string ipString)", parse),
        (
            "static bool TryParse(string ipString, out IPAddress address)",
            |call| {
                let outcome = parse(call);
                call.attempt(outcome, call.owner)
            },
        ),
        ("static bool IsLoopback(IPAddress address)", |call| {
            ok(this(call)?.is_loopback())
        }),
        ("static short HostToNetworkOrder(short host)", swap_bytes),
        ("static int HostToNetworkOrder(int host)", swap_bytes),
        ("static long HostToNetworkOrder(long host)", swap_bytes),
        ("static short NetworkToHostOrder(short network)", swap_bytes),
        ("static int NetworkToHostOrder(int network)", swap_bytes),
        ("static long NetworkToHostOrder(long network)", swap_bytes),
        ("AddressFamily AddressFamily", |call| {
            Ok(Value::Enum(
                &FAMILY,
                if this(call)?.is_ipv4() { 2 } else { 23 },
            ))
        }),
        ("bool IsIPv4MappedToIPv6", |call| {
            ok(this(call)?.to_canonical() != this(call)?)
        }),
        ("IPAddress MapToIPv4()", |call| {
            ok(Address(match this(call)? {
                IpAddr::V6(address) => Ipv4Addr::from_bits(address.to_bits() as u32).into(),
                address => address,
            }))
        }),
        ("byte[] GetAddressBytes()", |call| {
            ok(match this(call)? {
                IpAddr::V4(address) => address.octets().to_vec(),
                IpAddr::V6(address) => address.octets().to_vec(),
            })
        }),
    ],
);

struct Address(IpAddr);

impl Object for Address {
    fn type_of(&self) -> Type {
        Type::named("IPAddress")
    }

    fn format(&self, _: &str, _: &Budget) -> Result<Text> {
        Ok(self.0.to_string().into())
    }

    fn key(&self) -> Option<Key> {
        Some(Key::Text("IPAddress", self.0.to_string().into()))
    }
}

fn this(call: &Call<'_>) -> Result<IpAddr> {
    Ok(call.object::<Address>(0)?.0)
}

fn parse(call: &mut Call<'_>) -> Result<Value> {
    let address = call.string(0)?.parse();
    ok(Address(address.map_err(|_| {
        Fault::format("An invalid IP address was specified.")
    })?))
}

fn from_bytes(call: &mut Call<'_>) -> Result<Value> {
    let bytes = call.bytes(0)?;
    let address = <[u8; 4]>::try_from(&*bytes)
        .map(IpAddr::from)
        .or_else(|_| <[u8; 16]>::try_from(&*bytes).map(IpAddr::from));
    ok(Address(address.map_err(|_| {
        Fault::argument("An invalid IP address was specified.")
    })?))
}

fn swap_bytes(call: &mut Call<'_>) -> Result<Value> {
    let (whole, numeric) = (call.number(0).whole(), call.number(0).numeric());
    ok(numeric.wrap(whole.swap_bytes() >> (i128::BITS - numeric.bits())))
}
