//! The loop for dense rows of zeros and ones against a query of the same, such as hashes: it counts bits.

use crate::kernel::estimate::{Differences, Estimate, Products, UNIT};
use crate::kernel::expanded::Expanded;
use crate::kernel::{Metric, OverlapKind};
use crate::simd::{Lanes, Simd, with_lanes};
use crate::vector::View;
use crate::vector::codes::Mapping;
use crate::vector::format::Layout;

/// `None` unless `row` and the query both suit this loop.
#[inline(always)]
pub fn estimate(simd: Simd, metric: Metric, row: &View, query: &Expanded) -> Option<Estimate> {
    let codes = &row.codes;
    let bits = match (row.layout, codes.mapping, codes.bits) {
        (Layout::Dense, Mapping::Integer, 1) if codes.table_value(0) == 0.0 => codes.packed,
        (Layout::Mask, Mapping::Integer, 0)
            if (row.background, codes.table_value(0)) == (0.0, 1.0) =>
        {
            row.places
        }
        _ => return None,
    };
    let own = query.bits()?;
    let [shared, ones] = with_lanes!(simd, lanes => lanes.vectorize(
        #[inline(always)]
        || count(bits, row.dims(), &own.words),
    ));
    let both = ones + own.ones;
    let apart = Estimate::exactly((both - 2 * shared).into());
    Some(match (metric, metric.overlap_kind()) {
        (Metric::L2 | Metric::SquaredL2 | Metric::L1 | Metric::Hamming, _) => apart,
        (Metric::Dot | Metric::NegativeDot, _) => Estimate::exactly(shared.into()),
        (_, OverlapKind::Products) => {
            let [aq, aa, qq] = [shared, ones, own.ones].map(f64::from);
            Products { aq, aa, qq, size: aa, slack: 8.0 * UNIT }.estimate(metric)
        }
        _ => Differences { apart, sizes: Estimate::exactly(both.into()) }.estimate(metric),
    })
}

/// The ones that the row shares with the query, and all of its own.
#[inline(always)]
fn count(bits: &[u8], dims: u32, query: &[u64]) -> [u32; 2] {
    let whole = dims as usize / 64;
    let (words, rest) = bits.split_at(8 * whole);
    // The last byte's spare bits may be anything.
    let last = rest.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte))
        & ((1 << (dims % 64)) - 1);
    let mut sums = [query.get(whole).map_or(0, |own| (own & last).count_ones()), last.count_ones()];
    for (word, own) in words.as_chunks().0.iter().map(|word| u64::from_le_bytes(*word)).zip(query) {
        sums[0] += (word & own).count_ones();
        sums[1] += word.count_ones();
    }
    sums
}
