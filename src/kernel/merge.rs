//! The second tier: any two values, run against run, in float8.

use super::estimate::{Compensated, Differences, Estimate, Products, UNIT};
use super::{Metric, OverlapKind};
use crate::runtime;

/// Covers the rounding of each term, and of a compensated sum of up to 2^26 of them.
const SLACK: f64 = 8.0 * UNIT;

fn sums<const N: usize>(
    pairs: impl Iterator<Item = (u32, f32, f32)>,
    terms: impl Fn(f64, f64) -> [f64; N],
) -> [f64; N] {
    let mut sums = [Compensated::default(); N];
    for (step, (len, x, y)) in pairs.enumerate() {
        runtime::poll_at(step);
        for (sum, term) in sums.iter_mut().zip(terms(x.into(), y.into())) {
            sum.add(f64::from(len) * term);
        }
    }
    sums.map(|sum| sum.value())
}

/// Each of `pairs` is a length, and the two elements that meet in so many dimensions.
pub fn estimate(metric: Metric, pairs: impl Iterator<Item = (u32, f32, f32)>) -> Estimate {
    let [value, size] = match (metric, metric.overlap_kind()) {
        (Metric::L2 | Metric::SquaredL2, _) => [sums(pairs, |x, y| [(x - y) * (x - y)])[0]; 2],
        (Metric::L1, _) => [sums(pairs, |x, y| [(x - y).abs()])[0]; 2],
        (Metric::Dot | Metric::NegativeDot, _) => sums(pairs, |x, y| [x * y, (x * y).abs()]),
        (_, OverlapKind::Matches) => [sums(pairs, |x, y| [f64::from(x != y)])[0], 0.0],
        (_, OverlapKind::Magnitudes) => {
            let [apart, sizes] = sums(pairs, |x, y| [(x - y).abs(), x.abs() + y.abs()])
                .map(|value| Estimate { value, error: SLACK * value });
            return Differences { apart, sizes }.estimate(metric);
        }
        (_, OverlapKind::Products) => {
            let [aq, aa, qq] = sums(pairs, |x, y| [x * y, x * x, y * y]);
            return Products { aq, aa, qq, size: aa, slack: SLACK }.estimate(metric);
        }
    };
    Estimate { value, error: SLACK * size }
}
