//! Pooled sums, which bound the L1 distance of dense rows.
//!
//! The dimensions are divided into *pools*, and a row keeps the sum of each. By the triangle inequality, `|Σ
//! a − Σ q| ≤ Σ |a − q|` within a pool, so two rows are at least as far apart as their sums. This is the
//! piecewise aggregate approximation of time series (Yi and Faloutsos, "Fast time sequence indexing for
//! arbitrary Lp norms", 2000), with pools that follow the data: nothing is lost where a pool's differences
//! have one sign, so its dimensions are chosen to rise and fall together. Rows without such structure get a
//! pool for each dimension.
//!
//! A sum is clamped to its pool's range, which brings no two sums further apart, and rounded to a byte. All
//! pools have one step, so a search adds up the differences of bytes. It then takes off what rounding has
//! moved the row and the query.
//!
//! Layout: each dimension's pool (u16); where each pool's range starts (f32); for each group of rows, the most
//! that rounding has moved one of them, in steps (f32); under MinMax, each row's sum of magnitudes (f32, padded
//! to groups); then the codes, by group, pool and row.

mod bounds;
mod build;
mod cluster;

use serde::{Deserialize, Serialize};

pub use bounds::bounds;
pub use build::build;

/// Covers the rounding of a sum of up to 2¹⁶ elements in float8, as a share of their magnitudes.
const SLACK: f64 = 1e-10;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Shape {
    pools: usize,
    step: f32,
}

/// How a row becomes codes.
struct Grid {
    /// By dimension.
    pools: Vec<u16>,
    lows: Vec<f32>,
    step: f32,
}

/// What the codes of a row leave out.
struct Coded {
    /// How far they are from its clamped sums, in steps.
    error: f64,
    /// The sum of its magnitudes.
    size: f64,
}

/// The sum of each of `count` pools.
fn pooled(elements: &[f32], pools: &[u16], count: usize) -> Vec<f64> {
    let mut sums = vec![0.0; count];
    for (&element, &pool) in elements.iter().zip(pools) {
        sums[usize::from(pool)] += f64::from(element);
    }
    sums
}

impl Grid {
    /// Hands `put` each pool and its code.
    fn code(&self, elements: &[f32], mut put: impl FnMut(usize, u8)) -> Coded {
        let step = f64::from(self.step);
        let size: f64 = elements.iter().map(|element| f64::from(element.abs())).sum();
        let mut error = SLACK * size / step;
        let sums = pooled(elements, &self.pools, self.lows.len());
        for (pool, (sum, &low)) in sums.into_iter().zip(&self.lows).enumerate() {
            let exact = ((sum - f64::from(low)) / step).clamp(0.0, u8::MAX.into());
            let code = (exact + 0.5) as u8;
            put(pool, code);
            error += (exact - f64::from(code)).abs() + SLACK;
        }
        Coded { error, size }
    }
}
