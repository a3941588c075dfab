//! `X509Certificate2`.

use openssl::asn1::{Asn1Time, Asn1TimeRef};
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::pkey::{Id, PKey, Private};
use openssl::x509::{X509, X509NameEntryRef, X509NameRef};

use super::error::failed;
use super::hash::pay_for_pass;
use super::rsa::Rsa;
use crate::expression::class::{Call, Class, ok};
use crate::expression::error::Result;
use crate::expression::library::date::{DateTime, Zone};
use crate::expression::text::Text;
use crate::expression::types::Type;
use crate::expression::value::{Key, Object, Value};

/// Reading a certificate sets up its key, which is slow.
const STEPS_PER_PARSE: usize = 4000;

#[derive(Clone)]
pub struct X509Certificate {
    pub certificate: X509,
    pub key: Option<PKey<Private>>,
}

impl X509Certificate {
    pub fn thumbprint(&self) -> String {
        hex(&self.hash())
    }

    pub fn subject(&self) -> String {
        spell(self.certificate.subject_name())
    }

    pub fn issuer(&self) -> String {
        spell(self.certificate.issuer_name())
    }

    fn hash(&self) -> Vec<u8> {
        let hash = self.certificate.digest(MessageDigest::sha1());
        hash.map(|hash| hash.to_vec()).unwrap_or_default()
    }
}

impl Object for X509Certificate {
    fn type_of(&self) -> Type {
        Type::named("X509Certificate2")
    }
}

struct DistinguishedName(Text);

impl Object for DistinguishedName {
    fn type_of(&self) -> Type {
        Type::named("X500DistinguishedName")
    }

    fn key(&self) -> Option<Key> {
        Some(Key::Text("X500DistinguishedName", self.0.clone()))
    }

    fn size(&self) -> usize {
        2 * self.0.len()
    }
}

pub static CERTIFICATE: Class = Class::new(
    &["X509Certificate2"],
    &[
        ("new(byte[] rawData)", parse),
        ("string Thumbprint", |call| ok(this(call)?.thumbprint())),
        ("string Subject", |call| ok(this(call)?.subject())),
        ("string Issuer", |call| ok(this(call)?.issuer())),
        ("X500DistinguishedName SubjectName", |call| {
            ok(DistinguishedName(this(call)?.subject().into()))
        }),
        ("X500DistinguishedName IssuerName", |call| {
            ok(DistinguishedName(this(call)?.issuer().into()))
        }),
        ("string SerialNumber", serial_number),
        ("string GetSerialNumberString()", serial_number),
        ("int Version", |call| {
            ok(this(call)?.certificate.version().saturating_add(1))
        }),
        ("DateTime NotBefore", |call| {
            local_time(this(call)?.certificate.not_before())
        }),
        ("DateTime NotAfter", |call| {
            local_time(this(call)?.certificate.not_after())
        }),
        ("byte[] RawData", raw_data),
        ("byte[] GetRawCertData()", raw_data),
        ("byte[] GetCertHash()", |call| ok(this(call)?.hash())),
        ("string GetCertHashString()", |call| {
            ok(this(call)?.thumbprint())
        }),
        ("bool HasPrivateKey", |call| ok(this(call)?.key.is_some())),
        ("RSA GetRSAPublicKey()", |call| rsa(&this(call)?, None)),
        ("RSA GetRSAPrivateKey()", |call| {
            let own = this(call)?;
            own.key
                .clone()
                .map_or(Ok(Value::Null), |key| rsa(&own, Some(key)))
        }),
        ("void Dispose()", |_| ok(())),
    ],
);

pub static NAME: Class = Class::new(
    &["X500DistinguishedName"],
    &[("string Name", |call| {
        ok(call.object::<DistinguishedName>(0)?.0.clone())
    })],
);

/// Code can make a certificate of any size, so each use pays for a pass over it.
fn this(call: &Call<'_>) -> Result<X509Certificate> {
    let own = call.object::<X509Certificate>(0)?;
    pay_for_pass(
        4 * own.certificate.to_der().map_err(failed)?.len(),
        call.budget,
    )?;
    Ok(X509Certificate::clone(&own))
}

fn parse(call: &mut Call<'_>) -> Result<Value> {
    let bytes = call.bytes(0)?;
    call.budget.step(STEPS_PER_PARSE + bytes.len())?;

    let certificate = X509::from_der(&bytes).map_err(failed)?;
    ok(X509Certificate {
        certificate,
        key: None,
    })
}

fn raw_data(call: &mut Call<'_>) -> Result<Value> {
    ok(this(call)?.certificate.to_der().map_err(failed)?)
}

/// The digits are those of the encoding, which starts with a zero byte where the first bit would be a sign.
fn serial_number(call: &mut Call<'_>) -> Result<Value> {
    let bytes = this(call)?
        .certificate
        .serial_number()
        .to_bn()
        .map_err(failed)?
        .to_vec();
    let sign = if matches!(bytes.first(), None | Some(0x80..)) {
        "00"
    } else {
        ""
    };
    ok(format!("{sign}{}", hex(&bytes)))
}

fn local_time(time: &Asn1TimeRef) -> Result<Value> {
    let since = Asn1Time::from_unix(0)
        .and_then(|epoch| epoch.diff(time))
        .map_err(failed)?;
    let seconds = i64::from(since.days) * 86_400 + i64::from(since.secs);

    let ticks = DateTime::from_unix_micros(seconds * 1_000_000).ticks;
    ok(DateTime {
        ticks,
        zone: Zone::Local,
    })
}

/// It is null if the key is of another kind.
fn rsa(own: &X509Certificate, private: Option<PKey<Private>>) -> Result<Value> {
    let public = own.certificate.public_key().map_err(failed)?;
    ok((public.id() == Id::RSA).then_some(Rsa { public, private }))
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect()
}

/// .NET gives the last part of a name first.
fn spell(name: &X509NameRef) -> String {
    let mut parts: Vec<String> = name.entries().map(spell_part).collect();
    parts.reverse();
    parts.join(", ")
}

fn spell_part(entry: &X509NameEntryRef) -> String {
    let label = match entry.object().nid() {
        Nid::STATEORPROVINCENAME => "S".into(),
        Nid::PKCS9_EMAILADDRESS => "E".into(),
        Nid::SERIALNUMBER => "SERIALNUMBER".into(),
        Nid::STREETADDRESS => "STREET".into(),
        Nid::POSTALCODE => "PostalCode".into(),
        Nid::TITLE => "T".into(),
        Nid::GIVENNAME => "G".into(),
        Nid::UNDEF => format!("OID.{}", entry.object()),
        nid => nid.short_name().unwrap_or_default().into(),
    };

    // The quotes keep a value from passing for several parts.
    let value = entry.data().to_string().unwrap_or_default();
    if value.is_empty()
        || value.trim() != value
        || value.contains([',', '+', '=', '"', '\n', '<', '>', '#', ';'])
    {
        return format!("{label}=\"{}\"", value.replace('"', "\"\""));
    }
    format!("{label}={value}")
}
