//! Reading the posting lists of version 1. The lists of the query's dimensions give every row's
//! distance, up to float4 rounding.
//!
//! Layout: each row's norm (f32); the dimension of every [`FENCE`]th column (u32); the columns;
//! then, for each column, its rows (u16) followed by their values.

use bytemuck::{Pod, Zeroable, cast_slice};

use super::Segment;
use crate::error::Result;
use crate::kernel::lp_norm;
use crate::knn::IndexMetric;
use crate::knn::storage::store::Store;
use crate::simd::vectorized;
use crate::vector::View;

/// A list names a row in 16 bits.
const MAX_ROWS: usize = 1 << 16;
const FENCE: usize = 256;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Column {
    dimension: u32,
    /// From the first list.
    offset: u32,
    /// The number of rows, less one.
    last: u16,
    /// 0 if every value is `common`, 1 for whole numbers below 256, or 4.
    value_bytes: u16,
    common: f32,
}

impl Column {
    fn count(&self) -> usize {
        usize::from(self.last) + 1
    }

    /// In units of two bytes.
    fn size(&self) -> usize {
        self.count() + (self.count() * usize::from(self.value_bytes)).div_ceil(2)
    }
}

/// The norm that goes with the metric.
fn norm(metric: IndexMetric, v: &View) -> f32 {
    let power = if metric == IndexMetric::L1 { 1.0 } else { 2.0 };
    lp_norm(v, power).map_or(f32::MAX, |norm| norm as f32)
}

/// The columns in which the query is not zero, each with the query's value.
fn matching_columns(
    store: &impl Store,
    segment: &Segment,
    columns: usize,
    query: &View,
) -> Result<Vec<(Column, f32)>> {
    let fences_at = segment.structure_at() + 4 * segment.rows;
    let fences = segment.blob.read_vec::<u32>(store, fences_at, columns.div_ceil(FENCE))?;
    let mut runs = query.placed_runs().filter(|(_, run)| run.value != 0.0).peekable();
    let (mut matches, mut scratch) = (Vec::new(), Vec::<Column>::new());
    for fence in 0..fences.len() {
        let Some(&(start, _)) = runs.peek() else { break };
        if fences.get(fence + 1).is_some_and(|&next| next <= start) {
            continue;
        }
        let at = fences_at + 4 * fences.len() + size_of::<Column>() * FENCE * fence;
        let mut rest =
            segment.blob.read_into(store, at, FENCE.min(columns - FENCE * fence), &mut scratch)?;
        while let Some(&(start, run)) = runs.peek() {
            rest = &rest[rest.partition_point(|column| column.dimension < start)..];
            let within =
                rest.iter().take_while(|column| column.dimension < start + run.len).count();
            matches.extend(rest[..within].iter().map(|&column| (column, run.value)));
            if within == rest.len() {
                break;
            }
            runs.next();
        }
    }
    Ok(matches)
}

/// Adds `term(value)` to the sum of each row of a list.
#[inline(always)]
fn scatter(sums: &mut [f32; MAX_ROWS], column: &Column, list: &[u16], term: impl Fn(f32) -> f32) {
    let (rows, values) = list.split_at(column.count());
    let values: &[u8] = cast_slice(values);
    let mut add = |row: u16, term: f32| sums[usize::from(row)] += term;
    match column.value_bytes {
        0 => {
            let term = term(column.common);
            rows.iter().for_each(|&row| add(row, term));
        }
        1 => rows.iter().zip(values).for_each(|(&row, &value)| add(row, term(value.into()))),
        _ => {
            let values = values.as_chunks().0.iter().map(|value| f32::from_ne_bytes(*value));
            rows.iter().zip(values).for_each(|(&row, value)| add(row, term(value)));
        }
    }
}

thread_local! {
    /// Full size, so that no row number needs a bounds check.
    static SUMS: std::cell::RefCell<Vec<f32>> = std::cell::RefCell::new(vec![0.0; MAX_ROWS]);
}

/// A lower bound on each row's distance.
pub fn bounds(
    store: &impl Store,
    segment: &Segment,
    columns: usize,
    metric: IndexMetric,
    query: &View,
) -> Result<Vec<f32>> {
    let matches = matching_columns(store, segment, columns, query)?;
    let lists_at = segment.structure_at()
        + 4 * (segment.rows + columns.div_ceil(FENCE))
        + size_of::<Column>() * columns;
    let mut bounds = segment.blob.read_vec::<f32>(store, segment.structure_at(), segment.rows)?;
    SUMS.with_borrow_mut(|sums| {
        let sums: &mut [f32; MAX_ROWS] = sums.first_chunk_mut().expect("made at this size");
        sums[..segment.rows].fill(0.0);
        let mut scratch = Vec::new();
        for &(column, q) in &matches {
            let at = lists_at + column.offset as usize;
            let list = segment.blob.read_into(store, at, column.size(), &mut scratch)?;
            match metric {
                IndexMetric::L1 => {
                    scatter(sums, &column, list, |a| a.abs() + q.abs() - (a - q).abs())
                }
                _ => scatter(sums, &column, list, |a| a * q),
            }
        }
        let slack = (matches.len() + 16) as f32 * f32::EPSILON;
        finish(metric, &mut bounds, sums, norm(metric, query), slack);
        Ok(bounds)
    })
}

/// Locks each row's norm `a` and sum `s` into a bound. `slack` is twice the relative error that
/// the sums and these formulas can have.
fn finish(metric: IndexMetric, norms: &mut [f32], sums: &[f32], q: f32, slack: f32) {
    #[inline(always)]
    fn each(norms: &mut [f32], sums: &[f32], bound: impl Fn(f32, f32) -> f32) {
        vectorized(
            #[inline(always)]
            || norms.iter_mut().zip(sums).for_each(|(norm, &sum)| *norm = bound(*norm, sum)),
        );
    }
    let squares = move |a: f32, s: f32| ((a * a + q * q) * (1.0 - slack) - 2.0 * s).max(0.0);
    let nonzero = |value: f32| value.max(f32::MIN_POSITIVE);
    if slack > 0.01 {
        return norms.fill(f32::NEG_INFINITY);
    }
    match metric {
        IndexMetric::L1 => each(norms, sums, |a, s| ((a + q) * (1.0 - 2.0 * slack) - s).max(0.0)),
        IndexMetric::L2 => each(norms, sums, |a, s| squares(a, s).sqrt()),
        IndexMetric::NegativeDot => each(norms, sums, |a, s| -s - slack * a * q),
        IndexMetric::Cosine => {
            each(norms, sums, |a, s| (1.0 - slack - s / nonzero(a * q)).max(0.0))
        }
        IndexMetric::Tanimoto => each(norms, sums, |a, s| {
            let squares = squares(a, s);
            2.0 * (1.0 - slack) * squares / nonzero(a * a + q * q + squares)
        }),
        // Version 1 had neither.
        IndexMetric::Hamming | IndexMetric::MinMax => norms.fill(f32::NEG_INFINITY),
    }
}
