//! Tiles of sparse rows with any values, such as TF-IDF: a list for each rare term, and for each common one a
//! column with a [code](super::scale) for every row. The tiles of a *stripe* share one scale.

use std::cmp::Ordering;

use super::query::{Query, Rows, TILE};
use super::scale::Scale;
use super::terms::Terms;
use crate::kernel::{Overlap, OverlapKind};
use crate::knn::IndexMetric;
use crate::knn::join::sink::Sink;
use crate::runtime;

/// The counts of a stripe stay in the first cache, and the most common columns in the second.
pub const STRIPE: usize = 16 * TILE;
/// So many counts fit in registers.
pub const LANES: usize = 128;
/// A term that one row in this many has is faster to add up as a column.
const COMMON_SHARE: usize = 32;

/// A dimension and a value.
type Cell = (u32, f32);

#[derive(Clone, Copy, Default)]
pub struct Posting {
    pub row: u16,
    pub code: u8,
}

pub struct Weights {
    pub kind: OverlapKind,
    terms: Terms,
    /// The terms from this one on are common.
    first_common: usize,
    /// Where each rare term's list starts among the postings, and where the last ends.
    list_starts: Vec<u32>,
    postings: Vec<Posting>,
    /// Each common term's, one after another.
    columns: Vec<[u8; LANES]>,
    column_len: usize,
    /// The rows' exact values by dimension, and where each row starts.
    cells: Vec<Cell>,
    row_starts: Vec<u32>,
    /// Each tile's.
    pub sizes: Vec<[f64; 2]>,
    /// Each stripe's.
    pub scales: Vec<Scale>,
}

/// A rare term of a query.
pub struct Rare<'a> {
    pub list: &'a [Posting],
    /// The postings that have been added.
    pub done: u32,
    pub value: f32,
}

/// A common term of a query.
pub struct Common<'a> {
    pub column: &'a [[u8; LANES]],
    pub value: f32,
}

/// The terms of a query that any row has.
pub struct Prepared<'a> {
    pub query: &'a Query<'a>,
    pub rare: Vec<Rare<'a>>,
    pub common: Vec<Common<'a>>,
    pub scale: Scale,
    cells: Vec<Cell>,
}

/// The overlap of two vectors, each by rising dimension.
fn overlap(kind: OverlapKind, mut a: &[Cell], mut b: &[Cell]) -> Overlap {
    let mut overlap = Overlap::default();
    while let (Some(x), Some(y)) = (a.first(), b.first()) {
        let order = x.0.cmp(&y.0);
        if order == Ordering::Equal {
            overlap.add(kind.overlap(x.1, y.1));
        }
        a = &a[usize::from(order.is_le())..];
        b = &b[usize::from(order.is_ge())..];
    }
    overlap
}

fn largest(cells: &[Cell]) -> f32 {
    cells.iter().fold(0.0, |largest, cell| cell.1.abs().max(largest))
}

impl Weights {
    /// `None` if they do not fit in `memory`.
    pub fn new(metric: IndexMetric, rows: &Rows, terms: Terms, memory: usize) -> Option<Self> {
        let kind = metric.overlap_kind();
        let len = rows.all().len();
        let column_len = len.div_ceil(LANES);
        let nonzeros = u32::try_from(rows.nonzeros()).ok()? as usize;
        let of_terms = terms.bytes() + 4 * terms.len();
        let fixed = (size_of::<Cell>() + size_of::<Posting>()) * nonzeros + of_terms + 4 * len;
        let most_columns = memory.checked_sub(fixed)? / (column_len * LANES);
        let rare = terms.counts.partition_point(|&count| count as usize * COMMON_SHARE < len);
        let first_common = rare.max(terms.len().saturating_sub(most_columns));

        let mut cells = Vec::with_capacity(nonzeros);
        let mut row_starts = vec![0];
        for entry in rows.entries.clone() {
            runtime::poll();
            rows.block.view(entry).each_nonzero(|dimension, value| cells.push((dimension, value)));
            row_starts.push(cells.len() as u32);
        }
        let cells_of =
            |first: usize, end: usize| &cells[row_starts[first] as usize..row_starts[end] as usize];
        let scale = |first: usize| {
            let end = len.min(first + STRIPE);
            Scale::new(kind, rows.all()[end - 1].size().value, largest(cells_of(first, end)))
        };
        let scales: Vec<Scale> = (0..len).step_by(STRIPE).map(scale).collect();

        // Filling a list moves its end, which starts at the list's start, to the start of the next.
        let mut list_starts = vec![0; first_common + 2];
        for (term, count) in terms.counts[..first_common].iter().enumerate() {
            list_starts[term + 2] = list_starts[term + 1] + count;
        }
        let mut postings = vec![Posting::default(); list_starts[first_common + 1] as usize];
        let mut columns = vec![[0; LANES]; column_len * (terms.len() - first_common)];
        for row in 0..len {
            runtime::poll();
            for &(dimension, value) in cells_of(row, row + 1) {
                let term = terms.number(dimension).expect("the terms are these rows'");
                let code = scales[row / STRIPE].code(kind, value);
                if let Some(column) = term.checked_sub(first_common) {
                    columns[column * column_len + row / LANES][row % LANES] = code;
                } else {
                    postings[list_starts[term + 1] as usize] = Posting { row: row as u16, code };
                    list_starts[term + 1] += 1;
                }
            }
        }
        let sizes = rows.sizes(metric);
        Some(Self {
            kind,
            terms,
            first_common,
            list_starts,
            postings,
            columns,
            column_len,
            cells,
            row_starts,
            sizes,
            scales,
        })
    }

    pub fn prepare<'a>(&'a self, query: &'a Query) -> Prepared<'a> {
        let mut rare = Vec::new();
        let mut common = Vec::new();
        let mut cells = Vec::new();
        query.value.view().each_nonzero(|dimension, value| {
            let Some(term) = self.terms.number(dimension) else { return };
            cells.push((dimension, value));
            if let Some(column) = term.checked_sub(self.first_common) {
                let column = &self.columns[column * self.column_len..][..self.column_len];
                common.push(Common { column, value });
            } else {
                let list = self.list_starts[term] as usize..self.list_starts[term + 1] as usize;
                rare.push(Rare { list: &self.postings[list], done: 0, value });
            }
        });
        let scale = Scale::new(self.kind, query.size.value, largest(&cells));
        Prepared { query, rare, common, scale, cells }
    }

    /// Measures and offers a row whose overlap is `at_most` so much, if that could be enough.
    #[inline(never)]
    pub fn offer(
        &self,
        rows: &Rows,
        row: usize,
        own: &Prepared,
        at_most: f64,
        sink: &mut impl Sink,
    ) {
        let overlap = || {
            runtime::poll();
            let cells = self.row_starts[row] as usize..self.row_starts[row + 1] as usize;
            overlap(self.kind, &self.cells[cells], &own.cells)
        };
        own.query.offer(rows, row, at_most, overlap, sink);
    }
}
