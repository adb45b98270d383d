//! The first tier: a row's entries against an expanded query, eight at a time.
//!
//! `vector::source` decodes values, `terms` says what to add up, and `walk` pairs the two for each
//! layout. This file picks the combination and bounds its error; `differences` does so for L1 and its kin.
//! The other files are loops for particular rows, which are tried first.

mod binary;
mod bits;
mod differences;
mod integer;
mod levels;
mod pairs;
mod terms;
mod walk;

use super::estimate::{Estimate, Products, slack};
use super::expanded::Expanded;
use super::{Metric, OverlapKind};
use crate::simd::{Lanes, Simd, with_lanes};
use crate::vector::View;
use crate::vector::format::Layout;
use terms::{Dot, Squares, Two};

#[inline(always)]
pub fn estimate(simd: Simd, metric: Metric, row: &View, query: &Expanded) -> Estimate {
    if let Some(estimate) = bits::estimate(simd, metric, row, query) {
        return estimate;
    }
    with_lanes!(simd, lanes => match row.layout {
        // Steps this long mean so few entries that merging is as fast.
        Layout::Sparse | Layout::Runs if row.step_bytes == 4 => Estimate::UNKNOWN,
        _ if metric.overlap_kind() != OverlapKind::Products => differences::estimate(lanes, metric, row, query),
        Layout::Dense | Layout::Mask => every_dimension(lanes, metric, row, query),
        Layout::Sparse => exceptions(lanes, metric, row, query),
        Layout::Runs => runs(lanes, metric, row, query),
    })
}

pub fn squared_norm(simd: Simd, row: &View) -> Estimate {
    if let Some(value) = with_lanes!(simd, lanes => levels::squares(lanes, row)) {
        return Estimate { value, error: slack(0) * value };
    }
    let unlisted = match row.layout {
        Layout::Runs if row.step_bytes == 4 => return Estimate::UNKNOWN,
        Layout::Runs | Layout::Dense => 0.0,
        Layout::Mask | Layout::Sparse => f64::from(row.dims()) - row.entries as f64,
    };
    let listed = with_lanes!(simd, lanes => integer::squares(lanes, row).unwrap_or_else(|| walk::squares(lanes, row)));
    let value = listed + unlisted * f64::from(row.background).powi(2);
    Estimate { value, error: slack(row.entries) * value }
}

#[inline(always)]
fn every_dimension(lanes: impl Lanes, metric: Metric, row: &View, query: &Expanded) -> Estimate {
    if let Some(estimate) = integer::estimate(lanes, metric, row, query) {
        return estimate;
    }
    if let Some(products) = levels::products(lanes, row, query) {
        let estimate = products.estimate(metric);
        // Cancellation can make this too rough, where the loops below are not.
        if estimate.settle().is_some() {
            return estimate;
        }
    }
    if let Some(estimate) =
        pairs::estimate(lanes, metric, row, query).filter(|own| own.settle().is_some())
    {
        return estimate;
    }
    let slack = slack(row.dims() as usize);
    let [value, size] = match metric {
        Metric::L2 | Metric::SquaredL2 => [walk::all(lanes, Squares, row, query.doubles())[0]; 2],
        Metric::Dot | Metric::NegativeDot => walk::all(lanes, Dot, row, query.doubles()),
        _ => {
            let [aq, aa] = walk::all(lanes, Two, row, query.doubles());
            let qq = query.totals().squares;
            return Products { aq, aa, qq, size: aa, slack }.estimate(metric);
        }
    };
    Estimate { value, error: slack * size }
}

/// The sum as if every element were the background, corrected at each exception.
#[inline(always)]
fn exceptions(lanes: impl Lanes, metric: Metric, row: &View, query: &Expanded) -> Estimate {
    // A dot product is often exactly zero, which only its own loop can prove.
    if !matches!(metric, Metric::Dot | Metric::NegativeDot)
        && let Some(products) = binary::products(lanes, row, query)
    {
        return products.estimate(metric);
    }
    let (totals, floats, slack) = (query.totals(), &query.floats[..], slack(row.entries));
    let (qq, background) = (totals.squares, f64::from(row.background));
    match (metric, background == 0.0) {
        (Metric::Dot | Metric::NegativeDot, true) => {
            let [[value, size], _] = walk::some::<false>(lanes, Dot, row, floats);
            Estimate { value, error: slack * size }
        }
        (_, true) => {
            let [[aq, aa], _] = walk::some::<false>(lanes, Two, row, floats);
            Products { aq, aa, qq, size: aa, slack }.estimate(metric)
        }
        (_, false) => {
            let [with, without] = walk::some::<true>(lanes, Two, row, floats);
            let flat = f64::from(row.dims()) * background * background;
            let aq = background * totals.sum - without[0] + with[0];
            let (aa, size) = (flat - without[1] + with[1], flat + without[1] + with[1]);
            // Three sums make `aq`.
            Products { aq, aa, qq, size, slack: 2.0 * slack }.estimate(metric)
        }
    }
}

#[inline(always)]
fn runs(lanes: impl Lanes, metric: Metric, row: &View, query: &Expanded) -> Estimate {
    let prefix = query.prefix();
    let [aq, aa] = walk::runs(lanes, row, &prefix.sums);
    let slack = slack(row.entries) + 2.0 * f64::from(row.entries as u32).sqrt() * prefix.error;
    Products { aq, aa, qq: query.totals().squares, size: aa, slack }.estimate(metric)
}
