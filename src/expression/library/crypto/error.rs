//! How cryptography fails.

use openssl::error::ErrorStack;

use crate::expression::error::Fault;

pub fn refused(message: &str) -> Fault {
    Fault::thrown("CryptographicException", message)
}

/// OpenSSL's own words are left out, since they name its files and tell one failure from another.
pub fn failed(_: ErrorStack) -> Fault {
    refused("The cryptographic operation failed.")
}
