//! The vectors that a measure is defined for.

use serde::{Deserialize, Serialize};

use crate::error;
use crate::error::{Error, Result};
use crate::vector::View;
use crate::vector::codes::Mapping;

/// A set of elements. Each holds those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Domain {
    /// Zeros and ones, for Tversky's similarity.
    Binary,
    /// For MinMax.
    NonNegative,
    Any,
}

impl Domain {
    /// The narrowest that holds `v`.
    pub fn of(v: &View) -> Self {
        Self::Binary.widened(v)
    }

    /// The narrowest that holds both this one and `v`.
    pub fn widened(self, v: &View) -> Self {
        let mut wide_enough = [Self::Binary, Self::NonNegative].into_iter().filter(|&d| d >= self);
        wide_enough.find(|domain| domain.holds(v)).unwrap_or(Self::Any)
    }

    #[inline(always)]
    fn has(self, element: f32) -> bool {
        match self {
            Self::Binary => (element == 0.0) | (element == 1.0),
            Self::NonNegative => element >= 0.0,
            Self::Any => true,
        }
    }

    /// Whether it has every element of `v`.
    #[inline]
    pub fn holds(self, v: &View) -> bool {
        self == Self::Any || self.holds_coding(v) || self.outlier(v).is_none()
    }

    /// Whether it has every value that the coding of `v` could stand for, which is quick to tell.
    #[inline]
    fn holds_coding(self, v: &View) -> bool {
        let codes = &v.codes;
        let has_greatest =
            codes.mapping != Mapping::Integer || self.has(codes.meaning((1 << codes.bits) - 1));
        has_greatest && v.listed_values().fold(true, |all, value| all & self.has(value))
    }

    /// The first element of `v` that it lacks.
    pub fn outlier(self, v: &View) -> Option<f32> {
        v.runs().map(|run| run.value).find(|&value| !self.has(value))
    }

    #[inline]
    pub fn check(self, v: &View) -> Result<()> {
        if self.holds(v) { Ok(()) } else { Err(self.refusal(v)) }
    }

    #[cold]
    fn refusal(self, v: &View) -> Error {
        let element = self.outlier(v).unwrap_or_default();
        match self {
            Self::Binary => {
                error!(Data, "tversky_similarity takes only zeros and ones, not {element}")
                    .with_hint("binary_quantize(v) gives a 1 for each element above zero.")
            }
            Self::NonNegative | Self::Any => {
                error!(Data, "the MinMax distance takes no negative element, such as {element}")
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Domain;
    use crate::vector::Vector;

    #[test]
    fn a_domain_goes_by_the_elements_in_every_encoding() {
        for (values, expected) in [
            (&[0.0, 1.0, 1.0][..], Domain::Binary),
            (&[1.0; 3], Domain::Binary),
            (&[1.0, 2.0, 1.0], Domain::NonNegative),
            (&[0.0, 0.5, 1.0], Domain::NonNegative),
            (&[0.0, -1.0, 0.0], Domain::Any),
        ] {
            for v in Vector::from_dense(values, None).unwrap().every_encoding().unwrap() {
                assert_eq!(Domain::of(&v.view()), expected, "{values:?}");
            }
        }
    }
}
