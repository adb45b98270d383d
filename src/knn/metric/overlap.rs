//! The minimum overlap: how much a row must share with the query in order to be within a distance.
//!
//! Each metric is a function of the row's size `a`, the query's size `q` and their overlap `o`, as
//! [`OverlapKind`] defines them, and falls as `o` rises. Solving `distance ≤ r` for `o` gives:
//!
//! | metric | distance | minimum overlap |
//! |---|---|---|
//! | L2 | `√(a + q − 2o)` | `(a + q − r²) / 2` |
//! | negative dot | `−o` | `−r` |
//! | cosine | `1 − o / √(aq)` | `(1 − r) √(aq)` |
//! | L1, Hamming | `a + q − o` | `a + q − r` |
//! | Tanimoto | `1 − o / (a + q − o)` | `(a + q)(1 − r) / (2 − r)` |
//! | MinMax | `1 − o / (2a + 2q − o)` | `2 (a + q)(1 − r) / (2 − r)` |
//!
//! Each is monotone in `a`, so one end of a range of sizes bounds the whole range. These are the overlap
//! and size filters of set similarity joins (Bayardo, Ma and Srikant, "Scaling up all pairs similarity
//! search", 2007), known for fingerprints from Swamidass and Baldi, "Bounds and algorithms for fast exact
//! searches of chemical fingerprints in linear and sublinear time", 2007.
//!
//! Rounding: a reported distance is the true one rounded to 32 bits, so a row that is reported within
//! `r` is truly within `r + SLACK |r|`. Sizes and these formulas err by a few times 2⁻⁵³, and each term is
//! moved by [`SLACK`] toward a smaller overlap before any subtraction.

use super::IndexMetric;
use crate::kernel::OverlapKind;

/// Covers the rounding of a distance to 32 bits, and of the formulas here.
const SLACK: f64 = 1e-9;

/// The bounds of one query on the rows of one segment.
#[derive(Clone, Copy)]
pub struct OverlapBounds {
    pub metric: IndexMetric,
    query_size: f64,
    /// No row's overlap is more than this many times its size.
    steepest: f64,
}

impl OverlapBounds {
    /// `largest` is the query's largest element, given only if the rows hold natural numbers alone.
    pub fn new(metric: IndexMetric, query_size: f64, largest: Option<f32>) -> Self {
        let steepest = match (metric.overlap_kind(), largest) {
            // A natural number is at most its own square.
            (OverlapKind::Products, Some(largest)) => largest.into(),
            (OverlapKind::Products, None) | (OverlapKind::Magnitudes | OverlapKind::Matches, _) => {
                f64::INFINITY
            }
        };
        Self { metric, query_size, steepest }
    }

    /// The query's overlap with itself.
    pub fn own_overlap(self) -> f64 {
        match self.metric.overlap_kind() {
            OverlapKind::Products => self.query_size,
            OverlapKind::Magnitudes | OverlapKind::Matches => 2.0 * self.query_size,
        }
    }

    /// No row with a size in this range and less overlap is within `limit`.
    #[inline]
    pub fn min_overlap(self, limit: f64, [low, high]: [f64; 2]) -> f64 {
        if limit.is_infinite() {
            return -limit;
        }
        let q = self.query_size;
        let r = limit + SLACK * limit.abs();
        let both = (low + q) * (1.0 - SLACK);
        match self.metric {
            IndexMetric::L2 => (both - r * r.abs()) / 2.0,
            IndexMetric::NegativeDot => -r,
            // Without a positive overlap, a row is at 1 or more, or at NaN. Rounding keeps that so.
            IndexMetric::Cosine if limit < 1.0 => {
                ((1.0 - SLACK - r) * (low * q).sqrt()).max(f64::MIN_POSITIVE)
            }
            IndexMetric::Cosine => (1.0 - SLACK - r) * (high * q).sqrt(),
            IndexMetric::L1 | IndexMetric::Hamming => both - r,
            IndexMetric::Tanimoto if r < 1.0 => both * (1.0 - r) / (2.0 - r),
            IndexMetric::MinMax if r < 1.0 => 2.0 * both * (1.0 - r) / (2.0 - r),
            IndexMetric::Tanimoto | IndexMetric::MinMax if limit < 1.0 && q > 0.0 => {
                f64::MIN_POSITIVE
            }
            IndexMetric::Tanimoto | IndexMetric::MinMax => f64::NEG_INFINITY,
        }
    }

    /// No smaller row can be within `limit`, since it could not have the overlap that it needs.
    pub fn least_size(self, limit: f64) -> f64 {
        let needed = |size: f64| self.min_overlap(limit, [size; 2]) / self.steepest;
        // The sizes are whole numbers wherever `steepest` is finite.
        (0..8).fold(0.0, |size: f64, _| size.max((needed(size) * (1.0 - SLACK)).ceil()))
    }

    /// No row of this size or less has more overlap. For products that is Cauchy–Schwarz.
    #[inline]
    pub fn most(self, size: f64) -> f64 {
        let most = match self.metric.overlap_kind() {
            OverlapKind::Products => (size * self.query_size).sqrt(),
            OverlapKind::Magnitudes | OverlapKind::Matches => 2.0 * size.min(self.query_size),
        };
        (1.0 + SLACK) * most
    }

    /// The distance of a row with this overlap and size, but for rounding. For guesses only.
    #[inline]
    pub fn distance(self, overlap: f64, size: f64) -> f64 {
        let q = self.query_size;
        let share_of = |whole: f64| overlap / whole.max(overlap).max(f64::MIN_POSITIVE);
        match self.metric {
            IndexMetric::L2 => (size + q - 2.0 * overlap).max(0.0).sqrt(),
            IndexMetric::NegativeDot => -overlap,
            IndexMetric::Cosine => 1.0 - share_of((size * q).sqrt()),
            IndexMetric::L1 | IndexMetric::Hamming => size + q - overlap,
            IndexMetric::Tanimoto => 1.0 - share_of(size + q - overlap),
            IndexMetric::MinMax => 1.0 - share_of(2.0 * (size + q) - overlap),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::tests::pairs;
    use super::*;

    #[test]
    fn a_row_has_the_minimum_overlap_of_its_own_distance() {
        for (metric, a, q) in pairs() {
            let (a, q) = (a.view(), q.view());
            let kernel = metric.kernel();
            let elements = a.to_dense().into_iter().zip(q.to_dense());
            let overlap: f64 = elements.map(|(a, q)| kernel.overlap(a, q)).sum();
            let size = kernel.size(&a).value;
            let bounds = OverlapBounds::new(metric, kernel.size(&q).value, None);
            for sizes in [[size, size], [size / 2.0, size * 2.0]] {
                assert!(bounds.min_overlap(kernel.between(&a, &q), sizes) <= overlap, "{metric:?}");
            }
            assert!(overlap <= bounds.most(size), "{metric:?}");
        }
    }

    #[test]
    fn a_fingerprint_needs_to_share_most_of_its_bits() {
        // 7 bits of 10 in all give a similarity of 0.7.
        let bounds = OverlapBounds::new(IndexMetric::Tanimoto, 9.0, Some(1.0));
        assert_eq!(bounds.min_overlap(0.3, [8.0, 12.0]).ceil(), 7.0);
        // 6 bits reach 6/9 at best.
        assert_eq!(bounds.least_size(0.3), 7.0);
        assert!(bounds.min_overlap(0.3, [40.0, 40.0]) > bounds.most(40.0));
    }
}
