//! Hashes, AES, RSA and certificates, all on OpenSSL.

mod aes;
mod certificate;
mod error;
mod hash;
mod rsa;
#[cfg(test)]
mod tests;

use crate::expression::class::Class;

pub use certificate::X509Certificate;

pub static CLASSES: &[&Class] = &[
    &hash::ALGORITHM,
    &hash::PLAIN,
    &hash::MD5,
    &hash::SHA1,
    &hash::SHA256,
    &hash::SHA384,
    &hash::SHA512,
    &hash::HMAC,
    &hash::KEYED,
    &hash::NAME,
    &aes::EXTENSIONS,
    &rsa::RSA,
    &Class::enumeration(&rsa::PADDING),
    &certificate::CERTIFICATE,
    &certificate::NAME,
    &Class::new(&["CryptographicException"], &[]).extending(&["Exception"]),
];
