//! Orders that put equal values next to each other.
//!
//! Ordering rows to lengthen the runs of columns, and ordering dimensions to lengthen the runs of
//! rows, are one problem: order the *items* of a [`Matrix`] so that its *features* change seldom.

mod cocluster;
mod exhaustive;
mod improve;
mod matrix;
mod multiple_lists;
mod nearest;
mod sorted;

use std::fmt;

pub use cocluster::{Clusters, cocluster};
pub use matrix::{BYTES_PER_CELL, Matrix};
use serde::{Deserialize, Serialize};
pub use sorted::omega;

use crate::error::Result;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Method {
    None,
    Lexicographic,
    FrequentComponent,
    Vortex,
    MultipleLists,
    NearestNeighbor,
    Cocluster,
    /// The CVS paper's name for [`Self::Lexicographic`]: both take features by rising cardinality.
    ScoredLex,
    /// [`Self::NearestNeighbor`], then local improvement.
    Greedy,
    Exhaustive,
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

impl Method {
    /// The items in their new order. Call it inside `runtime::parallel`.
    pub fn order(self, matrix: &Matrix) -> Result<Vec<u32>> {
        Ok(match self {
            Self::None => (0..matrix.items() as u32).collect(),
            Self::Lexicographic | Self::ScoredLex => sorted::lexicographic(matrix),
            Self::FrequentComponent => sorted::frequent_component(matrix),
            Self::Vortex => sorted::vortex(matrix),
            Self::MultipleLists => multiple_lists::order(matrix),
            Self::NearestNeighbor => nearest::order(matrix, false),
            Self::Greedy => nearest::order(matrix, true),
            Self::Cocluster => cocluster(matrix).item_order,
            Self::Exhaustive => exhaustive::order(matrix)?,
        })
    }
}
