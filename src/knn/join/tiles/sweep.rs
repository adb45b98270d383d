//! Searching [`Weights`] under any limit: a query [counts](super::scale) its overlap with every row, a stripe at
//! a time, and measures the rows whose counts are high enough.

use std::array::from_fn;

use super::prefix::PrefixSearch;
use super::query::{Query, Rows, TILE};
use super::scale::{at_most, share};
use super::weights::{LANES, Prepared, STRIPE, Weights};
use crate::kernel::OverlapKind;
use crate::knn::join::sink::Sink;
use crate::knn::segment::mask::bits;
use crate::runtime;
use crate::simd::dense::bit_mask;
use crate::simd::vectorized;

struct Sweep<'a> {
    weights: &'a Weights,
    rows: &'a Rows<'a>,
    /// Zeros between queries.
    counts: [u16; STRIPE],
    /// Each common term's column, and the query's code there.
    columns: Vec<(&'a [[u8; LANES]], u8)>,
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

        for (tile, counts) in tiles.zip(self.counts.as_chunks::<TILE>().0) {
            let mut threshold = self.threshold(tile, query, unit, sink);
            let parts = tile * TILE / LANES..query.end.div_ceil(LANES);
            for (part, counts) in parts.zip(counts.as_chunks::<LANES>().0) {
                let Some(needed) = threshold else { break };
                let counts = add_columns(kind, *counts, &self.columns, part);
                if counts.iter().fold(0, |greatest, &count| count.max(greatest)) < needed {
                    continue;
                }
                // Indexing by a variable would keep the counts out of the registers.
                let counts = std::hint::black_box(counts);
                for (first, counts) in (part * LANES..).step_by(64).zip(counts.as_chunks::<64>().0)
                {
                    let reached = bits(bit_mask(from_fn(|k| u8::from(counts[k] >= needed))));
                    for k in reached.take_while(|k| first + k < query.end) {
                        self.weights.offer(
                            self.rows,
                            first + k,
                            own,
                            at_most(counts[k], unit),
                            sink,
                        );
                    }
                }
                threshold = self.threshold(tile, query, unit, sink);
            }
        }
        self.counts.fill(0);
    }
}

#[inline(always)]
fn add_columns(
    kind: OverlapKind,
    mut counts: [u16; LANES],
    columns: &[(&[[u8; LANES]], u8)],
    part: usize,
) -> [u16; LANES] {
    for &(column, code) in columns {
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
    let mut sweep = Sweep { weights, rows, counts: [0; STRIPE], columns: Vec::new() };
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
