//! RSA signatures.

use openssl::hash::MessageDigest;
use openssl::pkey::{PKey, Private, Public};
use openssl::rsa::Padding;
use openssl::sign::{RsaPssSaltlen, Signer, Verifier};

use super::error::{failed, refused};
use super::hash::{AlgorithmName, digest_of, pay_for_pass};
use crate::expression::class::{Call, Class, ok};
use crate::expression::error::Result;
use crate::expression::types::Type;
use crate::expression::value::{Enumeration, Object, Value};

const PSS: i32 = 1;

pub struct Rsa {
    pub public: PKey<Public>,
    pub private: Option<PKey<Private>>,
}

impl Object for Rsa {
    fn type_of(&self) -> Type {
        Type::named("RSA")
    }
}

pub static PADDING: Enumeration = Enumeration {
    name: "RSASignaturePadding",
    variants: &[("Pkcs1", 0), ("Pss", PSS)],
};

pub static RSA: Class = Class::new(
    &["RSA"],
    &[
        ("int KeySize", |call| {
            ok(call.object::<Rsa>(0)?.public.bits())
        }),
        (
            "byte[] SignData(byte[] data, HashAlgorithmName hashAlgorithm, RSASignaturePadding padding)",
            sign,
        ),
        (
            "bool VerifyData(byte[] data, byte[] signature, HashAlgorithmName hashAlgorithm, RSASignaturePadding padding)",
            verify,
        ),
        ("void Dispose()", |_| ok(())),
    ],
);

/// The work grows with the square of the modulus, and with the exponent.
fn pay(call: &Call<'_>, rsa: &Rsa, exponent_bits: usize, data: &[u8]) -> Result<()> {
    let blocks = (rsa.public.bits() as usize).div_ceil(512);
    call.budget
        .step(blocks.saturating_pow(2).saturating_mul(exponent_bits))?;
    pay_for_pass(data.len(), call.budget)
}

fn digest_at(call: &Call<'_>, position: usize) -> Result<MessageDigest> {
    digest_of(call.object::<AlgorithmName>(position)?.0)
}

fn sign(call: &mut Call<'_>) -> Result<Value> {
    let (rsa, data) = (call.object::<Rsa>(0)?, call.bytes(1)?);
    let key = rsa
        .private
        .as_ref()
        .ok_or_else(|| refused("Key does not exist."))?;

    // A private key works on the two halves of its modulus, which is four times as fast.
    pay(call, &rsa, key.bits() as usize / 4, &data)?;

    let mut signer = Signer::new(digest_at(call, 2)?, key).map_err(failed)?;
    if call.int(3) == i64::from(PSS) {
        signer.set_rsa_padding(Padding::PKCS1_PSS).map_err(failed)?;
        signer
            .set_rsa_pss_saltlen(RsaPssSaltlen::DIGEST_LENGTH)
            .map_err(failed)?;
    }
    ok(signer.sign_oneshot_to_vec(&data).map_err(failed)?)
}

fn verify(call: &mut Call<'_>) -> Result<Value> {
    let (rsa, data, signature) = (call.object::<Rsa>(0)?, call.bytes(1)?, call.bytes(2)?);
    let exponent_bits = rsa.public.rsa().map_err(failed)?.e().num_bits();
    pay(call, &rsa, 32 + exponent_bits as usize, &data)?;

    let mut verifier = Verifier::new(digest_at(call, 3)?, &rsa.public).map_err(failed)?;
    if call.int(4) == i64::from(PSS) {
        verifier
            .set_rsa_padding(Padding::PKCS1_PSS)
            .map_err(failed)?;
        verifier
            .set_rsa_pss_saltlen(RsaPssSaltlen::DIGEST_LENGTH)
            .map_err(failed)?;
    }
    ok(verifier.verify_oneshot(&signature, &data).unwrap_or(false))
}
