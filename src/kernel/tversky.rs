//! Tversky's similarity of two sets, as vectors of zeros and ones.

use num_bigint::BigInt;
use num_traits::Float;

use super::estimate::Compensated;
use super::exact::fraction;
use crate::bail;
use crate::error::Result;

/// What an element costs that only the first set has, and one that only the second has.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tversky {
    pub alpha: f64,
    pub beta: f64,
}

impl Tversky {
    pub fn new(alpha: f64, beta: f64) -> Result<Self> {
        for (name, weight) in [("alpha", alpha), ("beta", beta)] {
            if !weight.is_finite() || weight < 0.0 {
                bail!(InvalidParameter, "{name} must be finite and not negative, not {weight}");
            }
        }
        Ok(Self { alpha, beta })
    }

    /// The same measure with its operands the other way round.
    pub fn swapped(self) -> Self {
        Self { alpha: self.beta, beta: self.alpha }
    }

    /// For sets of these `sizes` with `shared` elements in common: the exact fraction, rounded once.
    pub fn similarity(self, shared: f64, sizes: [f64; 2]) -> f64 {
        if shared == 0.0 {
            return f64::from(sizes == [0.0; 2]);
        }
        let terms =
            [(self.alpha, sizes[0] - shared), (self.beta, sizes[1] - shared), (1.0, shared)];
        quotient(shared, terms).unwrap_or_else(|| exact_quotient(shared, terms))
    }
}

/// `above` over a sum of products, in twice the precision of float8. `None` if that is too near the middle
/// between two results to tell, or out of range.
fn quotient(above: f64, terms: [(f64, f64); 3]) -> Option<f64> {
    let mut below = Compensated::default();
    for (weight, count) in terms {
        let product = weight * count;
        below.add(product);
        below.add(weight.mul_add(count, -product));
    }
    let [high, low] = below.parts();
    let rough = above / high;
    let correction = ((-rough).mul_add(high, above) - rough * low) / high;
    // Each step above errs by a few times 2⁻¹⁰⁶ of the result, unless that is near underflow.
    let error = rough * 2f64.powi(-96);
    let least = rough + (correction - error);
    (error.is_normal() && least == rough + (correction + error)).then_some(least)
}

#[cold]
fn exact_quotient(above: f64, terms: [(f64, f64); 3]) -> f64 {
    // Every float8 is a whole multiple of 2⁻¹⁰⁷⁵, as `integer_decode` splits it.
    let product = |(weight, count): (f64, f64)| {
        let (mantissa, exponent, _) = weight.integer_decode();
        (BigInt::from(mantissa) * count as u64) << (exponent + 1075)
    };
    fraction(product((1.0, above)), terms.into_iter().map(product).sum())
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn the_quick_quotient_is_the_exact_one() {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(0);
        for _ in 0..5000 {
            let mut count = || f64::from(rng.random_range(1..3000));
            let [shared, first, second] = [count(), count(), count()];
            let mut weight = || f64::from(rng.random_range(0..30)) / 10.0;
            let terms = [(weight(), first), (weight(), second), (1.0, shared)];
            assert_eq!(quotient(shared, terms), Some(exact_quotient(shared, terms)), "{terms:?}");
        }
    }

    #[test]
    fn a_subset_is_fully_similar_if_the_other_sets_elements_are_free() {
        let substructure = Tversky::new(1.0, 0.0).unwrap();
        assert_eq!(substructure.similarity(3.0, [3.0, 10.0]), 1.0);
        assert_eq!(substructure.swapped().similarity(3.0, [3.0, 10.0]), 0.3);
        assert_eq!(substructure.similarity(0.0, [0.0, 10.0]), 0.0);
        assert_eq!(substructure.similarity(0.0, [0.0, 0.0]), 1.0);
        assert!(Tversky::new(f64::MAX, 1.0).unwrap().similarity(1.0, [9.0, 1.0]) < 1e-300);
    }
}
