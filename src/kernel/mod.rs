//! Distances and norms.
//!
//! Every result is defined as the exact value rounded to 32 significant bits (for L2, before the
//! square root), so it cannot depend on the plan, the encoding, the dimension order or the CPU.
//! Three tiers compute it. Each fast tier also bounds its own error, and answers only if every
//! number within that bound rounds alike; otherwise the next tier takes over:
//!
//! 1. `scan`: SIMD loops over a row's entries against an expanded query;
//! 2. `merge`: a float8 walk over two lists of runs;
//! 3. `exact`: the same walk in integers.

pub mod dense;
mod estimate;
pub mod exact;
mod expanded;
mod merge;
mod norm;
mod query;
mod scan;
pub mod simd;

pub use norm::{lp_norm, squared_norm};
pub use query::Query;
pub(crate) use scan::spread;

use crate::vector::View;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Metric {
    L2,
    SquaredL2,
    Dot,
    NegativeDot,
    Cosine,
    L1,
    Tanimoto,
}

impl Metric {
    /// The step that follows rounding.
    #[inline(always)]
    fn finish(self, rounded: f64) -> f64 {
        match self {
            Self::L2 => rounded.sqrt(),
            Self::NegativeDot => 0.0 - rounded,
            _ => rounded,
        }
    }

    /// The metric between two values with equal dimensions, in one space. To measure many rows
    /// against one operand, use a [`Query`].
    pub fn between(self, a: &View, b: &View) -> f64 {
        let settled = merge::estimate(self, a, b).settle();
        self.finish(settled.unwrap_or_else(|| exact::rounded(self, a, b)))
    }
}
