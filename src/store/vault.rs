//! Secrets at rest. The master key encrypts three data keys, and those do the work.

use aes::Aes256;
use aes::cipher::{Array, BlockCipherDecrypt, BlockCipherEncrypt};
use aes_gcm::Aes256Gcm;
use aes_gcm::aead::{Aead, KeyInit, Payload};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use hmac::{Hmac, Mac};
use sha2::Sha256;
use zeroize::Zeroizing;

use crate::domain::key::KeyStorage;
use crate::domain::secret::{Digest, hex, random_bytes};
use crate::domain::{Error, Result, Secret};

const NONCE_BYTES: usize = 12;
const DATA_KEYS_CONTEXT: &str = "data keys";

#[derive(Clone)]
pub struct MasterKey(Zeroizing<[u8; 32]>);

impl MasterKey {
    pub fn generate() -> Result<Self> {
        Ok(Self(Zeroizing::new(random_bytes()?)))
    }

    pub fn from_base64(text: &Secret) -> Option<Self> {
        let bytes = Zeroizing::new(STANDARD.decode(text.expose().trim()).ok()?);
        Some(Self(Zeroizing::new(bytes.as_slice().try_into().ok()?)))
    }

    pub fn to_base64(&self) -> Secret {
        Secret::new(STANDARD.encode(self.0.as_slice()))
    }

    pub(super) fn wrap(&self, keys: &DataKeys) -> Result<Vec<u8>> {
        seal(
            &Aes256Gcm::new(&(*self.0).into()),
            DATA_KEYS_CONTEXT,
            keys.0.as_flattened(),
        )
    }

    pub(super) fn unwrap_keys(&self, sealed: &[u8]) -> Option<DataKeys> {
        let bytes = Zeroizing::new(unseal(
            &Aes256Gcm::new(&(*self.0).into()),
            DATA_KEYS_CONTEXT,
            sealed,
        )?);
        Some(DataKeys(Zeroizing::new(
            bytes.as_chunks().0.try_into().ok()?,
        )))
    }
}

/// One key each for sealing, blinding and keyed digests.
pub struct DataKeys(Zeroizing<[[u8; 32]; 3]>);

impl DataKeys {
    pub fn generate() -> Result<Self> {
        Ok(Self(Zeroizing::new([
            random_bytes()?,
            random_bytes()?,
            random_bytes()?,
        ])))
    }

    /// New keys for sealing and blinding. The third names quota counters, which must not start afresh.
    pub fn successor(&self) -> Result<Self> {
        let [.., digesting] = *self.0;
        Ok(Self(Zeroizing::new([
            random_bytes()?,
            random_bytes()?,
            digesting,
        ])))
    }
}

pub struct Vault {
    data_keys: DataKeys,
    sealer: Aes256Gcm,
    blinder: Aes256,
    digester: Hmac<Sha256>,
    pub key_storage: KeyStorage,
}

impl Vault {
    pub fn new(data_keys: DataKeys, key_storage: KeyStorage) -> Self {
        let [sealing, blinding, digesting] = &*data_keys.0;
        // HMAC pads a short key with zeros to its block size; doing so here cannot fail.
        let padded = Array::from_fn(|index| digesting.get(index).copied().unwrap_or(0));
        Self {
            sealer: Aes256Gcm::new(sealing.into()),
            blinder: Aes256::new(blinding.into()),
            digester: Hmac::new(&padded),
            data_keys,
            key_storage,
        }
    }

    pub fn data_keys(&self) -> &DataKeys {
        &self.data_keys
    }

    /// `row` is authenticated too, so that a sealed value cannot be moved to another row.
    pub fn seal(&self, row: &str, text: &str) -> Result<Vec<u8>> {
        seal(&self.sealer, row, text.as_bytes())
    }

    pub fn unseal(&self, row: &str, sealed: &[u8]) -> Result<Secret> {
        let text =
            unseal(&self.sealer, row, sealed).and_then(|bytes| String::from_utf8(bytes).ok());
        text.map(Secret::new)
            .ok_or_else(|| Error::internal(format!("a secret of '{row}' is damaged")))
    }

    /// The stored form of a digest. Callers may choose weak keys, which a plain digest would give
    /// away to anyone with a copy of the database. Unlike an HMAC this can be undone, so the
    /// gateway hashes each key only once and exports can carry digests to another installation.
    pub fn blind(&self, digest: &Digest) -> Vec<u8> {
        let mut bytes = digest.0;
        self.blinder
            .encrypt_blocks(Array::slice_as_chunks_mut(&mut bytes).0);
        bytes.to_vec()
    }

    pub fn unblind(&self, stored: &[u8]) -> Result<Digest> {
        let mut bytes: [u8; 32] = stored
            .try_into()
            .map_err(|_| Error::internal("a stored digest is damaged"))?;
        self.blinder
            .decrypt_blocks(Array::slice_as_chunks_mut(&mut bytes).0);
        Ok(Digest(bytes))
    }

    /// The same for two vaults only if they have the same keys for secrets at rest.
    pub fn key_check(&self) -> String {
        hex(&self.blind(&Digest::of(b"key check")))
    }

    pub fn keyed_digest(&self, parts: &[&[u8]]) -> Digest {
        let mut mac = self.digester.clone();
        for part in parts {
            mac.update(&(part.len() as u64).to_be_bytes());
            mac.update(part);
        }
        Digest(mac.finalize().into_bytes().into())
    }
}

fn seal(cipher: &Aes256Gcm, context: &str, plain: &[u8]) -> Result<Vec<u8>> {
    let nonce: [u8; NONCE_BYTES] = rand::random();
    let sealed = cipher.encrypt(
        &nonce.into(),
        Payload {
            msg: plain,
            aad: context.as_bytes(),
        },
    );
    Ok([nonce.as_slice(), &sealed.map_err(Error::internal)?].concat())
}

fn unseal(cipher: &Aes256Gcm, context: &str, sealed: &[u8]) -> Option<Vec<u8>> {
    let (nonce, msg) = sealed.split_first_chunk::<NONCE_BYTES>()?;
    cipher
        .decrypt(
            nonce.into(),
            Payload {
                msg,
                aad: context.as_bytes(),
            },
        )
        .ok()
}
