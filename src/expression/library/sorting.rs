//! Sorts by an order that the code gives, which may fail or contradict itself.

use std::cmp::Ordering;

use crate::expression::error::Result;

/// A merge sort, which is stable. The standard library's may panic if the order is not total.
pub fn sort<T: Clone>(
    mut items: Vec<T>,
    order: &mut impl FnMut(&T, &T) -> Result<Ordering>,
) -> Result<Vec<T>> {
    let mut width = 1;

    while width < items.len() {
        let mut merged = Vec::with_capacity(items.len());
        for runs in items.chunks(2 * width) {
            let (mut left, mut right) = runs.split_at(width.min(runs.len()));

            while let (Some(first), Some(second)) = (left.first(), right.first()) {
                let run = if order(first, second)?.is_gt() {
                    &mut right
                } else {
                    &mut left
                };
                merged.extend(run.split_off_first().cloned());
            }
            merged.extend(left.iter().chain(right).cloned());
        }

        items = merged;
        width *= 2;
    }
    Ok(items)
}
