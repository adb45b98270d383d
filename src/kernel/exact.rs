//! The last tier, and the definition of every result: sums in integers, with no rounding at all.

use num_bigint::{BigInt, Sign};
use num_traits::{Float, ToPrimitive, Zero};

use super::estimate::round;
use super::{Metric, OverlapKind};
use crate::runtime;
use crate::vector::LEAST_EXPONENT;

/// `(mantissa, shift)` such that `value = mantissa * 2^(shift + LEAST_EXPONENT)`.
#[inline]
pub fn split(value: f32) -> (i32, u32) {
    let bits = value.to_bits();
    let exponent = bits >> 23 & 0xff;
    let mantissa = (bits & 0x7f_ffff | u32::from(exponent > 0) << 23) as i32;
    (if bits >> 31 == 1 { -mantissa } else { mantissa }, exponent.saturating_sub(1))
}

/// A sum of products of two float4 values, in limbs 16 bits apart.
#[derive(Default)]
struct Accumulator([i128; 32]);

impl Accumulator {
    fn add(&mut self, count: u32, [x, y]: [f32; 2]) {
        let ((x, x_shift), (y, y_shift)) = (split(x), split(y));
        let shift = x_shift + y_shift;
        let product = i128::from(i64::from(x) * i64::from(y)) * i128::from(count);
        self.0[shift as usize / 16] += product << (shift % 16);
    }

    fn total(&self) -> BigInt {
        let mut total = BigInt::ZERO;
        for (k, &limb) in self.0.iter().enumerate().filter(|(_, limb)| **limb != 0) {
            total += BigInt::from(limb) << (16 * k);
        }
        total
    }
}

/// A sum of `factors`-fold products, cut off at 53 bits. Cutting cannot change how it rounds.
fn to_f64(sum: &BigInt, factors: i32) -> f64 {
    let dropped = sum.bits().saturating_sub(53);
    let head = (sum.magnitude() >> dropped).to_f64().unwrap_or(0.0);
    let magnitude = head * 2f64.powi(dropped as i32 + factors * LEAST_EXPONENT);
    if sum.sign() == Sign::Minus { -magnitude } else { magnitude }
}

/// A size that is known to be exact, in the units of a sum.
fn from_f64(size: f64) -> BigInt {
    let (mantissa, exponent, _) = size.integer_decode();
    match i32::from(exponent) - 2 * LEAST_EXPONENT {
        shift @ 0.. => BigInt::from(mantissa) << shift,
        shift => BigInt::from(mantissa) >> -shift,
    }
}

/// `above / below`, rounded once to float8. `below` is positive.
pub(super) fn fraction(above: BigInt, below: BigInt) -> f64 {
    let shift = (below.bits() + 66).saturating_sub(above.bits());
    let scaled = above.magnitude() << shift;
    let (quotient, rest) = (&scaled / below.magnitude(), &scaled % below.magnitude());
    // A last bit that stands for the rest settles what would look like a tie.
    let quotient = quotient << 1u8 | num_bigint::BigUint::from(!rest.is_zero());
    let magnitude = quotient.to_f64().unwrap_or(0.0) * 0.5f64.powi(shift as i32 + 1);
    if above.sign() == Sign::Minus { -magnitude } else { magnitude }
}

/// Each of `pairs` is a length, and the elements of `a` and `b` in so many dimensions. With `size_of_a`, they
/// may lack elements of `a` where `b` is zero: see `overlap`.
#[cold]
pub(super) fn rounded(
    metric: Metric,
    pairs: &mut dyn Iterator<Item = (u32, f32, f32)>,
    size_of_a: Option<f64>,
) -> f64 {
    let kind = metric.overlap_kind();
    let mut sums: [Accumulator; 3] = Default::default();
    for (step, (len, x, y)) in pairs.enumerate() {
        runtime::poll_at(step);
        sums[0].add(len, kind.overlap_factors(x, y));
        sums[1].add(len, kind.size_factors(x));
        sums[2].add(len, kind.size_factors(y));
    }
    // The overlap and the two sizes.
    let [ab, seen, bb] = sums.map(|sum| sum.total());
    let aa = size_of_a.map_or(seen, from_f64);
    let both = &aa + &bb;
    // The squared L2 distance, or that by L1 or Hamming.
    let apart = match kind {
        OverlapKind::Products => &both - &ab - &ab,
        OverlapKind::Magnitudes | OverlapKind::Matches => &both - &ab,
    };
    // `for_zeros` is the result for two zero vectors, which alone make `below` zero.
    let divided = |above: BigInt, below: BigInt, for_zeros: f64| match below.is_zero() {
        true => for_zeros,
        false if metric.is_fraction() => fraction(above, below),
        false => round(to_f64(&above, 2) / to_f64(&below, 2)),
    };
    round(match metric {
        Metric::Dot | Metric::NegativeDot => to_f64(&ab, 2),
        Metric::L2 | Metric::SquaredL2 | Metric::L1 | Metric::Hamming => to_f64(&apart, 2),
        Metric::Tanimoto | Metric::WholeTanimoto => return divided(apart, both - ab, 0.0),
        Metric::Similarity | Metric::WholeSimilarity => return divided(ab.clone(), both - ab, 1.0),
        Metric::Dice | Metric::WholeDice => return divided(ab << 1, both, 1.0),
        Metric::MinMax | Metric::WholeMinMax => return divided(&apart << 1, both + apart, 0.0),
        Metric::Cosine if aa.is_zero() || bb.is_zero() => return f64::NAN,
        Metric::Cosine => {
            let product = aa * bb;
            let norms = to_f64(&product, 4).sqrt();
            let dot = to_f64(&ab, 2);
            // For nearly parallel vectors, the cancellation is done in integers.
            match ab.sign() {
                Sign::Plus => to_f64(&(product - &ab * &ab), 4) / (norms * (norms + dot)),
                _ => 1.0 - dot / norms,
            }
        }
    })
}

#[cfg(test)]
mod tests {
    use super::{fraction, split};

    #[test]
    fn a_float_is_a_whole_number_of_its_least_step() {
        assert_eq!(split(f32::from_bits(1)), (1, 0));
        assert_eq!(split(-1.0), (-1 << 23, 126));
    }

    #[test]
    fn a_fraction_is_rounded_as_one_division_is() {
        assert_eq!(fraction(1.into(), 5.into()), 0.2);
        assert_eq!(fraction((-7).into(), 10.into()), -0.7);
    }
}
