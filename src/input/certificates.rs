//! Certificates and keys as tools save them: PEM, DER or PKCS#12, or any of those in base64.
//! Nothing is dropped silently: what cannot be read is refused with the cause.

use std::sync::LazyLock;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use openssl::asn1::{Asn1Time, Asn1TimeRef};
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::pkcs12::Pkcs12;
use openssl::pkey::{PKey, Private};
use openssl::provider::Provider;
use openssl::x509::X509;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, PrivatePkcs8KeyDer};

use super::text::text;
use crate::domain::secret::hex;
use crate::domain::{Secret, Timestamp};

/// It goes on from the name of the file or the field, as in "holds no certificate".
type Reason = String;

/// Certificates, with the private key of the first if that came too.
#[derive(Default)]
pub struct Bundle {
    pub chain: Vec<CertificateDer<'static>>,
    pub key: Option<PrivateKeyDer<'static>>,
}

#[derive(Default)]
struct Parts {
    certificates: Vec<X509>,
    keys: Vec<PKey<Private>>,
}

impl Bundle {
    /// It may take long, since a password is stretched as often as the file asks.
    pub fn read(bytes: &[u8], password: &str) -> Result<Self, Reason> {
        let Parts {
            mut certificates,
            keys,
        } = read_parts(bytes, password)?;
        let key = match keys.as_slice() {
            [] => None,
            [key] => Some(key),
            _ => return Err("holds more than one private key".into()),
        };

        if let Some(key) = key
            && !certificates.is_empty()
        {
            let is_its_own = |certificate: &X509| {
                certificate
                    .public_key()
                    .is_ok_and(|public| public.public_eq(key))
            };
            let own = certificates.iter().position(is_its_own);
            let own = certificates
                .remove(own.ok_or("holds a private key that belongs to none of its certificates")?);
            certificates.insert(0, own);
        }

        let mut bundle = Self::default();
        for certificate in certificates {
            bundle
                .chain
                .push(certificate.to_der().map_err(|_| DAMAGED)?.into());
        }
        if let Some(key) = key {
            let der = key.private_key_to_pkcs8().map_err(|_| DAMAGED)?;
            bundle.key = Some(PrivatePkcs8KeyDer::from(der).into());
        }
        Ok(bundle)
    }

    /// The key is not encrypted in it.
    pub fn to_pem(&self) -> Secret {
        let certificates = self
            .chain
            .iter()
            .map(|der| pem::Pem::new("CERTIFICATE", der.as_ref()));
        let key = self
            .key
            .iter()
            .map(|key| pem::Pem::new("PRIVATE KEY", key.secret_der()));
        let blocks: Vec<_> = certificates.chain(key).collect();

        let config = pem::EncodeConfig::new().set_line_ending(pem::LineEnding::LF);
        Secret::new(pem::encode_many_config(&blocks, config))
    }
}

const DAMAGED: &str = "holds a damaged certificate or key";

fn read_parts(bytes: &[u8], password: &str) -> Result<Parts, Reason> {
    const DER_SEQUENCE: u8 = 0x30;
    if bytes.first() == Some(&DER_SEQUENCE)
        && let Some(parts) = read_binary(bytes, password)
    {
        return parts;
    }

    // Tools write notes between the blocks, in whatever encoding they like.
    let text = text(bytes).unwrap_or_else(|_| String::from_utf8_lossy(bytes));
    if text.contains("-----BEGIN") {
        return read_pem(&text, password);
    }

    match STANDARD.decode(text.split_whitespace().collect::<String>()) {
        Ok(decoded) if !decoded.is_empty() => read_parts(&decoded, password),
        _ => Err("is not PEM, DER or PKCS#12".into()),
    }
}

fn read_binary(der: &[u8], password: &str) -> Option<Result<Parts, Reason>> {
    // Windows and OpenSSL 1 encrypt PKCS#12 with ciphers that OpenSSL 3 keeps in this provider.
    static LEGACY: LazyLock<Option<Provider>> =
        LazyLock::new(|| Provider::try_load(None, "legacy", true).ok());

    if let Ok(certificate) = X509::from_der(der) {
        return Some(Ok(Parts {
            certificates: vec![certificate],
            keys: Vec::new(),
        }));
    }

    let archive = Pkcs12::from_der(der).ok()?;
    LazyLock::force(&LEGACY);
    let Ok(opened) = archive.parse2(password) else {
        let cause = if password.is_empty() {
            "needs a password"
        } else {
            "the password does not open"
        };
        return Some(Err(format!("is PKCS#12 that {cause}")));
    };
    Some(Ok(Parts {
        certificates: opened
            .cert
            .into_iter()
            .chain(opened.ca.into_iter().flatten())
            .collect(),
        keys: opened.pkey.into_iter().collect(),
    }))
}

fn read_pem(text: &str, password: &str) -> Result<Parts, Reason> {
    // A block that was pasted into YAML or a mail is often indented.
    let text: String = text
        .split(['\r', '\n'])
        .filter(|line| !line.is_empty())
        .flat_map(|line| [line.trim(), "\n"])
        .collect();
    let text = restore_header_gaps(&text);
    let blocks = pem::parse_many(&text).map_err(|_| "holds a PEM block that is damaged")?;
    if blocks.len() != text.matches("-----BEGIN").count()
        || blocks.len() != text.matches("-----END").count()
    {
        return Err("holds a PEM block that is cut short".into());
    }

    let mut parts = Parts::default();
    for (number, block) in (1..).zip(blocks) {
        match block.tag() {
            "CERTIFICATE" | "X509 CERTIFICATE" => {
                let certificate = X509::from_der(block.contents());
                parts.certificates.push(
                    certificate
                        .map_err(|_| format!("has a damaged certificate in PEM block {number}"))?,
                );
            }
            tag if tag.ends_with("PRIVATE KEY") => {
                let key = PKey::private_key_from_pem_passphrase(
                    pem::encode(&block).as_bytes(),
                    password.as_bytes(),
                );
                parts.keys.push(key.map_err(|_| {
                    format!(
                        "has a key in PEM block {number} that is damaged, or needs another password"
                    )
                })?);
            }
            "EC PARAMETERS" | "DH PARAMETERS" => {}
            _ => {
                return Err(format!(
                    "has something other than a certificate or a private key in PEM block {number}"
                ));
            }
        }
    }
    Ok(parts)
}

/// An encrypted key in OpenSSL's older form has headers, which end with this one and an empty line.
fn restore_header_gaps(text: &str) -> String {
    let with_gap = |line: &str| {
        if line.starts_with("DEK-Info:") {
            format!("{line}\n")
        } else {
            line.to_owned()
        }
    };
    text.split_inclusive('\n').map(with_gap).collect()
}

/// What a certificate says of itself.
pub struct CertificateFacts {
    /// Such as `CN=example.com, O=Example`.
    pub subject: String,
    /// The SHA-1 in capital hex digits, by which Azure names a certificate.
    pub thumbprint: String,
    pub not_before: Timestamp,
    pub not_after: Timestamp,
    /// The common name, if there is no subjectAltName to take its place.
    pub only_name: Option<String>,
}

impl CertificateFacts {
    pub fn of(der: &CertificateDer<'_>) -> Option<Self> {
        let certificate = X509::from_der(der).ok()?;

        let mut subject = Vec::new();
        let mut common_name = None;
        for entry in certificate.subject_name().entries() {
            let nid = entry.object().nid();
            let value = entry.data().to_string().ok()?.replace('\0', "\u{fffd}");
            subject.push(format!("{}={value}", nid.short_name().unwrap_or("?")));
            if nid == Nid::COMMONNAME {
                common_name = Some(value);
            }
        }
        subject.reverse();

        Some(Self {
            subject: subject.join(", "),
            thumbprint: hex(&certificate.digest(MessageDigest::sha1()).ok()?).to_ascii_uppercase(),
            not_before: timestamp(certificate.not_before())?,
            not_after: timestamp(certificate.not_after())?,
            only_name: common_name.filter(|_| certificate.subject_alt_names().is_none()),
        })
    }
}

fn timestamp(time: &Asn1TimeRef) -> Option<Timestamp> {
    let since_epoch = Asn1Time::from_unix(0).ok()?.diff(time).ok()?;
    let seconds = i64::from(since_epoch.days) * 86_400 + i64::from(since_epoch.secs);
    Some(Timestamp::from_micros(seconds * 1_000_000))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A certificate and its key.
    fn generated() -> (String, String) {
        let certified = rcgen::generate_simple_self_signed(["a.test".to_owned()]).unwrap();
        (certified.cert.pem(), certified.signing_key.serialize_pem())
    }

    fn refusal(text: &str) -> String {
        Bundle::read(text.as_bytes(), "").err().unwrap()
    }

    #[test]
    fn a_chain_is_read_whole_however_it_was_saved() {
        let (one, other) = (generated().0, generated().0);
        let plain = format!("{one}{other}");
        let utf16: Vec<u8> = format!("\u{feff}{plain}")
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect();

        for saved in [
            format!("\u{feff}{plain}").into_bytes(),
            format!("{}{other}", one.trim_end()).into_bytes(),
            plain.replace('\n', "\r\n").into_bytes(),
            plain.replace('\n', "\r").into_bytes(),
            plain.replace('\n', "\n    ").into_bytes(),
            STANDARD.encode(&plain).into_bytes(),
            [b"friendlyName: caf\xe9\n", plain.as_bytes()].concat(),
            utf16,
        ] {
            assert_eq!(Bundle::read(&saved, "").unwrap().chain.len(), 2);
        }
    }

    #[test]
    fn a_chain_that_is_cut_short_is_refused() {
        let (one, other) = (generated().0, generated().0);

        assert!(refusal(&format!("{one}{}", &other[..200])).contains("cut short"));
        assert!(refusal(&format!("{}{other}", &one[200..])).contains("cut short"));
    }

    #[test]
    fn the_keys_own_certificate_comes_first() {
        let (own, key) = generated();
        let issuer = generated().0;

        let bundle = Bundle::read(format!("{issuer}{key}{own}").as_bytes(), "").unwrap();

        assert_eq!(
            bundle.chain[0].as_ref(),
            pem::parse(own).unwrap().contents()
        );
    }

    #[test]
    fn another_certificates_key_is_refused() {
        let mismatched = generated().0 + &generated().1;

        assert!(refusal(&mismatched).contains("none of its certificates"));
    }
}
