//! The nearest-neighbour walk under Hamming distance, and its improvement by 2-opt.
//!
//! The distance of two items is their cell counts less what they *share*: 1 for each feature in
//! which both have a cell, and 1 more if the cells are equal.

use rayon::prelude::*;

use super::matrix::Matrix;
use super::sorted::lexicographic;
use crate::kernel::simd::vectorized;
use crate::runtime;

/// Beyond about this many steps, the walk is done on stretches of the lexicographic order.
const MAX_WORK: f64 = 2e9;
const CANDIDATES: usize = 6;
const PASSES: usize = 3;
const LANES: usize = 32;

pub(super) fn order(matrix: &Matrix, improve: bool) -> Vec<u32> {
    let (empty, items): (Vec<u32>, Vec<u32>) =
        lexicographic(matrix).into_iter().partition(|&item| matrix.cells(item).is_empty());
    let n = items.len() as f64;
    let listed = |feature: &super::matrix::Feature| {
        (matrix.items() as f64 - f64::from(feature.values[0].1)).powi(2)
    };
    let by_lists = 2.0 * matrix.features.iter().map(listed).sum::<f64>();
    let by_bytes = n * n / 2.0 * (4 + matrix.features.len() / LANES) as f64;
    let parts = (by_lists.min(by_bytes) / MAX_WORK).ceil().max(1.0);
    let walked = items.par_chunks((n / parts).ceil().max(1.0) as usize).flat_map_iter(|items| {
        let part = Part::new(matrix, items, by_bytes < by_lists);
        let (mut path, candidates) = part.walk();
        if improve {
            part.two_opt(&mut path, &candidates);
        }
        path.into_iter().map(|index| items[index as usize])
    });
    empty.into_iter().chain(walked.collect::<Vec<_>>()).collect()
}

/// Items are named by their index in `items`.
struct Part<'a> {
    matrix: &'a Matrix,
    items: &'a [u32],
    sizes: Vec<u32>,
    /// For dense items, a byte for every feature. Codes past 255 may collide, which is harmless.
    bytes: Option<Vec<Vec<[u8; LANES]>>>,
}

#[inline(always)]
fn differing(a: &[[u8; LANES]], b: &[[u8; LANES]]) -> u32 {
    let mut total = 0;
    for (a, b) in a.chunks(255).zip(b.chunks(255)) {
        let mut counts = [0u8; LANES];
        for (a, b) in a.iter().zip(b) {
            (0..LANES).for_each(|k| counts[k] += u8::from(a[k] != b[k]));
        }
        total += u32::from(counts.iter().map(|&count| u16::from(count)).sum::<u16>());
    }
    total
}

/// What one step of the walk has seen.
struct Seen {
    /// `(distance, item)`
    nearest: (u32, u32),
    /// `(shared, item)`, the most first. A path's length depends only on what neighbours share.
    sharing: [(u32, u32); CANDIDATES],
}

impl Seen {
    #[inline(always)]
    fn offer(&mut self, item: u32, both_sizes: u32, shared: u32) {
        self.nearest = self.nearest.min((both_sizes - shared, item));
        if shared > self.sharing[CANDIDATES - 1].0 {
            self.sharing[CANDIDATES - 1] = (shared, item);
            self.sharing.sort_unstable_by(|a, b| b.cmp(a));
        }
    }
}

impl<'a> Part<'a> {
    fn new(matrix: &'a Matrix, items: &'a [u32], dense: bool) -> Self {
        let in_bytes = |&item: &u32| {
            let mut bytes = vec![[0; LANES]; matrix.features.len().div_ceil(LANES)];
            for cell in matrix.cells(item) {
                bytes.as_flattened_mut()[cell.feature as usize] = (1 + (cell.code - 1) % 255) as u8;
            }
            bytes
        };
        let sizes = items.iter().map(|&item| matrix.cells(item).len() as u32).collect();
        Self { matrix, items, sizes, bytes: dense.then(|| items.iter().map(in_bytes).collect()) }
    }

    fn distance(&self, a: u32, b: u32) -> i64 {
        let (a, b) = (a as usize, b as usize);
        i64::from(match &self.bytes {
            Some(bytes) => vectorized(
                #[inline(always)]
                || differing(&bytes[a], &bytes[b]),
            ),
            None => self.matrix.distance(self.items[a], self.items[b]),
        })
    }

    /// The path from the smallest item, and for each item some that it shares much with.
    fn walk(&self) -> (Vec<u32>, Vec<Vec<u32>>) {
        let n = self.items.len();
        let mut lists =
            vec![Vec::new(); if self.bytes.is_some() { 0 } else { self.matrix.features.len() }];
        for (index, &item) in (0u32..).zip(self.items).filter(|_| self.bytes.is_none()) {
            self.matrix
                .cells(item)
                .iter()
                .for_each(|c| lists[c.feature as usize].push((index, c.code)));
        }
        // Largest first. An item that shares nothing is nearest only if it is the smallest left.
        let mut left: Vec<u32> = (0..n as u32).rev().collect();
        left.sort_by_key(|&item| std::cmp::Reverse(self.sizes[item as usize]));
        let (mut done, mut shared, mut touched) =
            (vec![false; n], vec![0u32; n], vec![0u32; n + 1]);
        let (mut path, mut candidates) = (Vec::new(), vec![Vec::new(); n]);
        let mut current = left[n - 1];
        loop {
            runtime::poll();
            path.push(current);
            done[current as usize] = true;
            while left.pop_if(|item| done[*item as usize]).is_some() {}
            let Some(&smallest) = left.last() else { return (path, candidates) };
            let both = |other: u32| self.sizes[current as usize] + self.sizes[other as usize];
            let mut seen =
                Seen { nearest: (both(smallest), smallest), sharing: [(0, 0); CANDIDATES] };
            if let Some(bytes) = &self.bytes {
                left.retain(|&item| item != current);
                vectorized(
                    #[inline(always)]
                    || {
                        for &other in &left {
                            let distance =
                                differing(&bytes[current as usize], &bytes[other as usize]);
                            seen.offer(other, both(other), both(other) - distance);
                        }
                    },
                );
            } else {
                let mut count = 0;
                for cell in self.matrix.cells(self.items[current as usize]) {
                    let list = &mut lists[cell.feature as usize];
                    list.retain(|&(other, _)| other != current);
                    for &(other, code) in &*list {
                        touched[count] = other;
                        count += usize::from(shared[other as usize] == 0);
                        shared[other as usize] += 1 + u32::from(code == cell.code);
                    }
                }
                for &other in &touched[..count] {
                    seen.offer(other, both(other), std::mem::take(&mut shared[other as usize]));
                }
            }
            for (_, other) in seen.sharing.into_iter().filter(|sharing| sharing.0 > 0) {
                candidates[current as usize].push(other);
                if candidates[other as usize].len() < CANDIDATES {
                    candidates[other as usize].push(current);
                }
            }
            current = seen.nearest.1;
        }
    }

    /// Reverses a stretch of the path wherever that shortens it by joining an item to a candidate.
    fn two_opt(&self, path: &mut [u32], candidates: &[Vec<u32>]) {
        let mut places = vec![0; path.len()];
        (0..).zip(&*path).for_each(|(place, &item)| places[item as usize] = place);
        // `links[k]` joins places `k - 1` and `k`. The two ends are free.
        let link = |path: &[u32], a: usize, b: usize| match (path.get(a), path.get(b)) {
            (Some(&a), Some(&b)) => self.distance(a, b),
            _ => 0,
        };
        let mut links: Vec<i64> =
            (0..=path.len()).map(|k| link(path, k.wrapping_sub(1), k)).collect();
        for _ in 0..PASSES {
            let mut improved = false;
            for (item, others) in candidates.iter().enumerate() {
                runtime::poll();
                for &other in others {
                    let (a, b): (usize, usize) = (places[item], places[other as usize]);
                    let (a, b, joined) = (a.min(b), a.max(b), link(path, a, b));
                    for (from, to) in [(a + 1, b + 1), (a, b)] {
                        let cut = links[from] + links[to];
                        if cut <= joined || to - from < 2 {
                            continue;
                        }
                        let new = match from == a {
                            true => [link(path, from.wrapping_sub(1), to - 1), joined],
                            false => [joined, link(path, from, to)],
                        };
                        if new[0] + new[1] < cut {
                            path[from..to].reverse();
                            links[from + 1..to].reverse();
                            [links[from], links[to]] = new;
                            (from..to).for_each(|place| places[path[place] as usize] = place);
                            improved = true;
                            break;
                        }
                    }
                }
            }
            if !improved {
                break;
            }
        }
    }
}
