//! Searching [`Weights`] under any limit: a query [counts](super::scale) its overlap with every row, a stripe at
//! a time, and measures the rows whose counts are high enough.

use std::array::from_fn;

use super::prefix::PrefixSearch;
use super::query::{Query, Rows, TILE};
use super::scale::{at_most, share};
use super::weights::{LANES, Prepared, STRIPE, Weights};
use crate::kernel::OverlapKind;
use crate::knn::join::sink::Sink;
use crate::runtime;
use crate::simd::dense::bit_mask;
use crate::simd::{prefetch, vectorized};

/// The columns are too many streams for the hardware to look ahead in.
const PARTS_AHEAD: usize = 4;

/// A *part*, which is [`LANES`] rows, whose greatest count is high enough.
#[derive(Clone, Copy)]
struct Peak {
    part: usize,
    count: u16,
    /// A bit for each of its rows that has been offered.
    offered: u128,
}

struct Sweep<'a> {
    weights: &'a Weights,
    rows: &'a Rows<'a>,
    /// Zeros between queries.
    counts: [u16; STRIPE],
    /// Each common term's column, and the query's code there.
    columns: Vec<(&'a [[u8; LANES]], u8)>,
    peaks: Vec<Peak>,
}

impl<'a> Sweep<'a> {
    /// The count that a row of this tile needs. `None` if none can have it.
    #[inline(always)]
    fn threshold(&self, tile: usize, query: &Query, unit: f64, sink: &impl Sink) -> Option<u16> {
        let sizes = self.weights.sizes[tile];
        let overlap = query.bounds.min_overlap(sink.limit(query.number), sizes);
        let count = ((overlap / unit) as u16).max(u16::from(overlap > 0.0));
        (overlap <= query.bounds.most(sizes[1])).then_some(count)
    }

    #[inline(always)]
    fn add_lists(&mut self, kind: OverlapKind, stripe: usize, own: &mut Prepared) {
        let scale = self.weights.scales[stripe].of_query(kind, own.scale);
        let first = stripe * STRIPE;
        for term in &own.rare {
            prefetch(term.list.as_ptr().wrapping_add(term.done as usize).cast());
        }
        for term in &mut own.rare {
            let mut done = term.done as usize;
            // Stripes rise, but some may have been left out.
            if term.list.get(done).is_some_and(|next| usize::from(next.row) < first) {
                done += term.list[done..].partition_point(|next| usize::from(next.row) < first);
            }
            let code = scale.code(kind, term.value);
            for posting in &term.list[done..] {
                let Some(count) = self.counts.get_mut(usize::from(posting.row) - first) else {
                    break;
                };
                *count = count.saturating_add(share(kind, posting.code, code));
                done += 1;
            }
            term.done = done as u32;
        }
    }

    #[inline(always)]
    fn search_stripe(
        &mut self,
        kind: OverlapKind,
        stripe: usize,
        own: &mut Prepared<'a>,
        sink: &mut impl Sink,
    ) {
        let query = own.query;
        let scale = self.weights.scales[stripe];
        let unit = scale.unit(kind, own.scale);
        let tiles = stripe * STRIPE / TILE..query.end.min((stripe + 1) * STRIPE).div_ceil(TILE);
        if tiles.clone().all(|tile| self.threshold(tile, query, unit, sink).is_none()) {
            return;
        }
        self.add_lists(kind, stripe, own);
        let scale = scale.of_query(kind, own.scale);
        self.columns.clear();
        self.columns
            .extend(own.common.iter().map(|term| (term.column, scale.code(kind, term.value))));

        self.peaks.clear();
        for tile in tiles {
            let Some(needed) = self.threshold(tile, query, unit, sink) else { continue };
            for part in tile * TILE / LANES..query.end.min((tile + 1) * TILE).div_ceil(LANES) {
                let own = &mut self.counts.as_chunks_mut().0[part % (STRIPE / LANES)];
                let counts = add_columns(kind, *own, &self.columns, part);
                let count = counts.iter().fold(0, |greatest, &count| count.max(greatest));
                if count >= needed {
                    *own = counts;
                    self.peaks.push(Peak { part, count, offered: 0 });
                }
            }
        }
        if !self.peaks.is_empty() {
            self.offer(own, unit, sink);
        }
        self.counts.fill(0);
    }

    /// Offers the best row of each part first, from the best part on. That lowers the limit for the others.
    #[inline(always)]
    fn offer(&mut self, own: &Prepared, unit: f64, sink: &mut impl Sink) {
        let query = own.query;
        self.peaks.sort_unstable_by_key(|peak| std::cmp::Reverse(peak.count));
        for is_first_pass in [true, false] {
            for number in 0..self.peaks.len() {
                let Peak { part, count, offered } = self.peaks[number];
                let threshold = self.threshold(part * LANES / TILE, query, unit, sink);
                let Some(needed) = threshold.filter(|&needed| needed <= count) else { continue };
                let counts = &self.counts.as_chunks().0[part % (STRIPE / LANES)];
                let mut rows =
                    reaching(counts, if is_first_pass { count } else { needed }) & !offered;
                self.peaks[number].offered |= rows;
                while rows != 0 {
                    let lane = rows.trailing_zeros() as usize;
                    rows &= rows - 1;
                    if part * LANES + lane < query.end {
                        let at_most = at_most(counts[lane], unit);
                        self.weights.offer(self.rows, part * LANES + lane, own, at_most, sink);
                    }
                }
            }
        }
    }
}

/// A bit for each count that is at least `least`.
#[inline(always)]
fn reaching(counts: &[u16; LANES], least: u16) -> u128 {
    let low = bit_mask(from_fn(|k| u8::from(counts[k] >= least)));
    let high = bit_mask(from_fn(|k| u8::from(counts[64 + k] >= least)));
    u128::from(high) << 64 | u128::from(low)
}

#[inline(always)]
fn add_columns(
    kind: OverlapKind,
    mut counts: [u16; LANES],
    columns: &[(&[[u8; LANES]], u8)],
    part: usize,
) -> [u16; LANES] {
    for &(column, code) in columns {
        let later = column.as_ptr().wrapping_add(part + PARTS_AHEAD).cast::<u8>();
        prefetch(later);
        prefetch(later.wrapping_add(LANES / 2));
        for (count, &row) in counts.iter_mut().zip(&column[part]) {
            *count = count.saturating_add(share(kind, row, code));
        }
    }
    counts
}

/// Sweeps for those of `queries` that the [prefix filter](super::prefix) cannot serve.
pub fn search(weights: &Weights, rows: &Rows, queries: &[Query], sink: &mut impl Sink) {
    use OverlapKind::{Magnitudes, Matches, Products};
    let mut prefix = PrefixSearch::new(rows);
    let mut left = Vec::new();
    for query in queries {
        runtime::poll();
        let mut own = weights.prepare(query);
        if !prefix.search(weights, rows, &mut own, sink) {
            left.push(own);
        }
    }
    let mut sweep =
        Sweep { weights, rows, counts: [0; STRIPE], columns: Vec::new(), peaks: Vec::new() };
    for stripe in rows.stretches(STRIPE, queries) {
        for own in &mut left {
            runtime::poll();
            if stripe == 0 {
                own.rare.iter_mut().for_each(|term| term.done = 0);
            }
            // Each arm is compiled for its own kind.
            vectorized(
                #[inline(always)]
                || match weights.kind {
                    Products => sweep.search_stripe(Products, stripe, own, sink),
                    Magnitudes => sweep.search_stripe(Magnitudes, stripe, own, sink),
                    Matches => sweep.search_stripe(Matches, stripe, own, sink),
                },
            );
        }
    }
}
