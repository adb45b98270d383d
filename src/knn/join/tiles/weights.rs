//! Tiles of sparse rows with any values, such as TF-IDF: a list for each rare term, and for each common one a
//! column with a value for every row.
//!
//! A query adds up its lists in float4, for a *stripe* of tiles at a time. All common terms together can add no
//! more than the lengths of the row's and the query's common parts allow; for products that is
//! Cauchy–Schwarz. So a group of rows reads the columns only if that could lift one of them to
//! its minimum overlap. The rows that do reach it are measured.
//!
//! A sum is never far below the overlap that it stands for. A negative share counts as nothing, so nothing
//! cancels, and tiny values are raised, so no product vanishes. That leaves a relative error of one rounding
//! for each term.

use std::array::from_fn;
use std::cmp::Ordering;

use super::query::{Query, Rows, TILE};
use super::terms::Terms;
use crate::kernel::{Metric, Overlap, OverlapKind};
use crate::knn::join::sink::Sink;
use crate::knn::segment::mask::bits;
use crate::knn::{GROUP, IndexMetric};
use crate::runtime;
use crate::simd::dense::bit_mask;
use crate::simd::vectorized;

/// The sums of a stripe stay in the first cache, and the most common columns in the second.
const STRIPE: usize = 8 * TILE;
/// A term that one row in this many has is faster to add up as a column.
const COMMON_SHARE: usize = 16;
/// The product of two such values is still a normal float4.
const LEAST_VALUE: f32 = 1e-18;

type Group = [f32; GROUP];

/// A row or a term, and a value.
type Cell = (u32, f32);

pub struct Weights {
    kind: OverlapKind,
    terms: Terms,
    /// The terms from this one on are common.
    first_common: usize,
    /// Where each rare term's list starts among the postings, and where the last ends.
    list_starts: Vec<u32>,
    postings: Vec<Cell>,
    /// Each common term's, one after another.
    columns: Vec<Group>,
    /// The length of each row's common part.
    lengths: Vec<Group>,
    /// The rows' exact values by dimension, and where each row starts.
    cells: Vec<Cell>,
    row_starts: Vec<u32>,
    sizes: Vec<[f64; 2]>,
}

fn raised(value: f32) -> f32 {
    value.abs().max(LEAST_VALUE).copysign(value)
}

/// The size of these values, or for products its square root.
fn length(kind: OverlapKind, values: impl Iterator<Item = f32>) -> f32 {
    let size: f64 = values.map(|value| kind.size(raised(value))).sum();
    match kind {
        OverlapKind::Products => size.sqrt() as f32,
        OverlapKind::Magnitudes | OverlapKind::Matches => size as f32,
    }
}

#[inline(always)]
fn lesser(a: f32, b: f32) -> f32 {
    if a < b { a } else { b }
}

/// The greatest overlap of two parts with these [`length`]s.
#[inline(always)]
fn most(kind: OverlapKind, a: f32, q: f32) -> f32 {
    match kind {
        OverlapKind::Products => a * q,
        OverlapKind::Magnitudes | OverlapKind::Matches => 2.0 * lesser(a, q),
    }
}

/// [`OverlapKind::overlap`] in float4, and 0 where that is negative. `q` is not zero.
#[inline(always)]
fn share(kind: OverlapKind, a: f32, q: f32) -> f32 {
    let share = match kind {
        OverlapKind::Products => a * q,
        OverlapKind::Magnitudes => 2.0 * lesser(a * 1f32.copysign(q), q.abs()),
        OverlapKind::Matches => f32::from(a != 0.0) + f32::from(a == q),
    };
    if share > 0.0 { share } else { 0.0 }
}

#[inline(always)]
fn any_reaches(sums: &Group, threshold: f32) -> bool {
    sums.iter().fold(false, |any, &sum| any | (sum >= threshold))
}

/// The overlap of two rows, each by rising dimension.
fn overlap(metric: Metric, mut a: &[Cell], mut b: &[Cell]) -> Overlap {
    let mut overlap = Overlap::default();
    while let (Some(x), Some(y)) = (a.first(), b.first()) {
        let order = x.0.cmp(&y.0);
        if order == Ordering::Equal {
            overlap.add(metric.overlap(x.1, y.1));
        }
        a = &a[usize::from(order.is_le())..];
        b = &b[usize::from(order.is_ge())..];
    }
    overlap
}

/// A rare term of a query.
struct Cursor {
    term: u32,
    /// The first posting that has not been added.
    next: u32,
    end: u32,
    value: f32,
}

struct Prepared {
    rare: Vec<Cursor>,
    /// Each one's column, and the query's value there.
    common: Vec<Cell>,
    length: f32,
    cells: Vec<Cell>,
    /// A sum times this is at least the overlap.
    slack: f64,
    /// The stripe that the cursors are at.
    stripe: usize,
}

impl Weights {
    /// `None` if they do not fit in `memory`.
    pub fn new(metric: IndexMetric, rows: &Rows, terms: Terms, memory: usize) -> Option<Self> {
        let kind = metric.overlap_kind();
        let len = rows.all().len();
        let groups = len.div_ceil(GROUP);
        let nonzeros = u32::try_from(rows.nonzeros()).ok()? as usize;
        let fixed = 2 * size_of::<Cell>() * nonzeros + terms.bytes() + 4 * terms.len() + 8 * len;
        let most_columns = memory.checked_sub(fixed)? / (groups * size_of::<Group>());
        let rare = terms.counts.partition_point(|&count| count as usize * COMMON_SHARE < len);
        let first_common = rare.max(terms.len().saturating_sub(most_columns));

        // Filling a list moves its end, which starts at the list's start, to the start of the next.
        let mut list_starts = vec![0; first_common + 2];
        for (term, count) in terms.counts[..first_common].iter().enumerate() {
            list_starts[term + 2] = list_starts[term + 1] + count;
        }
        let mut postings = vec![(0, 0.0); list_starts[first_common + 1] as usize];
        let mut columns = vec![[0.0; GROUP]; groups * (terms.len() - first_common)];
        let mut cells = Vec::with_capacity(nonzeros);
        let mut row_starts = vec![0];
        let mut lengths = vec![[0.0; GROUP]; groups];
        let mut common = Vec::new();
        for (row, entry) in rows.entries.clone().enumerate() {
            runtime::poll();
            rows.block.view(entry).each_nonzero(|dimension, value| {
                cells.push((dimension, value));
                let term = terms.number(dimension).expect("the terms are these rows'");
                if let Some(column) = term.checked_sub(first_common) {
                    columns[column * groups + row / GROUP][row % GROUP] = raised(value);
                    common.push(value);
                } else {
                    postings[list_starts[term + 1] as usize] = (row as u32, raised(value));
                    list_starts[term + 1] += 1;
                }
            });
            row_starts.push(cells.len() as u32);
            lengths[row / GROUP][row % GROUP] = length(kind, common.drain(..));
        }
        let sizes = rows.sizes();
        Some(Self {
            kind,
            terms,
            first_common,
            list_starts,
            postings,
            columns,
            lengths,
            cells,
            row_starts,
            sizes,
        })
    }

    fn prepare(&self, query: &Query) -> Prepared {
        let mut rare = Vec::new();
        let mut common = Vec::new();
        let mut cells = Vec::new();
        query.value.view().each_nonzero(|dimension, value| {
            let Some(term) = self.terms.number(dimension) else { return };
            cells.push((dimension, value));
            let value = raised(value);
            match term.checked_sub(self.first_common) {
                Some(column) => common.push((column as u32, value)),
                None => {
                    let [next, end] = [term, term + 1].map(|term| self.list_starts[term]);
                    rare.push(Cursor { term: term as u32, next, end, value });
                }
            }
        });
        let length = length(self.kind, common.iter().map(|term| term.1));
        let slack = (1.0 + f64::from(f32::EPSILON)).powi(cells.len() as i32 + 8);
        Prepared { rare, common, length, cells, slack, stripe: 0 }
    }

    /// The sum that a row of this tile needs. `None` if none can have it.
    #[inline(always)]
    fn threshold(&self, tile: usize, query: &Query, own: &Prepared, limit: f64) -> Option<f32> {
        let sizes = self.sizes[tile];
        match query.bounds.min_overlap(limit, sizes) {
            overlap if overlap > query.bounds.most(sizes[1]) => None,
            overlap if overlap > 0.0 => Some(((overlap / own.slack) as f32).max(f32::MIN_POSITIVE)),
            _ => Some(0.0),
        }
    }

    #[inline(always)]
    fn add_lists(
        &self,
        stripe: usize,
        own: &mut Prepared,
        sums: &mut [f32; STRIPE],
        kind: OverlapKind,
    ) {
        let first = (stripe * STRIPE) as u32;
        let is_next = std::mem::replace(&mut own.stripe, stripe + 1) == stripe;
        for cursor in &mut own.rare {
            if !is_next {
                let start = self.list_starts[cursor.term as usize];
                let list = &self.postings[start as usize..cursor.end as usize];
                cursor.next = start + list.partition_point(|posting| posting.0 < first) as u32;
            }
            let mut added = 0;
            for &(row, value) in &self.postings[cursor.next as usize..cursor.end as usize] {
                let Some(sum) = sums.get_mut((row - first) as usize) else { break };
                *sum += share(kind, value, cursor.value);
                added += 1;
            }
            cursor.next += added;
        }
    }

    /// `sums` are zeros, before and after.
    #[inline(always)]
    fn search_stripe(
        &self,
        (rows, stripe): (&Rows, usize),
        (query, own): (&Query, &mut Prepared),
        sums: &mut [f32; STRIPE],
        kind: OverlapKind,
        sink: &mut impl Sink,
    ) {
        let metric = query.bounds.metric.kernel();
        let tiles = stripe * STRIPE / TILE..query.end.min((stripe + 1) * STRIPE).div_ceil(TILE);
        let limit = sink.limit(query.number);
        if tiles.clone().all(|tile| self.threshold(tile, query, own, limit).is_none()) {
            return;
        }
        self.add_lists(stripe, own, sums, kind);
        for (tile, sums) in tiles.zip(sums.as_chunks::<TILE>().0) {
            let mut threshold = self.threshold(tile, query, own, sink.limit(query.number));
            let groups = tile * TILE / GROUP..query.end.div_ceil(GROUP);
            for (group, sums) in groups.zip(sums.as_chunks::<GROUP>().0) {
                let Some(needed) = threshold else { break };
                let lengths = &self.lengths[group];
                if !any_reaches(&from_fn(|k| sums[k] + most(kind, lengths[k], own.length)), needed)
                {
                    continue;
                }
                let mut sums = *sums;
                for &(column, value) in &own.common {
                    let values = &self.columns[column as usize * self.lengths.len() + group];
                    sums = from_fn(|k| sums[k] + share(kind, values[k], value));
                }
                if !any_reaches(&sums, needed) {
                    continue;
                }
                // Indexing by a variable would keep the sums out of the registers.
                let sums = std::hint::black_box(sums);
                let reached = bits(bit_mask(from_fn(|k| u8::from(sums[k] >= needed))));
                for row in reached.map(|k| group * GROUP + k).take_while(|&row| row < query.end) {
                    let cells = self.row_starts[row] as usize..self.row_starts[row + 1] as usize;
                    let at_most = f64::from(sums[row % GROUP]) * own.slack;
                    query.offer(
                        rows,
                        row,
                        at_most,
                        || overlap(metric, &self.cells[cells], &own.cells),
                        sink,
                    );
                }
                threshold = self.threshold(tile, query, own, sink.limit(query.number));
            }
        }
        sums.fill(0.0);
    }

    pub fn search(&self, rows: &Rows, queries: &[Query], sink: &mut impl Sink) {
        use OverlapKind::{Magnitudes, Matches, Products};
        let mut prepared: Vec<Prepared> = queries.iter().map(|query| self.prepare(query)).collect();
        let sums = &mut [0.0; STRIPE];
        for stripe in rows.stretches(STRIPE, queries) {
            for query in queries.iter().zip(&mut prepared) {
                runtime::poll();
                let rows = (rows, stripe);
                // Each arm is compiled for its own kind.
                vectorized(
                    #[inline(always)]
                    || match self.kind {
                        Products => self.search_stripe(rows, query, sums, Products, sink),
                        Magnitudes => self.search_stripe(rows, query, sums, Magnitudes, sink),
                        Matches => self.search_stripe(rows, query, sums, Matches, sink),
                    },
                );
            }
        }
    }
}
