//! The bytes of a segment's terms.
//!
//! After the row ids come each row's [`RowStats`]; each block's least and greatest size (f64); the
//! dimension of every [`fence`]th term (u32); the [`Term`]s; their data; and the bitmaps.
//!
//! A term has rising *levels*, each with a bitmap of the rows whose value is above the level
//! before, and a list of the rows above the last. Its data is the levels after the first (f32), the
//! listed rows (u16) and their values. If the levels only bound the values, those follow (f32), in
//! the order of the first bitmap's bits.

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

use crate::kernel::Size;
use crate::knn::storage::blob::Bitmaps;
use crate::knn::storage::store::PAYLOAD;

/// Rows in a block. Row `r` of it is bit `r / LANES` of byte `r % LANES`, so that one bit of each
/// byte gives a run of rows, side by side.
pub const BLOCK: usize = 8 * LANES;
pub const LANES: usize = 64;
/// A bitmap then fills one page.
pub const MAX_ROWS: usize = PAYLOAD / LANES * BLOCK;
pub const MAX_LEVELS: usize = 8;

pub type Bits = [u8; LANES];

/// A search reads all fences, and the terms from one to the next for each of the query's dimensions.
pub fn fence(terms: usize) -> usize {
    (terms / 128).isqrt().max(4)
}

/// The groups of a block, as a mask counts them. Each is one run of lanes.
#[inline(always)]
pub fn groups_of(block: usize) -> std::ops::Range<usize> {
    const _: () = assert!(LANES == crate::knn::GROUP);
    8 * block..8 * (block + 1)
}

/// Where a row is in a bitmap: its byte, and its bit there.
#[inline(always)]
pub fn place(row: u16) -> (usize, u32) {
    let row = usize::from(row);
    (row / BLOCK * LANES + row % LANES, (row % BLOCK / LANES) as u32)
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Shape {
    pub(super) terms: usize,
    pub(super) bitmaps: Bitmaps,
    /// Every value is a whole number above zero.
    pub(super) is_natural: bool,
    /// What the rows weigh in a batch.
    pub weight: usize,
}

/// A row's size (f64), then two flags and its number of non-zeros (u16).
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(transparent)]
pub struct RowStats([u16; 5]);

impl RowStats {
    const EXACT: u16 = 1 << 15;
    const WHOLE: u16 = 1 << 14;
    /// This many or more.
    const MANY: u16 = Self::WHOLE - 1;

    pub fn new(size: Size, nonzeros: u32) -> Self {
        let [a, b, c, d] = bytemuck::cast(size.value);
        let flags = u16::from(size.is_exact) * Self::EXACT + u16::from(size.is_whole) * Self::WHOLE;
        Self([a, b, c, d, flags | nonzeros.min(Self::MANY.into()) as u16])
    }

    #[inline(always)]
    pub fn size(self) -> Size {
        let [a, b, c, d, flags] = self.0;
        let value = bytemuck::cast([a, b, c, d]);
        Size { value, is_exact: flags & Self::EXACT != 0, is_whole: flags & Self::WHOLE != 0 }
    }

    pub fn nonzeros(self) -> Option<usize> {
        Some(self.0[4] & Self::MANY).filter(|&count| count < Self::MANY).map(usize::from)
    }
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Term {
    pub dimension: u32,
    /// Of its data, from the first term's.
    pub offset: u32,
    /// The first level. Without levels, the value of every listed row if `value_bytes` is 0.
    pub first: f32,
    pub listed: u16,
    /// The rows in its first bitmap.
    pub marked: u16,
    pub first_bitmap: u16,
    pub levels: u8,
    /// For each listed row: 0, 1 for whole numbers below 256, or 4. Plus [`Self::BOUNDS`].
    pub coding: u8,
}

impl Term {
    pub const BOUNDS: u8 = 1 << 7;

    /// Whether the levels are upper bounds, and not the values themselves.
    pub fn has_bounds(&self) -> bool {
        self.coding & Self::BOUNDS != 0
    }

    pub fn value_bytes(&self) -> usize {
        usize::from(self.coding & !Self::BOUNDS)
    }

    /// The 4-byte words of its further levels, its listed rows, and their values.
    pub fn words(&self) -> [usize; 3] {
        let listed = usize::from(self.listed);
        [
            usize::from(self.levels).saturating_sub(1),
            listed.div_ceil(2),
            (listed * self.value_bytes()).div_ceil(4),
        ]
    }
}
