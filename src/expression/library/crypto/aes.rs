//! Azure's `Encrypt` and `Decrypt`, which are AES in CBC mode with PKCS #7 padding.

use openssl::error::ErrorStack;
use openssl::symm::{Cipher, decrypt, encrypt};

use super::error::{failed, refused};
use super::hash::pay_for_pass;
use crate::expression::class::{Call, Class, ok};
use crate::expression::error::Result;
use crate::expression::value::Value;

type Transform =
    fn(Cipher, &[u8], Option<&[u8]>, &[u8]) -> std::result::Result<Vec<u8>, ErrorStack>;

pub static EXTENSIONS: Class = Class::new(
    &["EncryptionExtensions"],
    &[
        (
            "byte[] Encrypt(this byte[] input, string alg, byte[] key, byte[] iv)",
            |call| apply(call, encrypt),
        ),
        (
            "byte[] Decrypt(this byte[] input, string alg, byte[] key, byte[] iv)",
            |call| apply(call, decrypt),
        ),
    ],
);

fn apply(call: &Call<'_>, transform: Transform) -> Result<Value> {
    if !call.string(1)?.eq_ignore_ascii_case("Aes") {
        return Err(refused("The only algorithm that is supported is Aes."));
    }

    let (input, key, iv) = (call.bytes(0)?, call.bytes(2)?, call.bytes(3)?);
    let cipher = match key.len() {
        16 => Cipher::aes_128_cbc(),
        24 => Cipher::aes_192_cbc(),
        32 => Cipher::aes_256_cbc(),
        _ => {
            return Err(refused(
                "Specified key is not a valid size for this algorithm.",
            ));
        }
    };
    if iv.len() != cipher.block_size() {
        return Err(refused(
            "Specified initialization vector (IV) does not match the block size for this algorithm.",
        ));
    }

    pay_for_pass(input.len(), call.budget)?;
    ok(transform(cipher, &key, Some(&iv), &input).map_err(failed)?)
}
