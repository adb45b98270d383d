//! Reading a segment's bitmaps, and putting chosen rows together again.

use std::ops::Range;

use super::{BLOCK, Bits, BlockStats, LANES, Shape, place};
use crate::error::Result;
use crate::knn::RowId;
use crate::knn::segment::mask::RowMask;
use crate::knn::storage::blob::Blob;
use crate::knn::storage::store::Store;
use crate::vector::{SpaceName, Vector, View};

/// The codes of the rows that are put together at once.
const REBUILT_BYTES: usize = 1 << 20;

/// The bit planes of one segment.
pub struct Planes<'a> {
    pub blob: &'a Blob,
    pub shape: &'a Shape,
    pub rows: usize,
    pub dims: u32,
    pub space: Option<SpaceName>,
}

impl Planes<'_> {
    pub(super) fn blocks(&self) -> usize {
        self.rows.div_ceil(BLOCK)
    }

    fn stats_at(&self) -> usize {
        size_of::<RowId>() * self.rows
    }

    pub(super) fn block_stats(&self, store: &impl Store) -> Result<Vec<BlockStats>> {
        self.blob.read_vec(store, self.stats_at(), self.blocks())
    }

    /// How many elements of each of `rows`, which rise, have the second of two levels.
    pub(super) fn ones(
        &self,
        store: &impl Store,
        rows: impl Iterator<Item = usize>,
    ) -> Result<Vec<u16>> {
        self.blob.pick(store, self.stats_at() + size_of::<BlockStats>() * self.blocks(), rows)
    }

    /// The bytes of a bitmap for these blocks.
    pub(super) fn range(&self, bitmap: usize, blocks: &Range<usize>) -> Range<usize> {
        let at = self.shape.bitmaps.at(bitmap);
        at + size_of::<Bits>() * blocks.start..at + size_of::<Bits>() * blocks.end
    }

    /// The rows of `mask` that are all zeros.
    pub fn zero_rows(&self, store: &impl Store, mask: &RowMask) -> Result<RowMask> {
        let stats = self.block_stats(store)?;
        let doubtful: Vec<usize> =
            mask.iter().filter(|row| stats[row / BLOCK].sizes[0] == 0.0).collect();
        let mut is_zero = vec![false; self.rows];
        self.rebuild(store, &doubtful, |row, v| {
            is_zero[row] = v.nnz() == 0;
            Ok(())
        })?;
        Ok(mask.such_that(|row| is_zero[row]))
    }

    /// Puts `rows`, which rise, together again. That visits every bitmap, however few they are.
    pub fn rebuild(
        &self,
        store: &impl Store,
        rows: &[usize],
        mut visit: impl FnMut(usize, &View) -> Result<()>,
    ) -> Result<()> {
        let levels = &self.shape.levels;
        // A value's codes are 1, 2 or 4 bits wide.
        let width = levels.bits().next_power_of_two();
        let row_bytes = (self.dims as usize * width).div_ceil(8);
        for rows in rows.chunks(REBUILT_BYTES / row_bytes) {
            let columns = self.packed_codes(store, rows, width)?;
            for (number, &row) in rows.iter().enumerate() {
                let packed = columns[number..].iter().copied().step_by(rows.len());
                let v = Vector::from_codes(levels.values(), width, packed, self.dims, self.space);
                visit(row, &v.view())?;
            }
        }
        Ok(())
    }

    /// The first byte of codes of each of `rows`, then the second, and so on.
    fn packed_codes(&self, store: &impl Store, rows: &[usize], width: usize) -> Result<Vec<u8>> {
        let bits = self.shape.levels.bits();
        let dims = self.dims as usize;
        let blocks = rows[0] / BLOCK..rows[rows.len() - 1] / BLOCK + 1;
        let from_first = |(lane, bit): (usize, usize)| (lane - LANES * blocks.start, bit);
        let places: Vec<(usize, usize)> = rows.iter().map(|&row| from_first(place(row))).collect();
        let mut columns = vec![0u8; (dims * width).div_ceil(8) * rows.len()];
        let mut scratch = Vec::new();
        for (first, column) in (0..).step_by(8 / width).zip(columns.chunks_mut(rows.len())) {
            let bitmaps = first * bits..dims.min(first + 8 / width) * bits;
            let ranges: Vec<_> = bitmaps.map(|bitmap| self.range(bitmap, &blocks)).collect();
            self.blob.with_ranges(store, &ranges, &mut scratch, |bitmaps| {
                for (number, bitmap) in bitmaps.iter().enumerate() {
                    let shift = number / bits * width + number % bits;
                    let lanes = bitmap.as_chunks().0;
                    for (byte, &(lane, bit)) in column.iter_mut().zip(&places) {
                        *byte |= ((u16::from_ne_bytes(lanes[lane]) >> bit & 1) as u8) << shift;
                    }
                }
            })?;
        }
        Ok(columns)
    }
}
