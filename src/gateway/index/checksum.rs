//! Checksums of the entities whose form in the index cannot be compared with their rows.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;
use serde::Serialize;

use crate::domain::api::Api;
use crate::domain::backend::Backend;
use crate::domain::certificate::Certificate;
use crate::domain::group::Group;
use crate::domain::named_value::NamedValue;
use crate::domain::operation::Operation;
use crate::domain::policy::{PolicyDocument, PolicyFragment};
use crate::domain::product::{Product, ProductApi};
use crate::store::Record;

pub trait Checksummed: Record {
    fn checksum(&self) -> u64 {
        checksum_of(self)
    }
}

impl Checksummed for Api {}
impl Checksummed for Backend {}
impl Checksummed for Certificate {}
impl Checksummed for PolicyFragment {}
impl Checksummed for Group {}
impl Checksummed for Product {}
impl Checksummed for ProductApi {}
impl Checksummed for Operation {}
impl Checksummed for NamedValue {}

impl Checksummed for PolicyDocument {
    fn checksum(&self) -> u64 {
        checksum_of(&(&self.text, self.format))
    }
}

fn checksum_of(value: &impl Serialize) -> u64 {
    FixedState::default().hash_one(serde_json::to_vec(value).unwrap_or_default())
}
