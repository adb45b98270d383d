//! The measures between two vectors.

use super::{Domain, OverlapKind};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Metric {
    L2,
    SquaredL2,
    Dot,
    NegativeDot,
    Cosine,
    L1,
    Tanimoto,
    /// One less the Tanimoto distance.
    Similarity,
    /// The Sørensen–Dice similarity, `2 a·b / (a·a + b·b)`.
    Dice,
    /// The number of positions that differ.
    Hamming,
    /// `1 − Σ min / Σ max`, also known as the weighted Jaccard or the Soergel distance. With `d` for the
    /// L1 distance it is computed as `2d / (Σ |a| + Σ |b| + d)`, which is the same within its domain.
    MinMax,
    /// What the fractions become between vectors of whole numbers. Callers need not ask for them.
    WholeTanimoto,
    WholeSimilarity,
    WholeDice,
    WholeMinMax,
}

impl Metric {
    /// The sums that it is a function of.
    #[inline(always)]
    pub fn overlap_kind(self) -> OverlapKind {
        match self {
            Self::L2
            | Self::SquaredL2
            | Self::Dot
            | Self::NegativeDot
            | Self::Cosine
            | Self::Tanimoto
            | Self::Similarity
            | Self::Dice
            | Self::WholeTanimoto
            | Self::WholeSimilarity
            | Self::WholeDice => OverlapKind::Products,
            Self::L1 | Self::MinMax | Self::WholeMinMax => OverlapKind::Magnitudes,
            Self::Hamming => OverlapKind::Matches,
        }
    }

    /// The vectors that it is defined for. The kernels give a number for any, so callers check this.
    #[inline(always)]
    pub fn domain(self) -> Domain {
        match self {
            Self::MinMax | Self::WholeMinMax => Domain::NonNegative,
            _ => Domain::Any,
        }
    }

    #[inline(always)]
    pub(super) fn when_whole(self, are_whole: impl Fn() -> bool) -> Self {
        let fraction = match self {
            Self::Tanimoto => Self::WholeTanimoto,
            Self::Similarity => Self::WholeSimilarity,
            Self::Dice => Self::WholeDice,
            Self::MinMax => Self::WholeMinMax,
            _ => return self,
        };
        if are_whole() { fraction } else { self }
    }

    /// Whether the result is a fraction of whole numbers, rounded once to float8 and not to 32 bits.
    #[inline(always)]
    pub(super) fn is_fraction(self) -> bool {
        matches!(
            self,
            Self::WholeTanimoto | Self::WholeSimilarity | Self::WholeDice | Self::WholeMinMax
        )
    }

    /// The step that follows rounding.
    #[inline(always)]
    pub(super) fn finish(self, rounded: f64) -> f64 {
        match self {
            Self::L2 => rounded.sqrt(),
            Self::NegativeDot => 0.0 - rounded,
            _ => rounded,
        }
    }
}
