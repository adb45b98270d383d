//! The loop for rows of two or three levels, 64 dimensions at a time.
//!
//! A row becomes two bit planes, which mark its second and its third level. A query of up to three
//! levels is two such planes too, and bits are counted. A query of bytes is summed under the planes.

use crate::kernel::OverlapKind;
use crate::kernel::estimate::{Products, UNIT};
use crate::kernel::expanded::{Expanded, Planes};
use crate::simd::Lanes;
use crate::simd::padded::Padded;
use crate::vector::View;
use crate::vector::format::Layout;

/// The levels of a row that may have no more than three, if its planes are quick to make.
#[inline(always)]
fn levels(lanes: impl Lanes, row: &View) -> Option<[f32; 3]> {
    let codes = &row.codes;
    match (row.layout, codes.bits) {
        (Layout::Dense, 2) | (Layout::Mask, 1) if !lanes.moves_bits_quickly() => None,
        (Layout::Dense, 1 | 2) if codes.table.len() < 4 => {
            Some([codes.meaning(0), codes.meaning(1), codes.meaning(2)])
        }
        (Layout::Mask, ..=1) => Some([row.background, codes.meaning(0), codes.meaning(1)]),
        _ => None,
    }
}

/// Adds the first level's share of `all` to those of the others.
#[inline(always)]
fn with_first(all: u32, others: [u32; 2]) -> [u32; 3] {
    [all - others[0] - others[1], others[0], others[1]]
}

/// Calls `visit` with each word of the row's planes and the word of `query` beside it. Returns how
/// many elements have each level, or `None` if the row turns out to have a fourth.
#[inline(always)]
fn each_word<Q>(
    lanes: impl Lanes,
    row: &View,
    query: impl ExactSizeIterator<Item = Q>,
    mut visit: impl FnMut([u64; 2], Q),
) -> Option<[u32; 3]> {
    let (bytes, codes) = (Padded::new(row.as_bytes()), row.codes.packed.len());
    let word = |left: usize| bytes.word(left, 0);
    let (words, last) = (query.len(), u64::MAX >> (row.dims().wrapping_neg() % 64));
    let (mut own, mut fourth, mut entry) = ([0; 2], 0, 0);
    macro_rules! walk {
        (|$k:ident, $within:ident| $planes:expr) => {
            for ($k, query) in query.enumerate() {
                let $within = if $k + 1 == words { last } else { u64::MAX };
                let planes: [u64; 2] = $planes;
                fourth |= planes[0] & planes[1];
                own = [own[0] + planes[0].count_ones(), own[1] + planes[1].count_ones()];
                visit(planes, query);
            }
        };
    }
    match (row.layout, row.codes.bits) {
        (Layout::Dense, 1) => walk!(|k, within| [word(codes.wrapping_sub(8 * k)) & within, 0]),
        (Layout::Dense, _) => walk!(|k, within| {
            let low = word(codes.wrapping_sub(16 * k));
            let high = word(codes.wrapping_sub(16 * k + 8));
            [
                (lanes.even_bits(low) | lanes.even_bits(high) << 32) & within,
                (lanes.even_bits(low >> 1) | lanes.even_bits(high >> 1) << 32) & within,
            ]
        }),
        (_, 0) => walk!(|k, within| [word(row.places.len() - 8 * k) & within, 0]),
        _ => walk!(|k, within| {
            let mask = word(row.places.len() - 8 * k + codes) & within;
            let part = |entry: usize| bytes.word(codes.wrapping_sub(entry / 8), entry % 8);
            let bits = match mask.count_ones() {
                ..=57 => part(entry),
                _ => part(entry) & 0xffff_ffff | part(entry + 32) << 32,
            };
            entry += mask.count_ones() as usize;
            let third = lanes.deposit(bits, mask);
            [mask ^ third, third]
        }),
    }
    (fourth == 0).then(|| with_first(row.dims(), own))
}

#[inline(always)]
fn weighted(values: [f64; 3], counts: [u32; 3]) -> f64 {
    values[0] * f64::from(counts[0])
        + values[1] * f64::from(counts[1])
        + values[2] * f64::from(counts[2])
}

/// The sum of the squares of all elements; `None` unless `row` suits this loop.
#[inline(always)]
pub fn squares(lanes: impl Lanes, row: &View) -> Option<f64> {
    let [a, b, c] = levels(lanes, row)?.map(f64::from);
    let words = 0..(row.dims() as usize).div_ceil(64);
    lanes.vectorize(
        #[inline(always)]
        || Some(weighted([a * a, b * b, c * c], each_word(lanes, row, words, |_, _| ())?)),
    )
}

/// The contingency table: for each of the row's levels, how many of its elements meet each of the query's.
#[inline(always)]
fn table(
    lanes: impl Lanes,
    row: &View,
    totals: [u32; 2],
    words: &[[u64; 2]],
) -> Option<[[u32; 3]; 3]> {
    let mut second = [0; 2];
    let mut third = [0; 2];
    let own = each_word(
        lanes,
        row,
        words.iter(),
        #[inline(always)]
        |[a, b], query| {
            second[0] += (a & query[0]).count_ones();
            second[1] += (b & query[0]).count_ones();
            third[0] += (a & query[1]).count_ones();
            third[1] += (b & query[1]).count_ones();
        },
    )?;
    let second = with_first(totals[0], second);
    let third = with_first(totals[1], third);
    let of_level = |k: usize| with_first(own[k], [second[k], third[k]]);
    Some([of_level(0), of_level(1), of_level(2)])
}

/// The differences of `kind`, and the row's sum of magnitudes. `None` unless `row` and the query both have at
/// most three levels.
#[inline(always)]
pub fn differences(
    lanes: impl Lanes,
    kind: OverlapKind,
    row: &View,
    query: &Expanded,
) -> Option<[f64; 2]> {
    let own = levels(lanes, row)?.map(f64::from);
    let Planes::Levels { values, totals, words } = query.planes()? else { return None };
    lanes.vectorize(
        #[inline(always)]
        || {
            let mut sums = [0.0; 2];
            for (level, counts) in own.into_iter().zip(table(lanes, row, *totals, words)?) {
                let apart = |q: f64| {
                    if kind == OverlapKind::Matches {
                        (level != q).into()
                    } else {
                        (level - q).abs()
                    }
                };
                sums[0] += weighted([apart(values[0]), apart(values[1]), apart(values[2])], counts);
                sums[1] += level.abs() * f64::from(counts[0] + counts[1] + counts[2]);
            }
            Some(sums)
        },
    )
}

/// How many elements have each of the row's levels, and the query's sum over them.
#[inline(always)]
fn sums(lanes: impl Lanes, row: &View, query: &Planes) -> Option<([u32; 3], [f64; 3])> {
    match query {
        Planes::Levels { values, totals, words } => {
            let table = table(lanes, row, *totals, words)?;
            let own = |k: usize| table[k][0] + table[k][1] + table[k][2];
            let sum = |k: usize| weighted(*values, table[k]);
            Some(([own(0), own(1), own(2)], [sum(0), sum(1), sum(2)]))
        }
        Planes::Bytes { total, words } => {
            let [mut second, mut third] = [lanes.bytes([0; 8]); 2];
            let own = each_word(
                lanes,
                row,
                words.iter(),
                #[inline(always)]
                |[a, b], query| {
                    second = lanes.add_marked(second, a, query);
                    third = lanes.add_marked(third, b, query);
                },
            )?;
            let others = [lanes.sum_integers(second) as u32, lanes.sum_integers(third) as u32];
            let [a, b, c] = with_first(*total, others);
            Some((own, [a.into(), b.into(), c.into()]))
        }
    }
}

/// `None` unless `row` and the query both suit this loop.
#[inline(always)]
pub fn products(lanes: impl Lanes, row: &View, query: &Expanded) -> Option<Products> {
    let [a, b, c] = levels(lanes, row)?.map(f64::from);
    let planes = query.planes()?;
    let [aq, aa] = lanes.vectorize(
        #[inline(always)]
        || {
            let (own, sums) = sums(lanes, row, planes)?;
            Some([a * sums[0] + b * sums[1] + c * sums[2], weighted([a * a, b * b, c * c], own)])
        },
    )?;
    Some(Products { aq, aa, qq: query.totals().squares, size: aa, slack: 16.0 * UNIT })
}
