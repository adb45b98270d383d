//! Settling sums that lie exactly between two results.
//!
//! A sum of float4 values has few more bits than they have. So it is often exactly halfway between two numbers
//! of 32 bits, where no error bound, however small, can tell how it rounds. But it is also a whole multiple of
//! its terms' *grain*, the least bit that any of them has, and that is far more than the error.

use super::Metric;
use super::estimate::Estimate;
use super::exact::split;
use crate::vector::codes::Mapping;
use crate::vector::{LEAST_EXPONENT, View};

/// The greatest power of two of which `value` is a whole multiple. Infinite for zero.
#[inline]
pub fn of(value: f32) -> f64 {
    match split(value) {
        (0, _) => f64::INFINITY,
        (mantissa, shift) => {
            let exponent = (mantissa.trailing_zeros() + shift) as i32 + LEAST_EXPONENT;
            f64::from_bits(((exponent + f64::MAX_EXP - 1) as u64) << (f64::MANTISSA_DIGITS - 1))
        }
    }
}

/// A power of two of which every element is a whole multiple.
pub fn of_all(v: &View) -> f64 {
    let of_codes = if v.codes.mapping == Mapping::Integer { 1.0 } else { f64::INFINITY };
    v.listed_values().map(of).fold(of_codes, f64::min)
}

impl Metric {
    /// The result, if the `grains` of the two operands tell it where the estimate alone does not.
    #[inline(never)]
    pub(super) fn settle_tie(
        self,
        estimate: Estimate,
        grains: impl FnOnce() -> [f64; 2],
    ) -> Option<f64> {
        let of_terms: fn(f64, f64) -> f64 = match self {
            Self::L1 => f64::min,
            Self::Dot | Self::NegativeDot => |a, b| a * b,
            Self::L2 | Self::SquaredL2 => |a, b| a.min(b).powi(2),
            _ => return None,
        };
        let [a, b] = grains();
        // Only zeros have no finite grain, and their sums need no help.
        let grain = Some(of_terms(a, b)).filter(|grain| grain.is_finite())?;
        self.settle(estimate.on_grid(grain))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sum_of_33_bits_is_rounded_away_from_zero() {
        assert_eq!([of(0.75), of(-40.0), of(f32::from_bits(1))], [0.25, 8.0, 2f64.powi(-149)]);
        let tie = Estimate { value: 4096.0 + 2f64.powi(-20), error: 1e-11 };
        assert_eq!(Metric::L1.settle(tie), None);
        let settled = Metric::L1.settle_tie(tie, || [1.0, 2f64.powi(-20)]);
        assert_eq!(settled, Some(4096.0 + 2f64.powi(-19)));
    }
}
