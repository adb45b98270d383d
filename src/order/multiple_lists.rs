//! Multiple Lists: a nearest-neighbour walk that looks only at an item's neighbours in a few
//! differently sorted lists.

use rayon::prelude::*;

use super::matrix::Matrix;
use super::sorted::{by_values, lexicographic, sorted};
use crate::runtime;

/// The walk jumps about in memory, so it is done on stretches of the lexicographic order.
const PARTITION: usize = 1 << 17;
const MAX_LISTS: usize = 8;
const NONE: u32 = u32::MAX;

pub(super) fn order(matrix: &Matrix) -> Vec<u32> {
    lexicographic(matrix).par_chunks(PARTITION).flat_map_iter(|items| walk(matrix, items)).collect()
}

/// Each item's predecessor and successor when the features are rotated to start at `first`.
fn links(matrix: &Matrix, items: &[u32], first: u32) -> Vec<[u32; 2]> {
    let halves = |index: u32| {
        let cells = matrix.cells(items[index as usize]);
        cells.split_at(cells.partition_point(|cell| cell.feature < first))
    };
    let list = sorted((0..items.len() as u32).collect(), |a, b| {
        let (a, b) = (halves(a), halves(b));
        by_values(matrix, a.1, b.1).then_with(|| by_values(matrix, a.0, b.0))
    });
    let mut links = vec![[NONE; 2]; items.len()];
    for pair in list.windows(2) {
        links[pair[0] as usize][1] = pair[1];
        links[pair[1] as usize][0] = pair[0];
    }
    links
}

fn walk(matrix: &Matrix, items: &[u32]) -> Vec<u32> {
    let features = matrix.features.len();
    let count = features.clamp(1, MAX_LISTS);
    let mut lists: Vec<_> = (0..count)
        .into_par_iter()
        .map(|k| links(matrix, items, (k * features / count) as u32))
        .collect();
    let (mut path, mut candidates, mut next) = (Vec::new(), Vec::new(), Some(0));
    while let Some(current) = next {
        runtime::poll();
        let item = items[current as usize];
        path.push(item);
        candidates.clear();
        for links in &mut lists {
            let neighbours = links[current as usize];
            for side in (0..2).filter(|&side| neighbours[side] != NONE) {
                links[neighbours[side] as usize][1 - side] = neighbours[1 - side];
                candidates.push(neighbours[side]);
            }
        }
        next = candidates
            .iter()
            .copied()
            .min_by_key(|&other| matrix.distance(item, items[other as usize]));
    }
    path
}
