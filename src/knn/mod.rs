//! The exact nearest-neighbour index, over any [`Store`] of pages. See `README.md` beside this.

mod batch;
mod blob;
mod check;
mod directory;
mod maintain;
mod postings;
mod search;
mod segment;
mod sketch;
mod source;
mod store;
mod tail;

pub use check::Census;
pub use directory::{Summary, empty_meta_page, summary};
pub use maintain::{Builder, Settings, compact, insert, remove};
pub use search::{Distance, Search};
pub use store::{PAGE_BYTES, Store};

/// Where a row is in its table. Never 0, which marks a removed row.
pub type RowId = u64;

/// Rows are bounded, opened and evaluated in groups of this many.
const GROUP: usize = 64;
