//! When keys were last used, as far as that has not been merged from the journal.

use foldhash::{HashMap, HashSet};
use parking_lot::Mutex;

use crate::domain::usage::KeyUse;

const PAGE_SIZE: usize = 32;

/// What the journal says, kept in memory so that a read decodes only the batches that are new to it.
#[derive(Default)]
pub struct RecentKeyUse(pub Mutex<Decoded>);

#[derive(Default)]
pub struct Decoded {
    /// The id and the time of each batch in `latest`.
    pub batches: HashSet<(i64, i64)>,
    pub latest: Latest,
}

/// The latest use of each subscription. Every request ends up here, so it must be cheap: serials lie
/// close together, and pages of them take a third of the memory that an entry for each would.
#[derive(Default)]
pub struct Latest(HashMap<i64, Box<[Times; PAGE_SIZE]>>);

/// The times of the primary key, the secondary, and any key in grace. Zero stands for no use.
type Times = [i64; 3];

impl Latest {
    pub fn add(&mut self, used: &KeyUse) {
        let (first_serial, offset) = locate(used.serial);
        let times = &mut self.0.entry(first_serial).or_default()[offset];

        let new_times = [used.primary, used.secondary, used.in_grace];
        for (known, new) in times.iter_mut().zip(new_times) {
            *known = new.unwrap_or_default().max(*known);
        }
    }

    pub fn get(&self, serial: i64) -> Option<KeyUse> {
        let (first_serial, offset) = locate(serial);
        key_use(serial, self.0.get(&first_serial)?[offset])
    }

    /// They come in the order of their serials.
    pub fn into_sorted(self) -> Vec<KeyUse> {
        let mut pages: Vec<_> = self.0.into_iter().collect();
        pages.sort_unstable_by_key(|(first_serial, _)| *first_serial);

        let mut uses = Vec::new();
        for (first_serial, page) in pages {
            for (serial, times) in (first_serial..).zip(*page) {
                uses.extend(key_use(serial, times));
            }
        }
        uses
    }
}

/// Gives the first serial of this one's page, and its place there.
fn locate(serial: i64) -> (i64, usize) {
    let offset = serial.rem_euclid(PAGE_SIZE as i64);
    (serial - offset, offset as usize)
}

fn key_use(serial: i64, times: Times) -> Option<KeyUse> {
    let [primary, secondary, in_grace] = times.map(|time| Some(time).filter(|time| *time != 0));
    let used = KeyUse {
        serial,
        primary,
        secondary,
        in_grace,
    };

    used.latest().map(|_| used)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn each_subscription_keeps_its_latest_use(uses in prop::collection::vec((1..200i64, 1..1000i64), 0..100)) {
            let mut latest = Latest::default();
            let mut expected = BTreeMap::new();
            for (serial, time) in uses {
                latest.add(&KeyUse { serial, primary: None, secondary: Some(time), in_grace: None });
                let known = expected.entry(serial).or_insert(time);
                *known = time.max(*known);
            }

            let found = latest.into_sorted().into_iter().map(|used| (used.serial, used.secondary.unwrap()));
            prop_assert_eq!(found.collect::<Vec<_>>(), expected.into_iter().collect::<Vec<_>>());
        }
    }
}
