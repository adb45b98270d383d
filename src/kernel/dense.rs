//! Loops over plain arrays.

use super::simd::{Lanes, Simd, with_lanes};

/// The dot product of two arrays of one length, in float8.
pub fn dot(a: &[f32], b: &[f64]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let whole = with_lanes!(Simd::current(), lanes => lanes.vectorize(#[inline(always)] || {
        let (mut now, mut next) = (lanes.doubles([0.0; 8]), lanes.doubles([0.0; 8]));
        for (a, b) in a.iter().zip(b) {
            (now, next) = (next, lanes.mul_add(lanes.widen(lanes.floats(*a)), lanes.doubles(*b), now));
        }
        lanes.sum(lanes.add(now, next))
    }));
    whole + a_rest.iter().zip(b_rest).map(|(&a, b)| f64::from(a) * b).sum::<f64>()
}
