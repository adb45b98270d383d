//! Order and hash of values, whatever their encodings. Indexes store both: neither may change.

use std::cmp::Ordering;

use super::{Pairs, View};

/// Element by element; a prefix sorts before what it starts.
pub fn compare(a: &View, b: &View) -> Ordering {
    match Pairs::new(a, b).find(|(_, x, y)| x != y) {
        Some((_, x, y)) => x.total_cmp(&y),
        None => a.dims().cmp(&b.dims()),
    }
}

/// A hash of the maximal runs.
pub fn hash(v: &View, seed: u64) -> u64 {
    v.runs().fold(seed, |state, run| {
        let word = u64::from(run.len) << 32 | u64::from(run.value.to_bits());
        let product = u128::from(state ^ word ^ 0x243f_6a88_85a3_08d3) * 0x9e37_79b9_7f4a_7c15;
        product as u64 ^ (product >> 64) as u64
    })
}
