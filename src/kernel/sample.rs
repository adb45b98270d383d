//! A few answers that take every kind of SIMD loop, for checking an instruction set.

use super::{Metric, Query, squared_norm};
use crate::error::Result;
use crate::simd::Simd;
use crate::vector::Vector;

/// No multiple of a register, so that the loops' ends take part.
const DIMS: u32 = 83;

/// The bits of distances, norms and elements, from the current instruction set.
pub fn sample_answers() -> Option<Vec<u64>> {
    answers().ok()
}

fn answers() -> Result<Vec<u64>> {
    // Bits, three levels, a small dictionary, bytes, shorts and floats. A third of each is zero.
    let kinds = [(1, 1.0), (2, 71.3), (11, 0.3), (255, 1.0), (3000, 1.0), (9999, -0.37)];
    let vector = |(levels, step): (u32, f32)| {
        let element = |k: u32| {
            let mixed = (k + levels).wrapping_mul(0x9e37_79b1) >> 8;
            if mixed.is_multiple_of(3) { 0.0 } else { (1 + mixed / 3 % levels) as f32 * step }
        };
        Vector::from_dense(&(0..DIMS).map(element).collect::<Vec<_>>(), None)
    };
    let (mut queries, mut answers) = (Vec::new(), Vec::new());
    for kind in [kinds[0], kinds[3], kinds[5]] {
        queries.push(Query::expanded(vector(kind)?, Simd::current()));
    }
    for kind in kinds {
        // The rest differ from the first five only in their steps' width.
        for row in vector(kind)?.every_encoding()?.iter().take(5).map(Vector::view) {
            answers.extend(row.to_dense().into_iter().map(f64::from).chain([squared_norm(&row)]));
            for query in &mut queries {
                answers.extend(
                    [Metric::L2, Metric::Cosine, Metric::L1, Metric::Hamming]
                        .map(|metric| query.measure(metric, &row)),
                );
            }
        }
    }
    Ok(answers.into_iter().map(f64::to_bits).collect())
}
