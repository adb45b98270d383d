//! The exact nearest-neighbour index, over any [`Store`] of pages. See `README.md` beside this.

mod filter;
pub mod join;
mod maintenance;
mod metric;
mod ranges;
mod search;
mod segment;
mod storage;

pub use filter::condition::{Condition, KeyRange, KeyTest};
pub use filter::entry::entry;
pub use maintenance::check::Census;
pub use maintenance::insert::{Step, flush_part, insert, step};
pub use maintenance::rewrite::Builder;
pub use maintenance::vacuum::{compact, remove};
pub use metric::IndexMetric;
pub use metric::tversky::enclosing_ball;
pub use search::collector::Distance;
pub use search::estimate::share_within;
pub use search::{GROWTH, Request, RowTest, Search};
pub use storage::directory::summary;
pub use storage::meta::empty_meta_page;
pub use storage::store::{Lock, PAGE_BYTES, Store};
pub use storage::summary::Summary;

/// Where a row is in its table: its block, then in 16 bits its offset there, which is from 1 to 2,048. Other
/// offsets mark removed rows.
pub type RowId = u64;

/// Added to a stored id once a scan has found that no snapshot can see the row.
const DEAD: RowId = 1 << 63;

#[derive(Clone, Copy)]
pub struct Settings {
    pub metric: IndexMetric,
    /// The bytes that building one segment may use.
    pub memory: usize,
}

/// Rows are bounded, opened and evaluated in groups of this many.
const GROUP: usize = 64;
