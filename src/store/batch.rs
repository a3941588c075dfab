//! The journal's kinds of batch, and their encoding.

use serde::{Deserialize, Serialize};

use crate::domain::{Error, Result};

/// Rows per statement. On SQLite, statements of this size are prepared once and reused.
pub(super) const ROWS: usize = 64;

/// How many sums one write applies.
pub(super) const PART_ITEMS: usize = 32 * ROWS;

/// An earlier layout of usage: `(UsageKey, Tally)` pairs.
pub(super) const USAGE_AS_TALLIES: &str = "usage.1";
/// An earlier layout of key use: the serial, and the two current keys' times.
pub(super) const WITHOUT_GRACE: &str = "key-use.1";

#[derive(Clone, Copy, PartialEq)]
pub enum Journal {
    /// Holds `(UsageKey, RequestCounts)` pairs.
    Usage,
    /// Holds `KeyUse`s.
    KeyUse,
    /// Holds `FailureRecord`s.
    Failures,
}

impl Journal {
    pub const ALL: [Self; 3] = [Self::Usage, Self::KeyUse, Self::Failures];

    /// The names of its batches' layouts, the current one first. A new layout needs a new name,
    /// since an upgrade may find batches of the old one.
    pub(super) fn layouts(self) -> &'static [&'static str] {
        match self {
            Self::Usage => &["usage.2", USAGE_AS_TALLIES],
            Self::KeyUse => &["key-use.2", WITHOUT_GRACE],
            Self::Failures => &["failures.1"],
        }
    }

    /// The name under which a merge stores its partial sums. They have the current layout.
    pub(super) fn part_name(self) -> &'static str {
        match self {
            Self::Usage => "usage.2.summed",
            Self::KeyUse => "key-use.2.summed",
            Self::Failures => "failures.1.summed",
        }
    }

    pub(super) fn all_names(self) -> Vec<&'static str> {
        [self.layouts(), &[self.part_name()]].concat()
    }
}

/// Items in postcard's encoding, one after another.
#[derive(Clone, Default)]
pub struct Batch(pub(super) Vec<u8>);

impl Batch {
    pub fn push(&mut self, item: &impl Serialize) {
        // Encoding these types into a vector cannot fail.
        drop(postcard::serialize_with_flavor(item, self));
    }

    /// Keeps as much memory as it has just needed, since fresh memory costs the kernel a clearing.
    pub fn emptied(mut self) -> Self {
        self.0.shrink_to(2 * self.size());
        self.0.clear();
        self
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn size(&self) -> usize {
        self.0.len()
    }
}

impl<T: Serialize> FromIterator<T> for Batch {
    fn from_iter<Items: IntoIterator<Item = T>>(items: Items) -> Self {
        let mut batch = Self::default();
        for item in items {
            batch.push(&item);
        }
        batch
    }
}

impl postcard::ser_flavors::Flavor for &mut Batch {
    type Output = ();

    fn try_extend(&mut self, bytes: &[u8]) -> postcard::Result<()> {
        self.0.extend_from_slice(bytes);
        Ok(())
    }

    fn try_push(&mut self, byte: u8) -> postcard::Result<()> {
        self.0.push(byte);
        Ok(())
    }

    fn finalize(self) -> postcard::Result<()> {
        Ok(())
    }
}

/// Splits the next item off a batch, and also returns its bytes.
pub(super) fn next_item<'a, T: Deserialize<'a>>(rest: &mut &'a [u8]) -> Result<(T, &'a [u8])> {
    let (item, after) = postcard::take_from_bytes(rest).map_err(Error::internal)?;
    let (encoded, _) = rest.split_at(rest.len() - after.len());
    *rest = after;
    Ok((item, encoded))
}
