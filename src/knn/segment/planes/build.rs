//! Finding the levels of rows, and turning the rows into bitmaps.

use bytemuck::cast_slice;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::{BLOCK, Bits, BlockStats, LANES, MAX_LEVELS, Shape, place};
use crate::kernel::OverlapKind;
use crate::knn::RowId;
use crate::knn::storage::blob::Bitmaps;
use crate::runtime;
use crate::simd::vectorized;
use crate::vector::View;

/// A row's loss is summed in 16 bits, so more would leave too few steps for each dimension.
const MAX_BITS: usize = 1 << 15;
/// Bitmaps may take this many times the rows' own bytes. Rows in long runs are faster to scan.
const MAX_GROWTH: usize = 3;
/// Levels this many times further from zero than from each other differ by less than a bound's slack.
const MAX_OFFSET: f32 = 1000.0;

/// The values that a segment's elements have, rising.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Levels {
    count: usize,
    values: [f32; MAX_LEVELS],
}

impl Levels {
    /// `None` unless bit planes suit these rows.
    pub fn of(rows: &[View]) -> Option<Self> {
        let dims = rows[0].dims() as usize;
        let bytes: usize = rows.iter().map(|row| row.as_bytes().len()).sum();
        let most_bits = MAX_BITS.min(8 * MAX_GROWTH * bytes / rows.len());
        if dims > most_bits {
            return None;
        }
        let none = || Self { count: 0, values: [0.0; MAX_LEVELS] };
        let of_block = |rows: &[View]| {
            runtime::poll();
            let mut elements = vec![0.0; dims];
            rows.iter().try_fold(none(), |levels, row| {
                row.write_dense(&mut elements);
                levels.with(&elements)
            })
        };
        let levels =
            rows.par_chunks(BLOCK).map(of_block).try_reduce(none, |a, b| a.with(b.values()))?;
        let least = levels.values[0];
        let range = levels.values[levels.count - 1] - least;
        let suits = levels.count > 1 && least.abs() <= MAX_OFFSET * range;
        (suits && dims * levels.bits() <= most_bits).then_some(levels)
    }

    /// With these elements too. `None` if that makes too many.
    fn with(mut self, elements: &[f32]) -> Option<Self> {
        let occurrences =
            |&level: &f32| elements.iter().map(|&e| u32::from(e == level)).sum::<u32>();
        let known: u32 = vectorized(
            #[inline(always)]
            || self.values().iter().map(occurrences).sum(),
        );
        if known as usize == elements.len() {
            return Some(self);
        }
        for &element in elements {
            if !self.values().contains(&element) {
                *self.values.get_mut(self.count)? = element;
                self.count += 1;
            }
        }
        self.values[..self.count].sort_unstable_by(f32::total_cmp);
        Some(self)
    }

    pub(super) fn values(&self) -> &[f32] {
        &self.values[..self.count]
    }

    /// In a code.
    pub fn bits(&self) -> usize {
        self.count.next_power_of_two().ilog2() as usize
    }

    /// Calls `visit` with the number and the codes of each row.
    #[inline(always)]
    fn each_coded<'a>(
        &self,
        rows: impl Iterator<Item = &'a View<'a>>,
        dims: usize,
        mut visit: impl FnMut(usize, &[u16]),
    ) {
        runtime::poll();
        let mut elements = vec![0.0; dims];
        let mut codes = vec![0; dims];
        vectorized(
            #[inline(always)]
            || {
                for (number, row) in rows.enumerate() {
                    row.write_dense(&mut elements);
                    codes.fill(0);
                    for &level in &self.values()[1..] {
                        for (code, &element) in codes.iter_mut().zip(&elements) {
                            *code += u16::from(element >= level);
                        }
                    }
                    visit(number, &codes);
                }
            },
        );
    }
}

pub struct Built {
    pub shape: Shape,
    /// The rows, in the order in which the segment must hold them.
    pub order: Vec<usize>,
    pub bytes: Vec<u8>,
}

/// Each row's [`BlockStats`] `ones`, and its size.
fn row_stats(rows: &[View], levels: &Levels, kind: OverlapKind) -> Vec<(u16, f64)> {
    let mut stats = vec![(0, 0.0); rows.len()];
    stats.par_chunks_mut(BLOCK).zip(rows.par_chunks(BLOCK)).for_each(|(stats, rows)| {
        levels.each_coded(
            rows.iter(),
            rows[0].dims() as usize,
            #[inline(always)]
            |number, codes| {
                let (ones, size) = &mut stats[number];
                for (code, &level) in (0..).zip(levels.values()) {
                    let count =
                        codes.iter().fold(0u16, |n, &own| n.wrapping_add((own == code).into()));
                    *size += f64::from(count) * kind.size(level);
                    *ones = if levels.count == 2 { count } else { 0 };
                }
            },
        );
    });
    stats
}

/// One block of every bitmap.
fn transpose(rows: &[View], block: &[usize], levels: &Levels) -> Vec<Bits> {
    let dims = rows[0].dims() as usize;
    let bits = levels.bits();
    // By lane and bit of the code, and then by dimension, so that a row's dimensions lie side by side.
    let mut lanes = vec![0u16; LANES * bits * dims];
    levels.each_coded(
        block.iter().map(|&row| &rows[row]),
        dims,
        #[inline(always)]
        |number, codes| {
            let (lane, bit) = place(number);
            for (plane, words) in
                lanes[lane * bits * dims..].chunks_mut(dims).take(bits).enumerate()
            {
                words
                    .iter_mut()
                    .zip(codes)
                    .for_each(|(word, code)| *word |= (code >> plane & 1) << bit);
            }
        },
    );
    let of_bitmap = |number: usize| {
        std::array::from_fn(|lane| lanes[(lane * bits + number % bits) * dims + number / bits])
    };
    (0..dims * bits).map(of_bitmap).collect()
}

/// `weight` is the rows' weight in a batch.
pub fn build(rows: &[View], levels: Levels, kind: OverlapKind, weight: usize) -> Built {
    let stats = row_stats(rows, &levels, kind);
    let mut order: Vec<usize> = (0..rows.len()).collect();
    order.sort_by_key(|&row| (stats[row].0, stats[row].1.to_bits()));
    let of_block = |block: &[usize]| {
        let sizes = || block.iter().map(|&row| stats[row].1);
        BlockStats {
            sizes: [sizes().fold(f64::INFINITY, f64::min), sizes().fold(0.0, f64::max)],
            ones: [block[0], block[block.len() - 1]].map(|row| stats[row].0.into()),
        }
    };
    let blocks: Vec<BlockStats> = order.chunks(BLOCK).map(of_block).collect();
    let mut bytes = cast_slice::<_, u8>(&blocks).to_vec();
    if levels.count == 2 {
        bytes.extend(order.iter().flat_map(|&row| stats[row].0.to_ne_bytes()));
    }

    let start = size_of::<RowId>() * rows.len();
    let bitmap_bytes = size_of::<Bits>() * blocks.len();
    let bitmaps = Bitmaps::after(start + bytes.len(), bitmap_bytes);
    let last = rows[0].dims() as usize * levels.bits() - 1;
    bytes.resize(bitmaps.at(last) + bitmap_bytes - start, 0);
    // A few blocks at a time, so that the bitmaps are not in memory twice.
    const AT_ONCE: usize = 16;
    for (first, part) in (0..).step_by(AT_ONCE).zip(order.chunks(AT_ONCE * BLOCK)) {
        let transposed: Vec<_> =
            part.par_chunks(BLOCK).map(|block| transpose(rows, block, &levels)).collect();
        for number in 0..=last {
            let places = bytes[bitmaps.at(number) - start..].chunks_exact_mut(size_of::<Bits>());
            for (place, block) in places.skip(first).zip(&transposed) {
                place.copy_from_slice(cast_slice(&block[number]));
            }
        }
    }
    Built { shape: Shape { levels, bitmaps, weight }, order, bytes }
}
