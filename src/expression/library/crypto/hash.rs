//! Hashes, with a key and without.

use std::cell::RefCell;

use openssl::hash::{MessageDigest, hash};
use openssl::pkey::PKey;
use openssl::sign::Signer;

use super::error::{failed, refused};
use crate::expression::budget::Budget;
use crate::expression::class::{Call, Class, Kind, Member, ok};
use crate::expression::error::Result;
use crate::expression::text::Text;
use crate::expression::types::Type;
use crate::expression::value::{Key, Object, Value};

const PLAIN_NAMES: &[&str] = &["MD5", "SHA1", "SHA256", "SHA384", "SHA512"];
const KEYED_NAMES: &[&str] = &[
    "HMACMD5",
    "HMACSHA1",
    "HMACSHA256",
    "HMACSHA384",
    "HMACSHA512",
];

/// What it costs to set OpenSSL up for one hash.
const STEPS_PER_HASH: usize = 32;
const BYTES_PER_STEP: usize = 32;

/// The name of each class has that of its algorithm in it.
pub fn digest_of(class: &str) -> Result<MessageDigest> {
    match PLAIN_NAMES
        .iter()
        .copied()
        .find(|name| class.contains(name))
    {
        Some("MD5") => Ok(MessageDigest::md5()),
        Some("SHA1") => Ok(MessageDigest::sha1()),
        Some("SHA256") => Ok(MessageDigest::sha256()),
        Some("SHA384") => Ok(MessageDigest::sha384()),
        Some("SHA512") => Ok(MessageDigest::sha512()),
        _ => Err(refused("The hash algorithm is not known.")),
    }
}

pub fn pay_for_pass(bytes: usize, budget: &Budget) -> Result<()> {
    budget.step(STEPS_PER_HASH + bytes / BYTES_PER_STEP)
}

struct Hasher {
    class: &'static str,
    key: RefCell<Vec<u8>>,
    last: RefCell<Option<Vec<u8>>>,
}

impl Object for Hasher {
    fn type_of(&self) -> Type {
        Type::named(self.class)
    }
}

pub static ALGORITHM: Class = Class::new(
    &["HashAlgorithm"],
    &[
        ("static HashAlgorithm Create(string hashName)", create_named),
        ("byte[] ComputeHash(byte[] buffer)", compute),
        (
            "byte[] ComputeHash(byte[] buffer, int offset, int count)",
            compute,
        ),
        ("byte[] Hash", |call| {
            ok(call.object::<Hasher>(0)?.last.borrow().clone())
        }),
        ("int HashSize", |call| {
            ok(8 * digest_of(call.object::<Hasher>(0)?.class)?.size())
        }),
        ("void Clear()", |_| ok(())),
        ("void Dispose()", |_| ok(())),
    ],
);

pub static PLAIN: Class =
    Class::new(PLAIN_NAMES, &[("static Self Create()", create)]).extending(&["HashAlgorithm"]);

const PROVIDER: &[Member] = &[("new()", create)];
pub static MD5: Class = Class::new(&["MD5CryptoServiceProvider"], PROVIDER).extending(&["MD5"]);
pub static SHA1: Class =
    Class::new(&["SHA1Managed", "SHA1CryptoServiceProvider"], PROVIDER).extending(&["SHA1"]);
pub static SHA256: Class =
    Class::new(&["SHA256Managed", "SHA256CryptoServiceProvider"], PROVIDER).extending(&["SHA256"]);
pub static SHA384: Class =
    Class::new(&["SHA384Managed", "SHA384CryptoServiceProvider"], PROVIDER).extending(&["SHA384"]);
pub static SHA512: Class =
    Class::new(&["SHA512Managed", "SHA512CryptoServiceProvider"], PROVIDER).extending(&["SHA512"]);

pub static HMAC: Class = Class::new(
    &["HMAC"],
    &[
        ("byte[] Key", |call| {
            ok(call.object::<Hasher>(0)?.key.borrow().clone())
        }),
        ("void set_Key(byte[] value)", |call| {
            call.object::<Hasher>(0)?.key.replace(key_at(call, 1)?);
            ok(())
        }),
    ],
)
.extending(&["HashAlgorithm"]);

pub static KEYED: Class = Class::new(
    KEYED_NAMES,
    &[
        ("new()", create),
        ("new(byte[] key)", |call| {
            hasher(call.owner.name, key_at(call, 0)?)
        }),
    ],
)
.extending(&["HMAC"]);

pub struct AlgorithmName(pub &'static str);

impl Object for AlgorithmName {
    fn type_of(&self) -> Type {
        Type::named("HashAlgorithmName")
    }

    fn format(&self, _: &str, _: &Budget) -> Result<Text> {
        Ok(self.0.into())
    }

    fn key(&self) -> Option<Key> {
        Some(Key::Whole(self.0, 0))
    }
}

pub static NAME: Class = Class::new(
    &["HashAlgorithmName"],
    &[
        ("static HashAlgorithmName MD5", |_| ok(AlgorithmName("MD5"))),
        ("static HashAlgorithmName SHA1", |_| {
            ok(AlgorithmName("SHA1"))
        }),
        ("static HashAlgorithmName SHA256", |_| {
            ok(AlgorithmName("SHA256"))
        }),
        ("static HashAlgorithmName SHA384", |_| {
            ok(AlgorithmName("SHA384"))
        }),
        ("static HashAlgorithmName SHA512", |_| {
            ok(AlgorithmName("SHA512"))
        }),
        ("string Name", |call| ok(call.peek(0)?)),
    ],
)
.of_kind(Kind::Struct(|_| AlgorithmName("").into()));

fn key_at(call: &Call<'_>, position: usize) -> Result<Vec<u8>> {
    let key = call.bytes(position)?;
    call.budget.allocate(key.len())?;
    Ok(key)
}

fn hasher(class: &'static str, key: Vec<u8>) -> Result<Value> {
    ok(Hasher {
        class,
        key: key.into(),
        last: RefCell::default(),
    })
}

/// An HMAC that is given no key has a random one.
fn without_key(class: &'static str) -> Result<Value> {
    let key = KEYED_NAMES
        .contains(&class)
        .then(|| rand::random::<[u8; 64]>().to_vec());
    hasher(class, key.unwrap_or_default())
}

fn create(call: &mut Call<'_>) -> Result<Value> {
    without_key(call.owner.name)
}

fn create_named(call: &mut Call<'_>) -> Result<Value> {
    let name = call.string(0)?.to_ascii_uppercase().replace("SHA-", "SHA");
    let name = name
        .strip_prefix("SYSTEM.SECURITY.CRYPTOGRAPHY.")
        .unwrap_or(&name);

    let class = PLAIN_NAMES
        .iter()
        .chain(KEYED_NAMES)
        .find(|class| **class == name);
    class.map_or(Ok(Value::Null), |class| without_key(class))
}

fn compute(call: &mut Call<'_>) -> Result<Value> {
    let hasher = call.object::<Hasher>(0)?;
    let bytes = call.bytes(1)?;
    let (data, key) = (call.span(2, &bytes)?, hasher.key.borrow());
    pay_for_pass(data.len() + key.len(), call.budget)?;

    let digest = digest_of(hasher.class)?;
    let hashed = if KEYED_NAMES.contains(&hasher.class) {
        hmac(digest, &key, data)?
    } else {
        hash(digest, data).map_err(failed)?.to_vec()
    };

    hasher.last.replace(Some(hashed.clone()));
    ok(hashed)
}

fn hmac(digest: MessageDigest, key: &[u8], data: &[u8]) -> Result<Vec<u8>> {
    // OpenSSL refuses an empty key. Keys are padded with zeros, so one zero is the same key.
    let key = PKey::hmac(if key.is_empty() { &[0] } else { key }).map_err(failed)?;
    Signer::new(digest, &key)
        .and_then(|mut signer| signer.sign_oneshot_to_vec(data))
        .map_err(failed)
}
