//! One operand, prepared to meet many rows.

use std::cell::OnceCell;

use super::expanded::Expanded;
use super::{Domain, Metric, grain, scan, squared_norm};
use crate::error::Result;
use crate::simd::Simd;
use crate::vector::{Vector, View};

/// The widest query that is ever written out.
const MAX_EXPANDED_DIMS: u32 = 1 << 21;
/// Writing out this many dimensions costs about as much as merging one entry.
const DIMS_PER_MERGE_STEP: usize = 64;

pub struct Query {
    vector: Vector,
    dims: u32,
    is_whole: bool,
    domain: OnceCell<Domain>,
    grain: OnceCell<f64>,
    squared_norm: OnceCell<f64>,
    simd: Simd,
    expanded: Option<Expanded>,
    /// Entries merged so far. The query is expanded once merging has cost as much as that would,
    /// so the work stays proportional to the compressed sizes.
    merged: usize,
}

impl Query {
    pub fn new(vector: Vector) -> Self {
        Self {
            dims: vector.view().dims(),
            is_whole: vector.view().is_whole(),
            vector,
            domain: OnceCell::new(),
            grain: OnceCell::new(),
            squared_norm: OnceCell::new(),
            simd: Simd::current(),
            expanded: None,
            merged: 0,
        }
    }

    /// A query that is expanded at once and uses the given instructions.
    pub fn expanded(vector: Vector, simd: Simd) -> Self {
        let view = vector.view();
        let expanded = (view.dims() <= MAX_EXPANDED_DIMS).then(|| Expanded::new(&view));
        Self { simd, expanded, ..Self::new(vector) }
    }

    #[inline]
    pub fn dims(&self) -> u32 {
        self.dims
    }

    pub fn view(&self) -> View<'_> {
        self.vector.view()
    }

    pub fn squared_norm(&self) -> f64 {
        *self.squared_norm.get_or_init(|| squared_norm(&self.view()))
    }

    #[inline]
    pub fn is_within(&self, domain: Domain) -> bool {
        domain == Domain::Any || *self.domain.get_or_init(|| Domain::of(&self.view())) <= domain
    }

    /// Fails unless both the query and `row` are within `domain`.
    #[inline(always)]
    pub fn check(&self, domain: Domain, row: &View) -> Result<()> {
        domain.check(row)?;
        if self.is_within(domain) { Ok(()) } else { domain.check(&self.view()) }
    }

    /// `row` has this query's dimensions and space.
    #[inline(always)]
    pub fn measure(&mut self, metric: Metric, row: &View) -> f64 {
        self.measure_fast(metric, row).unwrap_or_else(|| self.measure_slowly(metric, row))
    }

    /// The answer of the SIMD tier alone, if it has one.
    #[inline(never)]
    pub fn measure_fast(&self, metric: Metric, row: &View) -> Option<f64> {
        let metric = metric.when_whole(|| self.is_whole && row.is_whole());
        let estimate = scan::estimate(self.simd, metric, row, self.expanded.as_ref()?);
        let grains =
            || [grain::of_all(row), *self.grain.get_or_init(|| grain::of_all(&self.view()))];
        metric.settle(estimate).or_else(|| metric.settle_tie(estimate, grains))
    }

    #[inline(never)]
    fn measure_slowly(&mut self, metric: Metric, row: &View) -> f64 {
        let query = self.vector.view();
        if self.expanded.is_none() && self.dims <= MAX_EXPANDED_DIMS {
            self.merged += row.entries + query.entries + 1;
            if self.merged * DIMS_PER_MERGE_STEP >= self.dims as usize {
                self.expanded = Some(Expanded::new(&query));
                return self.measure(metric, row);
            }
        }
        metric.between(row, &query)
    }
}
