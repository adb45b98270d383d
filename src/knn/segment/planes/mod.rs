//! Bit planes, for dense rows of up to 16 values: hashes, binary embeddings and discretized columns.
//!
//! The segment's distinct values are its *levels*, and an element's *code* is the number of its level. Each
//! bit of the code in each dimension has a bitmap over the rows, as in a bit-sliced index (O'Neil and Quass,
//! "Improved query performance with variant indexes", 1997). The bitmaps hold every value exactly, so the
//! segment needs no copy of its rows, and a search reads only the dimensions that matter to its query: at
//! most half of them for a hash.
//!
//! A search adds up each row's [`loss`], by how much its overlap falls short of the greatest that the levels
//! allow. Rows are sorted by size, so each block of them has one
//! [minimum overlap](crate::knn::metric::overlap), and with it a greatest loss. A block is dropped once all of
//! its rows have lost more, which is MaxScore's argument. Between two-valued vectors the loss is a count that
//! gives the exact distance. Otherwise it is rounded down, and the rows that pass are put together again.
//!
//! Layout, after the row ids: a [`BlockStats`] for each block; with two levels, how many elements of each row
//! have the second (u16); the bitmaps, by dimension and then from the lowest bit.

mod build;
mod loss;
mod read;
mod search;
mod sum;

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

pub use build::{Levels, build};
pub use read::Planes;
pub use search::search;

use crate::knn::storage::blob::Bitmaps;

const MAX_LEVELS: usize = 16;
/// Rows in a block. Row `r` of it is bit `r / LANES` of lane `r % LANES`, so that one bit of each lane gives
/// a run of rows, side by side.
const BLOCK: usize = 16 * LANES;
const LANES: usize = 16;

/// A block's share of a bitmap.
type Bits = [u16; LANES];

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Shape {
    levels: Levels,
    bitmaps: Bitmaps,
    /// What the rows weigh in a batch.
    pub weight: usize,
}

/// The least and the greatest of a block's rows.
#[derive(Clone, Copy, PartialEq, Pod, Zeroable)]
#[repr(C)]
struct BlockStats {
    sizes: [f64; 2],
    /// Elements of the second level, if there are two. Otherwise 0.
    ones: [u32; 2],
}

/// Where a row is in a bitmap: its lane, counted from the first block's, and its bit there.
#[inline(always)]
fn place(row: usize) -> (usize, usize) {
    (row / BLOCK * LANES + row % LANES, row % BLOCK / LANES)
}
