//! When keys were last used, as far as that has not been merged from the journal.

use foldhash::{HashMap, HashSet};
use parking_lot::Mutex;

use crate::domain::usage::KeyUse;

/// The latest use of each subscription, by its serial.
pub type Latest = HashMap<i64, KeyUse>;

/// What the journal says, kept in memory so that a read decodes only the batches that are new to it.
#[derive(Default)]
pub struct RecentKeyUse(pub Mutex<Decoded>);

#[derive(Default)]
pub struct Decoded {
    /// The id and the time of each batch in `latest`.
    pub batches: HashSet<(i64, i64)>,
    pub latest: Latest,
}
