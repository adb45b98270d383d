//! Distances and norms.
//!
//! Every result is defined as the exact value rounded to 32 significant bits (for L2, before the
//! square root), so it cannot depend on the plan, the encoding, the dimension order or the CPU.
//! Between whole numbers, a fraction such as Tanimoto's is instead rounded once to float8, so that a
//! pair exactly on a cut-off passes it.
//!
//! Three tiers compute it. Each fast tier also bounds its own error, and answers only if every
//! number within that bound rounds alike; otherwise the next tier takes over:
//!
//! 1. `scan`: SIMD loops over a row's entries against an expanded query;
//! 2. `merge`: a float8 walk over two lists of runs;
//! 3. `exact`: the same walk in integers.

mod domain;
mod estimate;
pub mod exact;
mod expanded;
mod grain;
mod level_sums;
mod merge;
mod metric;
mod norm;
mod overlap;
mod pair_table;
mod query;
mod sample;
mod scan;
mod tversky;

pub use domain::Domain;
pub use metric::Metric;
pub use norm::{lp_norm, squared_norm};
pub use overlap::{Overlap, OverlapKind, Size};
pub use query::Query;
pub use sample::sample_answers;
pub use tversky::Tversky;

use crate::vector::{Pairs, View, is_whole};
use estimate::Estimate;

impl Metric {
    /// The result, if the estimate is tight enough to tell.
    #[inline(always)]
    fn settle(self, estimate: Estimate) -> Option<f64> {
        match self.is_fraction() {
            true => (estimate.error == 0.0).then_some(estimate.value),
            false => estimate.settle().map(|rounded| self.finish(rounded)),
        }
    }

    /// The metric between two values with equal dimensions, in one space. To measure many rows
    /// against one operand, use a [`Query`].
    pub fn between(self, a: &View, b: &View) -> f64 {
        self.when_whole(|| a.is_whole() && b.is_whole()).over(|| Pairs::new(a, b))
    }

    /// The metric between two vectors in which each `(count, a, b)` pairs the element `a` with `b` in
    /// that many dimensions. For vectors of few values, that is their contingency table.
    pub fn of_table(self, cells: &[(u32, f32, f32)]) -> f64 {
        let filled = || cells.iter().copied().filter(|cell| cell.0 > 0);
        self.when_whole(|| filled().all(|(_, a, b)| is_whole(a) && is_whole(b))).over(filled)
    }

    fn over<P: Iterator<Item = (u32, f32, f32)>>(self, pairs: impl Fn() -> P) -> f64 {
        let estimate = merge::estimate(self, pairs());
        let grains = || {
            pairs().fold([f64::INFINITY; 2], |[of_a, of_b], (_, a, b)| {
                [of_a.min(grain::of(a)), of_b.min(grain::of(b))]
            })
        };
        let settled = self.settle(estimate).or_else(|| self.settle_tie(estimate, grains));
        settled.unwrap_or_else(|| self.finish(exact::rounded(self, &mut pairs(), None)))
    }
}
