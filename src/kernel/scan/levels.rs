//! The loop for rows of two or three levels: counting bits, 64 dimensions at a time.
//!
//! A row becomes two bit planes, which mark its second and its third level. A query of up to three
//! levels is two such planes too, and a query of bytes is eight, one for each bit.

use super::source::Padded;
use crate::kernel::estimate::{Products, UNIT};
use crate::kernel::expanded::{Expanded, Planes};
use crate::kernel::simd::Lanes;
use crate::vector::View;
use crate::vector::format::Layout;

/// For each of the row's planes: its bits in each of the query's planes, and in all.
struct Counts<const PLANES: usize> {
    shared: [[u32; PLANES]; 2],
    own: [u32; 2],
}

/// `None` if the row turns out to have a fourth level.
#[inline(always)]
fn count<const PLANES: usize>(
    lanes: impl Lanes,
    row: &View,
    query: &[[u64; PLANES]],
) -> Option<Counts<PLANES>> {
    lanes.vectorize(
        #[inline(always)]
        || {
            let (bytes, codes) = (Padded::new(row.as_bytes()), row.codes.packed.len());
            let word = |left: usize| bytes.word(left, 0);
            let mut counts = Counts { shared: [[0; PLANES]; 2], own: [0; 2] };
            let (mut entry, mut fourth) = (0, 0);
            for (k, query) in query.iter().enumerate() {
                let within = u64::MAX >> (64 * (k + 1)).saturating_sub(row.dims() as usize);
                let planes = match (row.layout, row.codes.bits) {
                    (Layout::Dense, 1) => [word(codes.saturating_sub(8 * k)) & within, 0],
                    (Layout::Dense, _) => {
                        let halves = [
                            word(codes.saturating_sub(16 * k)),
                            word(codes.saturating_sub(16 * k + 8)),
                        ];
                        let plane = |shift: u32| {
                            lanes.even_bits(halves[0] >> shift)
                                | lanes.even_bits(halves[1] >> shift) << 32
                        };
                        [plane(0) & within, plane(1) & within]
                    }
                    (_, 0) => [word(row.places.len() - 8 * k) & within, 0],
                    _ => {
                        let mask = word(row.places.len() - 8 * k + codes) & within;
                        let part =
                            |entry: usize| bytes.word(codes.saturating_sub(entry / 8), entry % 8);
                        let bits = part(entry) & 0xffff_ffff | part(entry + 32) << 32;
                        entry += mask.count_ones() as usize;
                        let third = lanes.deposit(bits, mask);
                        [mask ^ third, third]
                    }
                };
                fourth |= planes[0] & planes[1];
                for (level, plane) in planes.into_iter().enumerate() {
                    counts.own[level] += plane.count_ones();
                    for (shared, bits) in counts.shared[level].iter_mut().zip(query) {
                        *shared += (plane & bits).count_ones();
                    }
                }
            }
            (fourth == 0).then_some(counts)
        },
    )
}

/// `None` unless the dense or mask `row` and the query both suit this loop.
#[inline(always)]
pub fn products(lanes: impl Lanes, row: &View, query: &Expanded) -> Option<Products> {
    let codes = &row.codes;
    let levels = match (row.layout, codes.bits) {
        (Layout::Dense, ..=2) if codes.table.len() < 4 => {
            [codes.meaning(0), codes.meaning(1), codes.meaning(2)]
        }
        (Layout::Mask, ..=1) => [row.background, codes.meaning(0), codes.meaning(1)],
        _ => return None,
    };
    let first = |all: u32, others: [u32; 2]| [all - others[0] - others[1], others[0], others[1]];
    // How many elements have each of the row's levels, and the query's sum over them.
    let (own, sums) = match query.planes()? {
        Planes::Levels { values, totals, words } => {
            let Counts { shared, own } = count(lanes, row, words)?;
            let own = first(row.dims(), own);
            let [second, third] = [0, 1].map(|k| first(totals[k], [shared[0][k], shared[1][k]]));
            let sum = |level: usize| {
                let counts = first(own[level], [second[level], third[level]]);
                values[0] * f64::from(counts[0])
                    + values[1] * f64::from(counts[1])
                    + values[2] * f64::from(counts[2])
            };
            (own, [sum(0), sum(1), sum(2)])
        }
        Planes::Bytes { total, words } => {
            let Counts { shared, own } = count(lanes, row, words)?;
            let sum = |counts: [u32; 8]| counts.iter().rev().fold(0, |sum, count| 2 * sum + count);
            (first(row.dims(), own), first(*total, [sum(shared[0]), sum(shared[1])]).map(f64::from))
        }
    };
    let (mut aq, mut aa) = (0.0, 0.0);
    for level in 0..3 {
        let value = f64::from(levels[level]);
        aq += value * sums[level];
        aa += value * value * f64::from(own[level]);
    }
    Some(Products { aq, aa, qq: query.totals().squares, size: aa, slack: 16.0 * UNIT })
}
