//! Loops over plain arrays.

use super::simd::{Lanes, Simd, vectorized, with_lanes};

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

/// The dot product of two float8 arrays of one length.
pub fn inner(a: &[f64], b: &[f64]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<16>(), b.as_chunks::<16>());
    let whole = vectorized(
        #[inline(always)]
        || {
            let mut sums = [0.0; 16];
            for (a, b) in a.iter().zip(b) {
                (0..16).for_each(|k| sums[k] += a[k] * b[k]);
            }
            sums.iter().sum::<f64>()
        },
    );
    whole + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f64>()
}

pub fn squared_length(values: &[f64]) -> f64 {
    inner(values, values)
}

/// `sums += times * values`
pub fn add_scaled<T: Copy + Into<f64>>(sums: &mut [f64], times: f64, values: &[T]) {
    vectorized(
        #[inline(always)]
        || {
            sums.iter_mut().zip(values).for_each(|(sum, &value)| *sum += times * value.into());
        },
    );
}

/// `0`, then the running sums.
pub fn prefix_sums(values: impl IntoIterator<Item = f64>) -> Vec<f64> {
    let running = values.into_iter().scan(0.0, |sum, value| {
        *sum += value;
        Some(*sum)
    });
    [0.0].into_iter().chain(running).collect()
}
