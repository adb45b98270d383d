//! What every thread of a join knows: the metric, the rows' spaces, and how the memory is shared out.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::error::Result;
use crate::knn::IndexMetric;
use crate::space::SpaceCache;
use crate::{error, runtime};

/// With less, blocks would hold only a few rows.
const MIN_MEMORY: usize = 1 << 20;

/// The middle word of the metric's operator class.
fn name(metric: IndexMetric) -> &'static str {
    match metric {
        IndexMetric::L2 => "l2",
        IndexMetric::NegativeDot => "ip",
        IndexMetric::Cosine => "cosine",
        IndexMetric::L1 => "l1",
        IndexMetric::Tanimoto => "tanimoto",
        IndexMetric::Hamming => "hamming",
        IndexMetric::MinMax => "minmax",
    }
}

pub fn metric_named(given: &str) -> Result<IndexMetric> {
    let found = IndexMetric::ALL.into_iter().find(|&m| name(m).eq_ignore_ascii_case(given));
    found.ok_or_else(|| {
        let names = IndexMetric::ALL.map(name).join(", ");
        error!(InvalidParameter, "unknown metric \"{given}\": the metrics are {names}")
    })
}

/// Shares of the memory, in bytes. The last eighth is for the block of queries.
#[derive(Clone, Copy)]
pub struct Budget {
    /// For a block, with the structure that makes it a target.
    pub target: usize,
    /// For all threads' prepared queries.
    pub queries: usize,
    /// For the blocks and links that stay out of the temporary file.
    pub shelf: usize,
    /// For what is known of each row: its neighbours so far, or its cluster.
    pub state: usize,
    /// For a sort, during which there is no target.
    pub sort: usize,
}

impl Budget {
    pub fn of(memory: usize) -> Self {
        let sixteenth = memory.max(MIN_MEMORY) / 16;
        Self {
            target: 8 * sixteenth,
            queries: sixteenth,
            shelf: 2 * sixteenth,
            state: 3 * sixteenth,
            sort: 6 * sixteenth,
        }
    }
}

pub struct Plan {
    pub metric: IndexMetric,
    pub budget: Budget,
    pub spaces: SpaceCache,
    /// Every element of every row is 0 or 1, in plain units.
    pub is_binary: bool,
}

/// Counts the pairs of distinct vectors that have been dealt with.
pub struct Progress {
    done: AtomicU64,
    all: u64,
}

impl Progress {
    pub fn new(all: u64) -> Self {
        Self { done: AtomicU64::new(0), all }
    }

    pub fn add(&self, pairs: u64) {
        let done = self.done.fetch_add(pairs, Ordering::Relaxed) + pairs;
        let percent = (100.0 * done as f64 / self.all as f64).min(100.0) as u32;
        runtime::progress(format!("rlevec: comparing rows, {percent}% done"));
    }
}
