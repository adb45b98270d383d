//! The orders that are a sort: lexicographic, Frequent-Component and Vortex.

use std::cmp::{Ordering, Reverse};

use rayon::prelude::*;

use super::matrix::{Cell, Matrix, differences};
use crate::runtime;

/// A stable sort of `items`.
pub(super) fn sorted(
    mut items: Vec<u32>,
    compare: impl Fn(u32, u32) -> Ordering + Sync,
) -> Vec<u32> {
    items.par_sort_by(|&a, &b| {
        if (a ^ b) & 63 == 1 {
            runtime::poll();
        }
        compare(a, b)
    });
    items
}

fn all(matrix: &Matrix) -> Vec<u32> {
    (0..matrix.items() as u32).collect()
}

#[inline]
pub(super) fn by_values(matrix: &Matrix, a: &[Cell], b: &[Cell]) -> Ordering {
    differences(a, b).next().map_or(Ordering::Equal, |(feature, x, y)| {
        matrix.value(feature, x).total_cmp(&matrix.value(feature, y))
    })
}

pub(super) fn lexicographic(matrix: &Matrix) -> Vec<u32> {
    sorted(all(matrix), |a, b| by_values(matrix, matrix.cells(a), matrix.cells(b)))
}

/// The least component, by `key`, that one item has and the other lacks, and the item that has it:
/// `Less` for `a`. If both list their components by `key`, the lists first differ there.
#[inline]
fn first_unshared<K: Ord>(
    matrix: &Matrix,
    a: u32,
    b: u32,
    key: impl Fn(u32, u32) -> K,
) -> Option<(K, Ordering)> {
    differences(matrix.cells(a), matrix.cells(b))
        .map(|(feature, x, y)| {
            (key(feature, x), Ordering::Less).min((key(feature, y), Ordering::Greater))
        })
        .min()
}

/// Compares the lists of components taken from most to least frequent.
pub(super) fn frequent_component(matrix: &Matrix) -> Vec<u32> {
    let key = |feature: u32, code: u32| {
        (Reverse(matrix.features[feature as usize].values[code as usize].1), feature, code)
    };
    sorted(all(matrix), |a, b| {
        first_unshared(matrix, a, b, key).map_or(Ordering::Equal, |first| first.1)
    })
}

/// Compares the sorted lists of `(code, feature)`, reversing at every second place.
pub(super) fn vortex(matrix: &Matrix) -> Vec<u32> {
    sorted(all(matrix), |a, b| {
        let Some((first, order)) = first_unshared(matrix, a, b, |feature, code| (code, feature))
        else {
            return Ordering::Equal;
        };
        let cells = matrix.cells(a);
        let place = match first {
            (0, feature) => feature as usize - cells.partition_point(|cell| cell.feature < feature),
            _ => {
                matrix.features.len()
                    - cells.iter().filter(|c| (c.code, c.feature) >= first).count()
            }
        };
        if place % 2 == 0 { order } else { order.reverse() }
    })
}

/// The row-reordering paper's omega: no order has fewer than 1 / omega of the lexicographic
/// order's runs.
pub fn omega(matrix: &Matrix) -> f64 {
    let features = matrix.features.len() + matrix.constant_features();
    let (mut prefixes, mut distinct) = (features, 1);
    for pair in lexicographic(matrix).windows(2) {
        if let Some((first, ..)) = differences(matrix.cells(pair[0]), matrix.cells(pair[1])).next()
        {
            prefixes += matrix.features.len() - first as usize;
            distinct += 1;
        }
    }
    prefixes as f64 / (distinct + features - 1) as f64
}
