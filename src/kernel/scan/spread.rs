//! Writing a mask row out in full.

use super::source::with_source;
use crate::kernel::simd::{Lanes, Simd, with_lanes};
use crate::vector::View;

/// `out` has one element for each dimension.
pub fn spread_mask(row: &View, out: &mut [f32]) {
    with_lanes!(Simd::current(), lanes => with_source!(lanes, row, source, bytes => {
        let (whole, rest) = out.as_chunks_mut::<8>();
        let mut entry = 0;
        for (out, &mask) in whole.iter_mut().zip(row.places) {
            *out = lanes.to_floats(lanes.expand(source.eight(lanes, bytes, entry), mask, row.background));
            entry += mask.count_ones() as usize;
        }
        if let Some(&mask) = row.places.get(whole.len()) {
            let last = lanes.to_floats(lanes.expand(source.eight(lanes, bytes, entry), mask, row.background));
            rest.copy_from_slice(&last[..rest.len()]);
        }
    }))
}
