//! The loops for L1, MinMax and Hamming, which add up differences and not products.

use super::terms::{Gaps, GapsAndSize, Mismatches, Terms};
use super::{levels, pairs, walk};
use crate::kernel::Metric;
use crate::kernel::estimate::{Differences, Estimate, UNIT, slack};
use crate::kernel::expanded::Expanded;
use crate::simd::Lanes;
use crate::simd::padded::Padded;
use crate::vector::View;
use crate::vector::format::Layout;

#[inline(always)]
pub fn estimate(lanes: impl Lanes, metric: Metric, row: &View, query: &Expanded) -> Estimate {
    let by_table = levels::differences(lanes, metric.overlap_kind(), row, query);
    if by_table.is_none()
        && let Some(estimate) = pairs::estimate(lanes, metric, row, query)
    {
        return estimate;
    }
    let sums = match (row.layout, metric) {
        _ if by_table.is_some() => {
            by_table.map(|sums| sums.map(|value| Estimate { value, error: slack(0) * value }))
        }
        (Layout::Runs, _) => runs(lanes, metric, row, query),
        (_, Metric::L1) => entries(lanes, Gaps, metric, row, query),
        (_, Metric::Hamming) => entries(lanes, Mismatches, metric, row, query),
        _ => entries(lanes, GapsAndSize, metric, row, query),
    };
    let Some([apart, size]) = sums else { return Estimate::UNKNOWN };
    let both = size.value + query.totals().magnitudes;
    let sizes = Estimate { value: both, error: size.error + 8.0 * UNIT * both };
    Differences { apart, sizes }.estimate(metric)
}

/// The two sums of `terms` over a row that is not in runs.
#[inline(always)]
fn entries(
    lanes: impl Lanes,
    terms: impl Terms,
    metric: Metric,
    row: &View,
    query: &Expanded,
) -> Option<[Estimate; 2]> {
    if row.layout != Layout::Sparse {
        let slack = slack(row.dims() as usize);
        let sums = walk::all(lanes, terms, row, query.doubles());
        return Some(sums.map(|value| Estimate { value, error: slack * value }));
    }
    // The sums as if every element were the background, corrected at each exception.
    let flat_apart = match metric {
        _ if row.background != 0.0 => {
            let mut levels = query.level_sums.borrow_mut();
            let start = levels.start_of(metric.overlap_kind(), row.background, query.elements())?;
            levels.sums()[start + query.elements().len()]
        }
        Metric::Hamming => query.totals().nonzeros,
        _ => query.totals().magnitudes,
    };
    let flat = [flat_apart, f64::from(row.dims()) * f64::from(row.background.abs())];
    let [with, without] = walk::some::<true>(lanes, terms, row, &query.floats);
    let slack = slack(row.entries);
    Some([0, 1].map(|k| Estimate {
        value: flat[k] - without[k] + with[k],
        error: slack * (flat[k] + without[k] + with[k]),
    }))
}

/// The differences and the size of a run row of up to 16 levels, from each level's prefix sums.
#[inline(always)]
fn runs(lanes: impl Lanes, metric: Metric, row: &View, query: &Expanded) -> Option<[Estimate; 2]> {
    let values = row.codes.few_values()?;
    let mut sums = query.level_sums.borrow_mut();
    let dims = query.elements().len();
    let mut levels = [(0, 0.0); 16];
    // No prefix sum of any level is greater.
    let mut greatest = 0.0f64;
    for (level, value) in levels.iter_mut().zip(values) {
        let start = sums.start_of(metric.overlap_kind(), value, query.elements())?;
        *level = (start, f64::from(value.abs()));
        greatest = greatest.max(sums.sums()[start + dims]);
    }
    let sums = sums.sums();
    let [apart, size] = lanes.vectorize(
        #[inline(always)]
        || match (row.step_bytes, metric) {
            (1, Metric::L1 | Metric::Hamming) => add_runs::<1, false>(row, &levels, sums),
            (1, _) => add_runs::<1, true>(row, &levels, sums),
            _ => add_runs::<2, true>(row, &levels, sums),
        },
    );
    // Each run takes two prefix sums, their difference, and an addition.
    let roundings = (row.entries + 8) as f64 * UNIT;
    Some([
        Estimate { value: apart, error: roundings * (8.0 * greatest + apart.abs()) },
        Estimate { value: size, error: roundings * size },
    ])
}

/// `levels` has, for each code, where its prefix sums start in `sums`, and its magnitude.
#[inline(always)]
fn add_runs<const STEP: usize, const WITH_SIZE: bool>(
    row: &View,
    levels: &[(usize, f64); 16],
    sums: &[f64],
) -> [f64; 2] {
    let bytes = Padded::new(row.as_bytes());
    let bits = row.codes.bits as usize;
    // Two sets of sums take turns, so that one addition need not wait for the last.
    let [mut now, mut next] = [[0.0; 2]; 2];
    let mut end = 0;
    // Eight codes fill as many bytes as one has bits.
    for (block, steps) in row.places.chunks(8 * STEP).enumerate() {
        let mut codes = bytes.word(row.codes.packed.len() - block * bits, 0) as usize;
        for step in steps.as_chunks::<STEP>().0 {
            let len = 1 + step.iter().rev().fold(0, |len, &byte| len << 8 | usize::from(byte));
            let (start, magnitude) = levels[codes & ((1 << bits) - 1) & 15];
            now[0] += sums[start + end + len] - sums[start + end];
            if WITH_SIZE {
                now[1] += magnitude * f64::from(len as u32);
            }
            std::mem::swap(&mut now, &mut next);
            end += len;
            codes >>= bits;
        }
    }
    [now[0] + next[0], now[1] + next[1]]
}
