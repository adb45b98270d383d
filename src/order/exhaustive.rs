//! The best order of a few items, by Held and Karp's dynamic program.

use super::matrix::Matrix;
use crate::error::Result;
use crate::{error, runtime};

const MAX_ITEMS: usize = 16;

pub(super) fn order(matrix: &Matrix) -> Result<Vec<u32>> {
    let n = matrix.items();
    if n > MAX_ITEMS {
        return Err(error!(
            Limit,
            "the exhaustive method orders at most {MAX_ITEMS} dimensions or rows, not {n}"
        )
        .with_hint("Use greedy."));
    }
    let distances: Vec<u32> =
        (0..n * n).map(|k| matrix.distance((k / n) as u32, (k % n) as u32)).collect();
    let members = |set: usize| (0..n).filter(move |item| set >> item & 1 == 1);
    // For each set and last item: the shortest path through the set, and the item before the last.
    let mut best = vec![(0u64, 0); n << n];
    for set in 1..1usize << n {
        runtime::poll();
        for last in members(set) {
            let rest = set ^ 1 << last;
            let through = |before: usize| {
                (best[rest * n + before].0 + u64::from(distances[before * n + last]), before)
            };
            best[set * n + last] = members(rest).map(through).min().unwrap_or((0, last));
        }
    }
    let mut set = (1 << n) - 1;
    let mut last = members(set).min_by_key(|last| best[set * n + last].0).unwrap_or(0);
    let mut path = Vec::new();
    while set != 0 {
        path.push(last as u32);
        (set, last) = (set ^ 1 << last, best[set * n + last].1);
    }
    Ok(path)
}
