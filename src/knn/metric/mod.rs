//! The distances that an index can order by, and the bounds that let it skip rows.
//!
//! Every decision that depends on the metric is an exhaustive match in this folder, so a new variant
//! does not compile until it has all of its bounds. (The reader of version 1's postings keeps its own.)
//!
//! | a structure knows | the bound is in |
//! |---|---|
//! | a row's size, and at most how much it overlaps the query | [`overlap`] |
//! | at least how far a row is from the query, or at most how large their dot product is | [`euclidean`] |
//! | at least how far a row is from the query by L1 | [`manhattan`] |
//!
//! [`tversky`] turns a cut-off on that similarity into one on Tanimoto's distance.

pub mod euclidean;
pub mod manhattan;
pub mod overlap;
pub mod tversky;

use crate::kernel::{Metric, OverlapKind};
use euclidean::EuclideanMetric;
use manhattan::ManhattanMetric;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IndexMetric {
    L2,
    NegativeDot,
    Cosine,
    L1,
    Tanimoto,
    Hamming,
    MinMax,
}

impl IndexMetric {
    pub const ALL: [Self; 7] = [
        Self::L2,
        Self::NegativeDot,
        Self::Cosine,
        Self::L1,
        Self::Tanimoto,
        Self::Hamming,
        Self::MinMax,
    ];

    /// `None` for a measure that no index orders by, such as a similarity.
    pub fn of(kernel: Metric) -> Option<Self> {
        Self::ALL.into_iter().find(|metric| metric.kernel() == kernel)
    }

    /// What gives a row's exact distance, here as in the operator.
    #[inline(always)]
    pub fn kernel(self) -> Metric {
        match self {
            Self::L2 => Metric::L2,
            Self::NegativeDot => Metric::NegativeDot,
            Self::Cosine => Metric::Cosine,
            Self::L1 => Metric::L1,
            Self::Tanimoto => Metric::Tanimoto,
            Self::Hamming => Metric::Hamming,
            Self::MinMax => Metric::MinMax,
        }
    }

    /// What an inverted index or bit planes add up for this metric.
    pub(super) fn overlap_kind(self) -> OverlapKind {
        self.kernel().overlap_kind()
    }

    /// `None` if sketches and codes cannot bound this metric.
    pub(super) fn euclidean(self) -> Option<EuclideanMetric> {
        match self {
            Self::L2 => Some(EuclideanMetric::L2),
            Self::NegativeDot => Some(EuclideanMetric::NegativeDot),
            Self::Cosine => Some(EuclideanMetric::Cosine),
            Self::Tanimoto => Some(EuclideanMetric::Tanimoto),
            Self::L1 | Self::Hamming | Self::MinMax => None,
        }
    }

    /// `None` if pooled sums cannot bound this metric.
    pub(super) fn manhattan(self) -> Option<ManhattanMetric> {
        match self {
            Self::L1 => Some(ManhattanMetric::L1),
            Self::MinMax => Some(ManhattanMetric::MinMax),
            Self::L2 | Self::NegativeDot | Self::Cosine | Self::Tanimoto | Self::Hamming => None,
        }
    }

    /// Whether the distance is NaN if a vector is all zeros. Between moderate vectors, none is otherwise.
    pub(super) fn is_nan_at_zero(self) -> bool {
        match self {
            Self::Cosine => true,
            Self::L2
            | Self::NegativeDot
            | Self::L1
            | Self::Tanimoto
            | Self::Hamming
            | Self::MinMax => false,
        }
    }

    /// Just short of the distance between rows that share no dimension, if that is always the same.
    /// Most sparse rows tie there, and few searches get that far.
    pub(super) fn short_of_disjoint(self) -> Option<f64> {
        match self {
            Self::Cosine | Self::Tanimoto | Self::MinMax => Some(1.0 - 1e-6),
            Self::NegativeDot => Some(-1e-30),
            Self::L2 | Self::L1 | Self::Hamming => None,
        }
    }
}

#[cfg(test)]
pub(super) mod tests {
    use rand::{Rng, SeedableRng};

    use super::IndexMetric;
    use crate::vector::Vector;

    /// Rows and queries under each metric: whole and not, of either sign, alike and far apart in size.
    pub fn pairs() -> impl Iterator<Item = (IndexMetric, Vector, Vector)> {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(0);
        let mut vector = move || {
            let scale = [1.0, 1.0, 1.0, 0.001, 0.37, 1000.0][rng.random_range(0..6)];
            let mut values = [0; 4].map(|_| rng.random_range(-1..3) as f32 * scale);
            values[rng.random_range(0..4)] = scale;
            Vector::from_dense(&values, None).unwrap()
        };
        let metrics = IndexMetric::ALL.into_iter().cycle().take(20_000);
        metrics.map(move |metric| (metric, vector(), vector()))
    }
}
