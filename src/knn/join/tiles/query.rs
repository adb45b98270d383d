//! The rows of some tiles, and a query against them. Rows are numbered from the first tile's first.

use std::ops::Range;

use crate::kernel::{Overlap, Size};
use crate::knn::IndexMetric;
use crate::knn::join::block::{Block, Entry};
use crate::knn::join::sink::Sink;
use crate::knn::metric::overlap::OverlapBounds;
use crate::runtime;
use crate::space::Translated;

/// The rows of a tile.
pub const TILE: usize = 512;

pub struct Rows<'a> {
    pub block: &'a Block<'a>,
    pub entries: Range<usize>,
}

impl Rows<'_> {
    #[inline]
    pub fn all(&self) -> &[Entry] {
        &self.block.entries[self.entries.clone()]
    }

    pub fn nonzeros(&self) -> usize {
        self.all().iter().map(|row| row.nonzeros as usize).sum()
    }

    /// Calls `visit` with the row and the dimension of each non-zero, in order.
    #[inline]
    pub fn each_nonzero(&self, mut visit: impl FnMut(usize, u32)) {
        for (row, entry) in self.entries.clone().enumerate() {
            runtime::poll();
            self.block.view(entry).each_nonzero(|dimension, _| visit(row, dimension));
        }
    }

    /// Each tile's least and greatest size. A row of zeros that has no distance is left out, since it would
    /// spoil its tile's bound.
    pub fn sizes(&self, metric: IndexMetric) -> Vec<[f64; 2]> {
        let ends = |tile: &[Entry]| {
            let last = &tile[tile.len() - 1];
            let first = tile.iter().find(|row| row.nonzeros > 0 || !metric.is_nan_at_zero());
            [first.unwrap_or(last), last].map(|row| row.size().value)
        };
        self.all().chunks(TILE).map(ends).collect()
    }

    /// The stretches of `len` rows that any of `queries` meets. Those of about their size come first, since
    /// near rows are likeliest there, and lower the limit for the others.
    pub fn stretches(&self, len: usize, queries: &[Query]) -> impl Iterator<Item = usize> + use<> {
        let end = queries.iter().map(|query| query.end).max().unwrap_or(0);
        let size = queries.get(queries.len() / 2).map_or(0.0, |query| query.size.value);
        let home = self.all()[..end].partition_point(|row| row.size().value < size) / len;
        (home..end.div_ceil(len)).chain(0..home)
    }
}

pub struct Query<'a> {
    /// Its entry in its own block.
    pub number: usize,
    /// In the rows' space.
    pub value: Translated<'a>,
    /// It meets the rows before this one.
    pub end: usize,
    pub size: Size,
    pub bounds: OverlapBounds,
}

impl<'a> Query<'a> {
    pub fn new(
        metric: IndexMetric,
        number: usize,
        value: Translated<'a>,
        size: Size,
        end: usize,
    ) -> Self {
        Self { number, value, end, size, bounds: OverlapBounds::new(metric, size.value, None) }
    }

    /// Offers a row whose overlap is `at_most` so much, if that could be enough.
    #[inline(always)]
    pub fn offer(
        &self,
        rows: &Rows,
        row: usize,
        at_most: f64,
        overlap: impl FnOnce() -> Overlap,
        sink: &mut impl Sink,
    ) {
        let entry = rows.entries.start + row;
        if !sink.wants(self.number, entry) {
            return;
        }
        let size = rows.block.entries[entry].size();
        if at_most >= self.bounds.min_overlap(sink.limit(self.number), [size.value; 2]) {
            let metric = self.bounds.metric.kernel();
            let distance = metric.from_sums(overlap(), size, self.size).unwrap_or_else(|| {
                runtime::poll();
                metric.between(&rows.block.view(entry), &self.value.view())
            });
            sink.offer(self.number, entry, distance);
        }
    }
}
