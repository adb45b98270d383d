//! A cut-off on Tversky's similarity, as a ball that a Tanimoto index can search.
//!
//! Take a row of `a` ones and a query of `b`, which share `c`. Their similarity is at least `s` if
//!
//! `c ≥ k (αa + βb)`, where `k = s / (1 − s + sα + sβ)`.
//!
//! Between the row and `λ` times the query, Tanimoto's similarity is at least `m / (1 − m)` if
//!
//! `λc ≥ m (a + λ²b)`.
//!
//! Both are linear in `a`, and they are the same condition for `λ = √(β / α)` and `m = k √(αβ)`. So the rows
//! that pass are a ball around the scaled query, and every structure and bound serves it as it is.
//!
//! A weight of zero would need an infinite scale. But a row that passes has `c ≥ 1`, and `a` is at most the
//! number of dimensions `d`, so `2εc ≥ εa / d + ε`. Adding that to the first condition makes both of its
//! coefficients positive, and loosens it by a share of only `2ε`.

use crate::error::Result;
use crate::kernel::{Domain, Tversky};
use crate::vector::arithmetic::{Operation, with_number};
use crate::vector::{Vector, View};

const EPSILON: f64 = 1e-3;
/// Covers the rounding of the similarity, of these formulas, and of the distance to 32 bits.
const SLACK: f64 = 1e-9;

/// The centre and the radius of a ball that holds every row of zeros and ones whose similarity to `query`
/// is `least` or more. The row is the first operand.
pub fn enclosing_ball(weights: Tversky, query: &View, least: f64) -> Result<(Vector, f64)> {
    if least <= 0.0 || !Domain::Binary.holds(query) {
        return Ok((query.to_vector(), f64::INFINITY));
    }
    let ones = f64::from(query.nnz());
    if ones == 0.0 {
        // Only a row of zeros is at all similar.
        return Ok((query.to_vector(), 0.0));
    }
    // A smaller similarity, or a smaller weight, only lets in more rows.
    let s = least.min(1.0) * (1.0 - SLACK);
    let [alpha, beta] = [weights.alpha, weights.beta].map(|weight| weight.min(1e30));
    let k = s / (1.0 - s + s * (alpha + beta));
    // Now `c ≥ per_one a + fixed`.
    let per_one = (k * alpha + EPSILON / f64::from(query.dims())) / (1.0 + 2.0 * EPSILON);
    let fixed = (k * beta * ones + EPSILON) / (1.0 + 2.0 * EPSILON);
    let scale = f64::from((fixed / (per_one * ones)).sqrt() as f32);
    // The two are equal but for the rounding of the scale.
    let m = (per_one * scale).min(fixed / (scale * ones));
    let centre = with_number(query, Operation::Multiply, scale)?;
    Ok((centre, 1.0 - m / (1.0 - m) + SLACK))
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;
    use crate::kernel::Metric;

    #[test]
    fn the_ball_holds_the_rows_that_pass_and_few_others() {
        const WEIGHTS: [f64; 8] = [0.0, 1e-9, 0.1, 0.5, 0.9, 1.0, 7.0, 1e300];
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(0);
        for _ in 0..10_000 {
            let mut bits = || {
                let density = rng.random_range(0.0..1.0);
                let ones: Vec<f32> = (0..12).map(|_| rng.random_bool(density).into()).collect();
                Vector::from_dense(&ones, None).unwrap()
            };
            let [row, query] = [bits(), bits()];
            let [row, query] = [row.view(), query.view()];
            let [alpha, beta] = [0; 2].map(|_| WEIGHTS[rng.random_range(0..WEIGHTS.len())]);
            let weights = Tversky::new(alpha, beta).unwrap();
            let sizes = [row.nnz(), query.nnz()].map(f64::from);
            let own = weights.similarity(Metric::Dot.between(&row, &query), sizes);
            let is_inside = |least: f64| {
                let (centre, radius) = enclosing_ball(weights, &query, least).unwrap();
                Metric::Tanimoto.between(&row, &centre.view()) <= radius
            };
            assert!(is_inside(own), "{weights:?} {sizes:?} {own}");
            let is_usual = (0.5..=2.0).contains(&(alpha + beta));
            assert!(
                !is_usual || own > 0.9 || !is_inside(own + 0.05),
                "{weights:?} {sizes:?} {own}"
            );
        }
    }
}
