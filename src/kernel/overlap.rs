//! Distances from sums, for an index that holds a row's size and not the row itself.
//!
//! Every metric follows from the *sizes* of two vectors and their *overlap*, as its [`OverlapKind`]
//! defines them. An element of zero adds nothing to either.

use super::estimate::{Compensated, Differences, Estimate, Products, UNIT};
use super::{Metric, exact};
use crate::vector::{Pairs, View};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OverlapKind {
    /// A size is a squared norm, and the overlap is the dot product.
    Products,
    /// A size is a sum of magnitudes, and the overlap is twice the magnitude that both have. The L1
    /// distance is the two sizes less the overlap.
    Magnitudes,
    /// A size counts the non-zeros. A dimension where both have one adds 1 to the overlap, or 2 if
    /// they are equal. The Hamming distance is the two sizes less the overlap.
    Matches,
}

impl OverlapKind {
    /// One element's share of its vector's size, as two factors.
    #[inline(always)]
    pub(super) fn size_factors(self, a: f32) -> [f32; 2] {
        match self {
            Self::Products => [a, a],
            Self::Magnitudes => [a.abs(), 1.0],
            Self::Matches => [f32::from(a != 0.0), 1.0],
        }
    }

    /// One dimension's share of the overlap, as two factors.
    #[inline(always)]
    pub(super) fn overlap_factors(self, a: f32, q: f32) -> [f32; 2] {
        match self {
            Self::Products => [a, q],
            Self::Magnitudes => {
                [a.abs().min(q.abs()), if (a < 0.0) == (q < 0.0) { 2.0 } else { 0.0 }]
            }
            Self::Matches => [f32::from(a != 0.0 && q != 0.0), if a == q { 2.0 } else { 1.0 }],
        }
    }

    /// One element's share of its vector's size, with no rounding.
    #[inline(always)]
    pub fn size(self, a: f32) -> f64 {
        let [x, y] = self.size_factors(a);
        f64::from(x) * f64::from(y)
    }

    /// One dimension's share of the overlap, with no rounding.
    #[inline(always)]
    pub fn overlap(self, a: f32, q: f32) -> f64 {
        let [x, y] = self.overlap_factors(a, q);
        f64::from(x) * f64::from(y)
    }
}

/// Whole numbers below this add and multiply as far as is needed here without rounding.
const MAX_WHOLE_SIZE: f64 = (1u64 << 48) as f64;

#[derive(Clone, Copy, Debug)]
pub struct Size {
    /// Within four roundings.
    pub value: f64,
    pub is_exact: bool,
    /// Every element is a whole number.
    pub is_whole: bool,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Overlap {
    sum: f64,
    magnitude: f64,
    terms: u32,
}

impl Overlap {
    /// For terms that are whole numbers, and none of them negative.
    pub fn whole(sum: u32) -> Self {
        Self { sum: sum.into(), magnitude: sum.into(), terms: 0 }
    }

    /// The true overlap is not above this.
    #[inline(always)]
    pub fn at_most(&self) -> f64 {
        self.sum + f64::from(2 * self.terms) * UNIT * self.magnitude
    }

    #[inline(always)]
    pub fn add(&mut self, term: f64) {
        self.sum += term;
        self.magnitude += term.abs();
        self.terms += 1;
    }
}

impl Metric {
    pub fn size(self, v: &View) -> Size {
        let (mut sum, mut is_exact, mut is_whole) = (Compensated::default(), true, true);
        let kind = self.overlap_kind();
        v.each_piece(|_, run| {
            sum.add(f64::from(run.len) * kind.size(run.value));
            // A square has up to 48 bits, which leaves 5 for the length.
            is_exact &= run.len < 32 && sum.is_exact();
            is_whole &= crate::vector::is_whole(run.value);
        });
        let value = sum.value();
        Size { value, is_exact: is_exact || is_whole && value < MAX_WHOLE_SIZE, is_whole }
    }

    /// One dimension's share of the overlap, with no rounding.
    #[inline(always)]
    pub fn overlap(self, a: f32, q: f32) -> f64 {
        self.overlap_kind().overlap(a, q)
    }

    /// What [`Self::between`] gives, if these sums are precise enough to tell.
    #[inline]
    pub fn from_sums(self, overlap: Overlap, a: Size, q: Size) -> Option<f64> {
        let are_whole = a.is_whole && q.is_whole;
        let is_exact = are_whole && a.value < MAX_WHOLE_SIZE && q.value < MAX_WHOLE_SIZE;
        let slack = if is_exact { 0.0 } else { f64::from(overlap.terms + 16) * UNIT };
        let (metric, Overlap { sum, magnitude, .. }) = (self.when_whole(|| are_whole), overlap);
        let estimate = match metric {
            Self::Dot | Self::NegativeDot => Estimate { value: sum, error: slack * magnitude },
            _ if metric.overlap_kind() != OverlapKind::Products => {
                Differences::of_overlap(sum, a.value + q.value, slack).estimate(metric)
            }
            Self::Cosine if a.value == 0.0 || q.value == 0.0 => return Some(f64::NAN),
            Self::Cosine if is_exact && a.value == sum && q.value == sum => return Some(0.0),
            _ => {
                // Unlike L2, these divide, which rounds.
                let divides = !matches!(metric, Self::L2 | Self::SquaredL2);
                let slack = if divides { slack.max(8.0 * UNIT) } else { slack };
                Products { aq: sum, aa: a.value, qq: q.value, size: a.value, slack }
                    .estimate(metric)
            }
        };
        metric.settle(estimate)
    }

    /// What [`Self::between`] gives for a row of size `size`, of which `part` has the elements where
    /// `q` is not zero. `None` if that takes a size that is exact.
    pub fn from_part(self, part: &View, size: Size, q: &View) -> Option<f64> {
        if matches!(self, Self::Dot | Self::NegativeDot) {
            return Some(self.between(part, q));
        }
        let metric = self.when_whole(|| size.is_whole && q.is_whole());
        let rounded = || exact::rounded(metric, &mut Pairs::new(part, q), Some(size.value));
        size.is_exact.then(|| metric.finish(rounded()))
    }
}
